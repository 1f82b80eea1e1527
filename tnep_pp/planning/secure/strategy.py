"""Plan for outages, by a ladder of ever larger problems that each start from the last."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tnep_pp.errors import InfeasibleError, SolveError, TimeLimitError, name_some
from tnep_pp.formulations.grid import Grid
from tnep_pp.plan import Status
from tnep_pp.planning.model.building import Built
from tnep_pp.planning.model.infeasibility import explain
from tnep_pp.planning.secure.constraint_generation import Progress, Rounds
from tnep_pp.planning.secure.lp_bound import cut_relaxation
from tnep_pp.planning.secure.model import Point, SecureModel, with_addition
from tnep_pp.planning.secure.site_search import AT_ONCE, DEVICE_KINDS, only_at, open_sites, search_sites
from tnep_pp.security.check import require_secure
from tnep_pp.security.limits import Limits
from tnep_pp.security.record import record
from tnep_pp.security.rows import relaxation
from tnep_pp.security.scope import Scope, TooLargeError
from tnep_pp.security.summary import Security
from tnep_pp.solve.state import Search, Solution

logger = logging.getLogger(__name__)

#: For the rungs that only lead up to the proof.
_ROUGH_GAP = 2e-3
#: From a wider gap no proof comes in time, and exact devices only slow the bound down.
_OUT_OF_REACH = 0.04
#: With no time limit, those rungs share out this many seconds, so that a hard one cannot hold up the rest.
_UNLIMITED_SECONDS = 1200.0
#: Up to this many pairs of state and device, modelling all of them costs less than finding those that matter.
_FEW_RESPONSES = 200
#: Past this many binaries in one snapshot, proving a given plan's operation takes seconds for each snapshot.
_MOST_DIRECTIONS = 40
#: By this share, two solves of the same plan can differ.
_ROUNDING = 1e-8


class InsecureError(InfeasibleError):
    """No plan meets the limits after outages. The message names them."""


@dataclass(frozen=True)
class Secured:
    status: Status
    solution: Solution
    #: Its matrix gives the solution's prices.
    built: Built
    point: Point
    states_modelled: int
    #: The cost and the bound with the outages ignored, in the matrix's unit.
    intact: tuple[float, float] | None


def summary(grid: Grid, secured: Secured | None) -> Security:
    """Check the solved network, and raise `VerificationError` unless it is secure.

    Without `secured`, the model held every state, and no limit is known to bind.
    """
    check, table = require_secure(grid.snapshots, grid.candidates), grid.branches.table
    if secured is None:
        found = record(check, table, Limits.none(len(table)), np.empty(0))
        return replace(found, states_modelled=found.states)
    unit = secured.built.matrix.unit
    found = record(check, table, secured.point.binding, secured.point.prices * unit)
    found = replace(found, states_modelled=secured.states_modelled)
    if secured.intact is None:
        return found
    cost, bound = (float(min(value, secured.solution.objective) * unit) for value in secured.intact)
    return replace(found, intact_cost=cost, intact_bound=min(bound, cost) if bound > -np.inf else None)


def solve(
    built: Built,
    search: Search,
    method: str,
    guess: np.ndarray | None,
    progress: Progress | None,
    is_patient: bool = True,
) -> Secured:
    """The cheapest secure solution. `search` gets its bound and history, as from `solving.solve`.

    Unless `is_patient`, a given plan's operation is left unproven where the proof would be slow.
    """
    ladder = _Ladder(Rounds(SecureModel(built, method), search, progress))
    rounds, finished = ladder.rounds, False
    try:
        finished = ladder.climb(guess, is_patient)
    except KeyboardInterrupt:
        search.interrupted = True
    except TimeLimitError:
        pass
    except InfeasibleError as error:
        if not len(rounds.limits):
            raise
        raise InsecureError(f"{error} after the outages in contingencies{_explain(rounds)}") from None
    except TooLargeError as error:
        if rounds.best is None:
            raise
        logger.warning("The plan is secure, but the search ends here: %s", error)
        finished = True

    if rounds.best is None:
        if search.interrupted:
            raise KeyboardInterrupt
        if finished:
            raise SolveError("The solver stopped before any secure plan was found")
        raise TimeLimitError(
            f"The time limit of {search.time_limit:g} s ran out before any secure plan was found"
        )
    if not ladder.has_choice:
        search.note_baseline(rounds.best.solution)
    reason: Status = "interrupted" if search.interrupted else "unproven" if finished else "time_limit"
    proven = search.bound + _ROUNDING * abs(search.objective) >= search.target
    point, states = rounds.best, len((rounds.limits + rounds.cuts).states)
    priced = replace(built, matrix=rounds.model.priced(point))
    return Secured("optimal" if proven else reason, point.solution, priced, point, states, ladder.intact)


def _explain(rounds: Rounds) -> str:
    model, limits = rounds.model, rounds.limits
    rows = relaxation(Scope(rounds.symbols, model.problem.lower, model.problem.upper), limits, awake=True)

    def name_limits(at: np.ndarray) -> str:
        held = limits[rows.limit[at][rows.limit[at] >= 0]]
        outages = rounds.symbols.outages
        lost = dict.fromkeys(outages.contingencies.names[outages.outage(held.state)])
        full = model.grid.branches.table.names[np.unique(held.weights.indices)]
        return f"the emergency rating of {name_some(full)} after the outage of {name_some(lost)}"

    return explain(model.grid, model.matrix, rounds.search, with_addition(model.problem, rows), name_limits)


class _Ladder:
    def __init__(self, rounds: Rounds) -> None:
        self.rounds, self.model, self.search = rounds, rounds.model, rounds.search
        self.intact: tuple[float, float] | None = None
        self.has_choice = self.model.has_choice(self.model.problem)

    def share(self, part: float) -> float:
        return part * (_UNLIMITED_SECONDS if self.search.time_limit is None else self.search.remaining)

    def climb(self, guess: np.ndarray | None, is_patient: bool) -> bool:
        """Returns whether it ended for another reason than time."""
        rounds, problem, sites = self.rounds, self.model.problem, open_sites(self.rounds)
        self.find_first_plan(guess)
        if not self.has_choice and self.is_hard(rounds.best) and not self.search.over:
            rounds.bound_by_credit()
            if not is_patient:
                return True
        rough = max(_ROUGH_GAP, self.search.mip_gap / 10)
        if sites.any() and not self.model.is_small:
            rounds.close(only_at(rounds, np.zeros_like(sites)), rough, self.share(0.2))
        if sites.sum() > AT_ONCE:
            search_sites(rounds, self.share(0.25))
            if (fractional := cut_relaxation(rounds, self.share(0.3))) is not None:
                search_sites(rounds, self.share(0.2), fractional)
        if self.has_choice:
            self.ignore_outages(max(self.search.mip_gap, _ROUGH_GAP if sites.sum() > AT_ONCE else 0))
        if sites.sum() > AT_ONCE and self.search.time_limit is not None and self.search.gap > _OUT_OF_REACH:
            rounds.bound_by_credit("bound")

        devices = np.any([self.model.units[kind] >= 0 for kind in DEVICE_KINDS], axis=(0, 1))
        if sites.sum() <= AT_ONCE:
            rounds.used |= devices
        if devices.sum() * len(rounds.limits.states) <= _FEW_RESPONSES:
            rounds.used, rounds.hot = devices, rounds.limits.states
        elif rounds.best is not None:
            rounds.wake(rounds.best, rounds.best.binding.state)
        while rounds.close(problem, self.search.mip_gap, relaxed=True):
            is_exact = (rounds.used >= devices).all() and np.isin(rounds.limits.states, rounds.hot).all()
            if self.search.over or is_exact or not devices.any():
                return True
            rounds.used, rounds.hot = devices, rounds.limits.states
        return False

    def find_first_plan(self, guess: np.ndarray | None) -> None:
        """Operate the cheapest plan securely, and the user's. That also finds most of the limits."""
        rounds, problem = self.rounds, self.model.problem
        if not self.has_choice:
            rounds.settle(problem.lower)
            if rounds.unlimited is not None:
                self.intact = rounds.unlimited.solution.objective, rounds.unlimited.bound
            return
        if self.operate(problem.lower) and self.search.best is not None:
            self.search.note_baseline(self.search.best)
            if note := getattr(rounds.progress, "note_baseline", None):
                note(self.search.objective * self.model.matrix.unit)
        if guess is not None and not self.operate(guess) and self.search.remaining:
            logger.warning("The start plan cannot be operated securely, so it is not used")
        if rounds.best is None:
            rounds.settle(np.where(self.model.investments("build", "upgrade"), problem.upper, problem.lower))

    def is_hard(self, point: Point | None) -> bool:
        return point is not None and self.rounds.most_directions(point) > _MOST_DIRECTIONS

    def operate(self, plan: np.ndarray) -> bool:
        """Whether these investments can be run securely, with flows through TCSCs going either way."""
        rounds, point = self.rounds, self.rounds.settle(plan)
        if point is not None and 0 < rounds.most_directions(point) <= _MOST_DIRECTIONS:
            rounds.wake(point, point.binding.state)
            rounds.close(self.model.fixed(plan), min(self.search.mip_gap, _ROUGH_GAP), self.share(0.1), True)
        return point is not None

    def ignore_outages(self, gap: float) -> None:
        """Plan for the intact grid alone. That gives a bound, and the figure for what security costs."""
        rounds, problem, none = self.rounds, self.model.problem, Limits.none(self.rounds.count)
        if not self.search.remaining:
            return
        scope, search = (
            Scope(rounds.symbols, problem.lower, problem.upper),
            rounds.new_search(gap, self.share(0.1)),
        )
        rows = relaxation(scope, none)
        solve = partial(self.model.solve, problem, none, rows, search, guess=rounds.guess(problem))
        if (point := rounds.attempt(search, True, solve)) is not None:
            self.intact = point.solution.objective, point.bound
            held = rounds.limits
            rounds.learn(point)
            if rounds.best is not None and open_sites(rounds).sum() > AT_ONCE:
                # This plan is far from any secure one, and each limit that it breaks is a dense row.
                rounds.limits = held
