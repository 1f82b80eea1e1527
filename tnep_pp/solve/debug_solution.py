"""The checking mode, after SCIP's debug solution: nothing that is derived may cut off a known solution.

A false cut seldom changes the plan on a small grid, so tests of the plan alone miss it. This fails at the
step that makes it.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from tnep_pp.solve.problem import Problem

#: What rounding may add to a cost, as a share of the solution's gross cost, and to a row, in its own unit.
_COST_NOISE, _ROW_NOISE = 1e-6, 1e-4


class CutOffError(AssertionError):
    """A fault of the solve. It is no `SolveError`, so that no fallback hides it."""


@dataclass(frozen=True)
class DebugSolution:
    """Any feasible solution of `problem` serves. An optimum is the sharpest test."""

    problem: Problem
    x: np.ndarray
    #: The checks made so far, by name. Solutions derived from this one share it.
    checks: Counter[str] = field(default_factory=Counter)

    @property
    def objective(self) -> float:
        return self.problem.value(self.x)

    def on(self, problem: Problem, columns: np.ndarray | slice = slice(None)) -> DebugSolution:
        """The same solution in a problem with other costs, fewer rows, or only these columns."""
        return replace(self, problem=problem, x=self.x[columns])

    def require(self, name: str, holds: bool, detail: str = "") -> None:
        self.checks[name] += 1
        if not holds:
            raise CutOffError(f"The debug solution is cut off by a {name}{detail}")

    def check_bound(self, name: str, bound: float, cost: float | None = None) -> None:
        """`cost` is that of the part of the solution which is bounded, if not all of it."""
        cost = self.objective if cost is None else cost
        noise = _COST_NOISE * max(np.abs(self.problem.cost * self.x).sum(), 1.0)
        self.require(name, not bound > cost + noise, f": {bound:.10g} is above its cost of {cost:.10g}")

    def check_rows(self, name: str, excess: np.ndarray) -> None:
        worst = excess.max(initial=0)
        self.require(name, worst <= _ROW_NOISE, f", which it breaks by {worst:.3g}")

    def lies_within(self, problem: Problem) -> bool:
        return bool(np.maximum(problem.lower - self.x, self.x - problem.upper).max(initial=0) <= _ROW_NOISE)

    def check_fixing(self, before: Problem, after: Problem) -> None:
        if self.lies_within(before):
            self.require("fixing", self.lies_within(after))
