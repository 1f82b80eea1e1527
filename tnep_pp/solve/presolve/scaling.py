"""Scale money by what a plan really pays, so that the solver's absolute tolerances cannot hide a cheaper one.

A price that is never paid, such as 1e9 for imbalance, would otherwise set the scale. It is also cut down to
size. That only lowers costs, so a bound still holds; and a plan that does not pay it keeps its cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import Search, Solution


def first_unit(cost: np.ndarray, shared: np.ndarray) -> float:
    """A power of two to divide costs by, before any plan is known."""
    sizes = np.unique(np.abs(cost[~shared] if cost[~shared].any() else cost))
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return 1.0
    low = np.quantile(sizes, 0.1, method="lower") / tuning.LOW_COST
    return _power_of_two(np.clip(low, sizes[-1] / tuning.HIGHEST_COST, sizes[-1] / tuning.TOP_COST))


def _power_of_two(value: float) -> float:
    return float(2.0 ** np.round(np.log2(value)))


@dataclass(frozen=True)
class Scale:
    """`problem` is `original` with some prices cut down, and all divided by `unit`."""

    original: Problem
    problem: Problem
    unit: float = 1.0
    #: No price is cut below this. It only rises, so that two scales cannot take turns for ever.
    least_cap: float = 0.0

    def restored(self, solution: Solution) -> Solution:
        """At the original prices. Noise on a dear column is removed, since the price would magnify it."""
        original, x = self.original, solution.x
        dear = original.cost > tuning.TOP_COST * self.unit
        x = np.where(dear & (x < original.lower + tuning.BROKEN_ROW / 10), original.lower, x)
        return Solution(x, original.value(x), None if solution.duals is None else solution.duals * self.unit)

    def scaled(self, solution: Solution) -> Solution:
        return Solution(solution.x, self.problem.value(solution.x))

    def fitted(self, x: np.ndarray, shared: np.ndarray) -> Scale:
        """The scale that suits this solution. It is this one unless that is far off."""
        cost, lower = self.original.cost, self.original.lower
        # A fixed column is a constant of the objective, and its size says nothing of prices.
        used = (cost != 0) & (np.abs(x) > tuning.BROKEN_ROW) & (lower < self.original.upper)
        if not used.any():
            return self
        gross = np.abs(cost[used] * x[used]).sum()
        paid = gross / np.abs(x[used]).sum()
        dearest = np.abs(cost[used & ~shared]).max(initial=0)
        now = self.problem.cost * self.unit
        least_cap = cost[used & (now < cost)].max(initial=self.least_cap)
        level = max(tuning.CAP_OVER_PAID * paid, dearest, least_cap)
        cap = np.where(shared, max(level, tuning.RESCALE_AT * gross), level)
        capped = np.where((lower == 0) & ~used, np.minimum(cost, cap), cost)
        top = np.abs(capped[~shared]).max(initial=paid)
        unit = _power_of_two(max(min(top / tuning.TOP_COST, paid), top / tuning.HIGHEST_COST))
        too_coarse = paid < tuning.LEAST_PAID * self.unit and self.unit > tuning.RESCALE_AT * unit
        if not (
            too_coarse
            or ((now > tuning.RESCALE_AT * cap).any() and (capped < now).any())
            or (now < cost)[used].any()
        ):
            return self
        return self._priced(capped, unit, least_cap)

    def uncut(self) -> Scale:
        """With every price in full, for a search that cannot start again."""
        return self._priced(self.original.cost, self.unit, np.inf)

    def _priced(self, cost: np.ndarray, unit: float, least_cap: float) -> Scale:
        problem = replace(self.original, cost=cost / unit, offset=self.original.offset / unit)
        return Scale(self.original, problem, unit, least_cap)


class Attempt:
    """A search at one scale. It passes on what it finds, and stops once its best plan calls for another."""

    def __init__(
        self, scale: Scale, shared: np.ndarray, outer: Search, may_rescale: bool, **changes: object
    ) -> None:
        self.scale = self.next_scale = scale
        self._shared, self._outer, self._may_rescale = shared, outer, may_rescale
        self._seen: Solution | None = None
        self.search = outer.child(debug=outer.debug and outer.debug.on(scale.problem), **changes)
        if outer.best is not None:
            self.search.best = self._seen = scale.scaled(outer.best)
        self.search.watcher = self._pass_on

    def _pass_on(self) -> None:
        inner, outer, scale = self.search, self._outer, self.scale
        if self.next_scale is not scale:
            return
        if inner.unbuilt is not None and outer.baseline is None:
            unbuilt = scale.restored(inner.unbuilt)
            # Unless it pays a price that was cut down, in which case another dispatch may be cheaper.
            if np.isclose(unbuilt.objective, inner.unbuilt.objective * scale.unit, rtol=tuning.BOUND_NOISE):
                outer.note_baseline(unbuilt)
        if inner.best is not self._seen and inner.best is not None:
            self._seen = inner.best
            outer.offer(restored := scale.restored(inner.best))
            if self._may_rescale:
                self.next_scale = scale.fitted(restored.x, self._shared)
        if self.next_scale is not scale:
            inner.interrupted = True
            return
        outer.raise_bound(inner.bound * scale.unit)
