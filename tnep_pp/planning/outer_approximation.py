"""Outer approximation of quadratic costs: add tangents and re-solve until the gap holds for the true cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tnep_pp.errors import InfeasibleError, SolveError, TimeLimitError
from tnep_pp.formulations.terms import ABSENT
from tnep_pp.plan import Plan, Status
from tnep_pp.planning import solving
from tnep_pp.planning.job import Job
from tnep_pp.planning.model import building
from tnep_pp.planning.model.building import Built, Draft
from tnep_pp.planning.model.infeasibility import explain
from tnep_pp.planning.secure.strategy import InsecureError, Secured, solve_secure
from tnep_pp.solve.state import Solution

#: Two costs are the same if they differ by this share.
ROUNDING = 1e-6
#: Tangents are not refined for a narrower gap than this.
_FINEST_GAP = 1e-8
_MOST_ROUNDS = 12


@dataclass(frozen=True)
class Incumbent:
    """A solution, with the model that it solves. Costs are in money."""

    built: Built
    solution: Solution
    #: The solution by variable label.
    values: np.ndarray
    #: Its cost in that model, and what the tangents of quadratic costs leave out of that.
    claimed: float
    shortfall: float
    #: What a user's hook added to it, where that can be told.
    other: float | None
    #: With outages, what the secure solve returned.
    secured: Secured | None = None

    @property
    def cost(self) -> float:
        return self.claimed + self.shortfall


@dataclass
class OuterApproximation:
    """The incumbent and bound over all rounds. Each round's model is a relaxation of the true problem."""

    job: Job
    draft: Draft
    incumbent: Incumbent | None = None
    status: Status = "unproven"
    bound: float = -math.inf
    baseline: float | None = None
    nodes: int = 0
    history: list[tuple[float, float, float]] = field(default_factory=list)

    @property
    def cost(self) -> float:
        return math.inf if self.incumbent is None else self.incumbent.cost

    def run(self) -> Incumbent:
        job, method = self.job, self.job.method
        built = building.read_matrix(self.draft)
        last = self._solve(built, method, None if job.start is None else _start_values(built, job.start))
        try:
            for _ in range(_MOST_ROUNDS):
                if self.status != "optimal":
                    break
                if self._bound_is_false(last):
                    self.bound, self.status = -math.inf, "unproven"
                    self.history = [(seconds, cost, -math.inf) for seconds, cost, _ in self.history]
                    if method == "direct":
                        break
                    method = "direct"
                elif last.shortfall and self.cost - self.bound > max(job.mip_gap, _FINEST_GAP) * abs(
                    self.cost
                ):
                    if job.state.remaining <= built.seconds:
                        self.status = "time_limit"
                        break
                    self.draft.tangents.refine(last.values)
                    built = building.read_matrix(self.draft, built)
                else:
                    break
                last = self._solve(built, method, _same_investments(last, built))
        except KeyboardInterrupt:
            self.status = "interrupted"
        except SolveError as error:
            self.status = "time_limit" if isinstance(error, TimeLimitError) else "unproven"
        assert self.incumbent is not None
        return self.incumbent

    def _bound_is_false(self, last: Incumbent) -> bool:
        paid = np.abs(last.built.matrix.problem.cost * last.solution.x).sum()
        return self.bound - self.cost > ROUNDING * max(paid, 1.0) * last.built.matrix.objective_scale

    def _solve(self, built: Built, method: str, guess: np.ndarray | None) -> Incumbent:
        job, state, tangents, secured = self.job, self.job.state.afresh(), self.draft.tangents, None
        # Storing and checking take about as long as building did.
        state.reserved = min(built.seconds, 0.05 * (state.time_limit or 0))
        if tangents.curves:
            # Leave room for what the tangents understate.
            room = job.settings.quadratic_tolerance if self.incumbent is None else math.inf
            state.mip_gap = max(job.mip_gap / 2, job.mip_gap - room)
        try:
            if job.settings.contingencies:
                secured = solve_secure(built, state, method, guess, self._progress(), job.is_patient)
                self.status, solution, built = secured.status, secured.solution, secured.built
            else:
                self.status, solution = solving.solve(built.matrix, state, method, guess, self._progress())
        except InfeasibleError as error:
            cause = "" if isinstance(error, InsecureError) else explain(built.grid, built.matrix, state)
            if job.settings.imbalance_cost is None:
                cause += ". Set imbalance_cost to see where supply falls short"
            raise InfeasibleError(f"{error}{cause}") from None

        objective_scale, values = built.matrix.objective_scale, built.matrix.by_label(solution.x)
        claimed = built.matrix.problem.value(solution.x) * objective_scale
        other = None
        if self.draft.own_objective is not None:
            labels, costs = self.draft.own_objective
            other = claimed - float(costs @ values[labels]) - tangents.cost(values)
        found = Incumbent(built, solution, values, claimed, tangents.shortfall(values), other, secured)
        for seconds, cost, bound in list(state.history):
            earlier = self.history[-1][1] if self.history else math.inf
            self.history.append(
                (seconds, min(cost * objective_scale, earlier), max(bound * objective_scale, self.bound))
            )
        self.bound = max(self.bound, float(state.bound * objective_scale))
        self.nodes = self.nodes + state.nodes
        if state.no_investment is not None:
            cost = state.no_investment.objective * objective_scale
            cost += tangents.shortfall(built.matrix.by_label(state.no_investment.x))
            self.baseline = float(min(cost, math.inf if self.baseline is None else self.baseline))
        if found.cost <= self.cost:
            self.incumbent = found
        return found

    def _progress(self) -> Callable[[float, float, float], None] | None:
        """A later round starts with no plan and no bound of its own."""
        report = self.job.progress
        if report is None or self.incumbent is None:
            return report
        return lambda seconds, cost, bound: report(seconds, min(cost, self.cost), max(bound, self.bound))


def _guess(built: Built, units: dict[str, np.ndarray]) -> np.ndarray:
    """Units by kind, period and branch, as a solution that is NaN everywhere else."""
    x = np.full(len(built.matrix.problem.cost), np.nan)
    for kind, labels in built.grid.units.items():
        x[built.matrix.columns(labels[labels != ABSENT])] = units[kind][labels != ABSENT]
    return x


def _same_investments(found: Incumbent, built: Built) -> np.ndarray:
    return _guess(built, {kind: found.values[at].round() for kind, at in found.built.grid.units.items()})


def _start_values(built: Built, start: Plan) -> np.ndarray:
    grid, units = built.grid, {}
    start.require_components(grid.n)
    table = grid.branches.table
    branches = {key: i for i, key in enumerate(zip(table.component, table.names, strict=True))}
    years = np.array(list(grid.periods.years) or [math.inf])
    for offer in grid.candidates.offers:
        least, most = grid.candidates.limits(offer)
        wanted = np.zeros_like(most)
        for row in start.investments.fillna({"period": -1}).itertuples():
            if row.kind == offer.kind and (row.component, row.name) in branches:
                wanted[years >= row.period, branches[row.component, row.name]] += row.units
        units[offer.kind] = np.maximum(wanted * grid.branches.in_period, least)
        refused = (units[offer.kind] > most).any(axis=0)
        table.refuse(refused, f"the start plan's {offer.title} is not allowed in this study")
    return _guess(built, units)
