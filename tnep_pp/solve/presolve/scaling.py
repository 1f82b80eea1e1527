"""Scale the objective by the costs that a solution incurs, so that absolute tolerances hide no better one.

A cost that is never incurred, such as 1e9 for imbalance, would otherwise set the scale. It is also capped.
That only lowers costs, so a bound stays valid, and a solution that does not incur it keeps its cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.tolerances import (
    BOUND_NOISE,
    CAP_OVER_PAID,
    FEASIBILITY,
    HIGHEST_COST,
    LEAST_PAID,
    LOW_COST,
    RESCALE_AT,
    TOP_COST,
)


def first_scale(cost: np.ndarray, first_stage: np.ndarray) -> float:
    """A power of two to divide costs by, before any plan is known."""
    sizes = np.unique(np.abs(cost[~first_stage] if cost[~first_stage].any() else cost))
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return 1.0
    low = np.quantile(sizes, 0.1, method="lower") / LOW_COST
    return _power_of_two(np.clip(low, sizes[-1] / HIGHEST_COST, sizes[-1] / TOP_COST))


def _power_of_two(value: float) -> float:
    return float(2.0 ** np.round(np.log2(value)))


@dataclass(frozen=True)
class Scale:
    """`problem` is `original` with some costs capped, and all divided by `objective_scale`."""

    original: Problem
    problem: Problem
    objective_scale: float = 1.0
    #: No cost is capped below this. It only rises, so that two scales cannot alternate for ever.
    least_cap: float = 0.0

    def restored(self, solution: Solution) -> Solution:
        """At the original costs. Noise on an expensive column is removed, since its cost would magnify it."""
        original, x = self.original, solution.x
        expensive = original.cost > TOP_COST * self.objective_scale
        x = np.where(expensive & (x < original.lower + FEASIBILITY / 10), original.lower, x)
        return Solution(
            x, original.value(x), None if solution.duals is None else solution.duals * self.objective_scale
        )

    def scaled(self, solution: Solution) -> Solution:
        return Solution(solution.x, self.problem.value(solution.x))

    def fitted(self, x: np.ndarray, first_stage: np.ndarray) -> Scale:
        """The scale that suits this solution. It is this one unless that is far off."""
        cost, lower = self.original.cost, self.original.lower
        # A fixed column is a constant of the objective, and its size says nothing of the scale.
        used = (cost != 0) & (np.abs(x) > FEASIBILITY) & (lower < self.original.upper)
        if not used.any():
            return self
        gross = np.abs(cost[used] * x[used]).sum()
        mean_cost = gross / np.abs(x[used]).sum()
        costliest = np.abs(cost[used & ~first_stage]).max(initial=0)
        now = self.problem.cost * self.objective_scale
        least_cap = cost[used & (now < cost)].max(initial=self.least_cap)
        level = max(CAP_OVER_PAID * mean_cost, costliest, least_cap)
        cap = np.where(first_stage, max(level, RESCALE_AT * gross), level)
        capped = np.where((lower == 0) & ~used, np.minimum(cost, cap), cost)
        largest = np.abs(capped[~first_stage]).max(initial=mean_cost)
        objective_scale = _power_of_two(max(min(largest / TOP_COST, mean_cost), largest / HIGHEST_COST))
        too_coarse = (
            mean_cost < LEAST_PAID * self.objective_scale
            and self.objective_scale > RESCALE_AT * objective_scale
        )
        if not (
            too_coarse
            or ((now > RESCALE_AT * cap).any() and (capped < now).any())
            or (now < cost)[used].any()
        ):
            return self
        return self._with_costs(capped, objective_scale, least_cap)

    def uncut(self) -> Scale:
        """With no cost capped, for a solve that cannot restart."""
        return self._with_costs(self.original.cost, self.objective_scale, np.inf)

    def _with_costs(self, cost: np.ndarray, objective_scale: float, least_cap: float) -> Scale:
        problem = replace(
            self.original, cost=cost / objective_scale, offset=self.original.offset / objective_scale
        )
        return Scale(self.original, problem, objective_scale, least_cap)


class ScaledRun:
    """A solve at one objective scale. It passes on its finds, and stops if its incumbent needs another."""

    def __init__(
        self, scale: Scale, first_stage: np.ndarray, outer: SolveState, may_rescale: bool, **changes: object
    ) -> None:
        self.scale = self.next_scale = scale
        self._first_stage, self._outer, self._may_rescale = first_stage, outer, may_rescale
        self._seen: Solution | None = None
        self.state = outer.child(debug=outer.debug and outer.debug.on(scale.problem), **changes)
        if outer.incumbent is not None:
            self.state.incumbent = self._seen = scale.scaled(outer.incumbent)
        self.state.watcher = self._pass_on

    def _pass_on(self) -> None:
        inner, outer, scale = self.state, self._outer, self.scale
        if self.next_scale is not scale:
            return
        if inner.no_investment is not None and outer.baseline is None:
            no_investment = scale.restored(inner.no_investment)
            # Unless it incurs a capped cost, in which case another dispatch may be cheaper.
            if np.isclose(
                no_investment.objective,
                inner.no_investment.objective * scale.objective_scale,
                rtol=BOUND_NOISE,
            ):
                outer.note_baseline(no_investment)
        if inner.incumbent is not self._seen and inner.incumbent is not None:
            self._seen = inner.incumbent
            outer.add_solution(restored := scale.restored(inner.incumbent))
            if self._may_rescale:
                self.next_scale = scale.fitted(restored.x, self._first_stage)
        if self.next_scale is not scale:
            inner.interrupted = True
            return
        outer.raise_bound(inner.bound * scale.objective_scale)
