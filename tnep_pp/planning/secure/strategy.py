"""Plan for outages, by a sequence of ever larger restrictions that each start from the last."""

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
from tnep_pp.planning.secure.constraint_generation import ConstraintGeneration, Progress
from tnep_pp.planning.secure.lp_bound import cut_relaxation
from tnep_pp.planning.secure.model import SecureModel, SecurePoint, with_addition
from tnep_pp.planning.secure.site_search import DEVICE_KINDS, only_at, open_sites, search_sites
from tnep_pp.security.check import require_secure
from tnep_pp.security.limits import Limits
from tnep_pp.security.record import record
from tnep_pp.security.rows import relaxation
from tnep_pp.security.scope import Scope, TooLargeError
from tnep_pp.security.summary import Security
from tnep_pp.solve.state import Solution, SolveState

logger = logging.getLogger(__name__)

#: By this share, two solves of the same plan can differ.
_ROUNDING = 1e-8


class InsecureError(InfeasibleError):
    """No plan meets the limits after outages. The message names them."""


@dataclass(frozen=True)
class Secured:
    status: Status
    solution: Solution
    #: Its matrix fits the solution's duals.
    built: Built
    point: SecurePoint
    states_modelled: int
    #: The cost and the bound with the outages ignored, at the matrix's scale.
    intact: tuple[float, float] | None


def security_summary(grid: Grid, secured: Secured | None) -> Security:
    """Check the solved network, and raise `VerificationError` unless it is secure.

    Without `secured`, the model held every case, and no limit is known to bind.
    """
    check, table = require_secure(grid.snapshots, grid.candidates), grid.branches.table
    if secured is None:
        found = record(check, table, Limits.none(len(table)), np.empty(0))
        return replace(found, states_modelled=found.states)
    objective_scale = secured.built.matrix.objective_scale
    found = record(check, table, secured.point.binding, secured.point.duals * objective_scale)
    found = replace(found, states_modelled=secured.states_modelled)
    if secured.intact is None:
        return found
    cost, bound = (
        float(min(value, secured.solution.objective) * objective_scale) for value in secured.intact
    )
    return replace(found, intact_cost=cost, intact_bound=min(bound, cost) if bound > -np.inf else None)


def solve_secure(
    built: Built,
    state: SolveState,
    method: str,
    guess: np.ndarray | None,
    progress: Progress | None,
    is_patient: bool = True,
) -> Secured:
    """The cheapest secure solution. `state` gets its bound and history, as from `solving.solve`.

    Unless `is_patient`, a given plan's dispatch is left unproven where the proof would be slow.
    """
    strategy = _Strategy(ConstraintGeneration(SecureModel(built, method), state, progress))
    generation, finished = strategy.generation, False
    try:
        finished = strategy.run(guess, is_patient)
    except KeyboardInterrupt:
        state.interrupted = True
    except TimeLimitError:
        pass
    except InfeasibleError as error:
        if not len(generation.limits):
            raise
        raise InsecureError(f"{error} after the outages in contingencies{_explain(generation)}") from None
    except TooLargeError as error:
        if generation.incumbent is None:
            raise
        logger.warning("The plan is secure, but the search ends here: %s", error)
        finished = True

    if generation.incumbent is None:
        if state.interrupted:
            raise KeyboardInterrupt
        if finished:
            raise SolveError("The solver stopped before any secure plan was found")
        raise TimeLimitError(
            f"The time limit of {state.time_limit:g} s ran out before any secure plan was found"
        )
    if not strategy.has_choice:
        state.note_baseline(generation.incumbent.solution)
    reason: Status = "interrupted" if state.interrupted else "unproven" if finished else "time_limit"
    proven = state.bound + _ROUNDING * abs(state.objective) >= state.target
    point, cases = generation.incumbent, len((generation.limits + generation.cuts).states)
    dualised = replace(built, matrix=generation.model.dualised(point))
    return Secured("optimal" if proven else reason, point.solution, dualised, point, cases, strategy.intact)


def _explain(generation: ConstraintGeneration) -> str:
    model, limits = generation.model, generation.limits
    rows = relaxation(Scope(generation.symbols, model.problem.lower, model.problem.upper), limits, awake=True)

    def name_limits(at: np.ndarray) -> str:
        held = limits[rows.limit[at][rows.limit[at] >= 0]]
        outages = generation.symbols.outages
        lost = dict.fromkeys(outages.contingencies.names[outages.outage(held.state)])
        full = model.grid.branches.table.names[np.unique(held.weights.indices)]
        return f"the emergency rating of {name_some(full)} after the outage of {name_some(lost)}"

    return explain(
        model.grid, model.matrix, generation.state, with_addition(model.problem, rows), name_limits
    )


class _Strategy:
    def __init__(self, generation: ConstraintGeneration) -> None:
        self.generation, self.model, self.state = generation, generation.model, generation.state
        self.tuning = generation.tuning
        self.intact: tuple[float, float] | None = None
        self.has_choice = self.model.has_choice(self.model.problem)

    def share(self, part: float) -> float:
        return part * (
            self.tuning.secure_unlimited_seconds if self.state.time_limit is None else self.state.remaining
        )

    def run(self, guess: np.ndarray | None, is_patient: bool) -> bool:
        """Returns whether it ended for another reason than time."""
        tuning = self.tuning
        generation, problem, sites = self.generation, self.model.problem, open_sites(self.generation)
        step, has_many_sites = self.state.step, sites.sum() > tuning.sites_at_once
        self.find_first_plan(guess)
        if not self.has_choice and self.is_hard(generation.incumbent) and not self.state.done:
            step("secure_relaxed_response", generation.bound_by_relaxed_response)
            if not is_patient:
                return True
        rough = max(tuning.secure_rough_gap, self.state.mip_gap / 10)
        if sites.any() and not generation.is_small:
            without = only_at(generation, np.zeros_like(sites))
            seconds = self.share(tuning.secure_upgrades_share)
            step("secure_upgrades_first", generation.close, without, rough, seconds)
        if has_many_sites:
            before, after = tuning.secure_site_shares
            step("secure_site_search", search_sites, generation, self.share(before))
            fractional = step(
                "secure_lp_bound", cut_relaxation, generation, self.share(tuning.secure_lp_share)
            )
            if fractional is not None:
                step("secure_site_search", search_sites, generation, self.share(after), fractional)
        if self.has_choice:
            self.ignore_outages(max(self.state.mip_gap, tuning.secure_rough_gap if has_many_sites else 0))
        is_far = self.state.time_limit is not None and self.state.gap > tuning.secure_out_of_reach
        if has_many_sites and is_far:
            step("secure_relaxed_response", generation.bound_by_relaxed_response, "bound")

        devices = np.any([self.model.units[kind] >= 0 for kind in DEVICE_KINDS], axis=(0, 1))
        if not has_many_sites:
            generation.exact_devices |= devices
        if devices.sum() * len(generation.limits.states) <= tuning.few_responses:
            generation.exact_devices, generation.exact_cases = devices, generation.limits.states
        elif generation.incumbent is not None:
            generation.model_exactly(generation.incumbent, generation.incumbent.binding.state)
        while generation.close(problem, self.state.mip_gap, relaxed=True):
            is_exact = (generation.exact_devices >= devices).all() and np.isin(
                generation.limits.states, generation.exact_cases
            ).all()
            if self.state.done or is_exact or not devices.any():
                return True
            generation.exact_devices, generation.exact_cases = devices, generation.limits.states
        return False

    def find_first_plan(self, guess: np.ndarray | None) -> None:
        """Dispatch the cheapest plan securely, and the user's. That also finds most of the constraints."""
        generation, problem = self.generation, self.model.problem
        if not self.has_choice:
            generation.secure_dispatch(problem.lower)
            if generation.unlimited is not None:
                self.intact = generation.unlimited.solution.objective, generation.unlimited.bound
            return
        if self.operate(problem.lower) and self.state.incumbent is not None:
            self.state.note_baseline(self.state.incumbent)
            if note := getattr(generation.progress, "note_baseline", None):
                note(self.state.objective * self.model.matrix.objective_scale)
        if guess is not None and not self.operate(guess) and self.state.remaining:
            logger.warning("The start plan cannot be operated securely, so it is not used")
        if generation.incumbent is None:
            generation.secure_dispatch(
                np.where(self.model.investments("build", "upgrade"), problem.upper, problem.lower)
            )

    def is_hard(self, point: SecurePoint | None) -> bool:
        return point is not None and self.generation.most_directions(point) > self.tuning.most_directions

    def operate(self, plan: np.ndarray) -> bool:
        """Whether these investments can be run securely, with flows through TCSCs going either way."""
        tuning = self.tuning
        generation, point = self.generation, self.generation.secure_dispatch(plan)
        if point is not None and 0 < generation.most_directions(point) <= tuning.most_directions:
            generation.model_exactly(point, point.binding.state)
            gap = min(self.state.mip_gap, tuning.secure_rough_gap)
            generation.close(self.model.fixed(plan), gap, self.share(tuning.secure_side_share), relaxed=True)
        return point is not None

    def ignore_outages(self, gap: float) -> None:
        """Plan for the intact grid alone. That gives a bound, and the figure for what security costs."""
        generation, problem, none = self.generation, self.model.problem, Limits.none(self.generation.count)
        if not self.state.remaining:
            return
        scope = Scope(generation.symbols, problem.lower, problem.upper)
        state = generation.new_state(gap, self.share(self.tuning.secure_side_share))
        rows = relaxation(scope, none)
        solve = partial(self.model.solve, problem, none, rows, state, guess=generation.guess(problem))
        if (point := generation.attempt(state, True, solve)) is not None:
            self.intact = point.solution.objective, point.bound
            held = generation.limits
            generation.screen(point)
            if generation.incumbent is not None and open_sites(generation).sum() > self.tuning.sites_at_once:
                # This plan is far from any secure one, and each limit that it violates is a dense row.
                generation.limits = held
