"""What both root LPs share: a restricted master, and the pricing of the columns that it leaves out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.tolerances import FEASIBILITY

#: The lower and upper bound of each first-stage column.
Bounds = tuple[np.ndarray, np.ndarray]


class Relaxation(ABC):
    """The LP relaxation. An inactive investment stays at 0 until its reduced cost is negative."""

    #: Whether one solve gives its optimum. Otherwise that takes many rounds over all blocks.
    is_exact = False

    def __init__(self, d: Decomposition, active: np.ndarray) -> None:
        self.d = d
        owner_matrix = d.first_stage.owner_matrix
        #: By first-stage column. Only those with an owner can be inactive.
        self.active = (owner_matrix @ (active @ owner_matrix) > 0) | (np.diff(owner_matrix.indptr) == 0)
        #: Whether the last call of `raise_bound` reached its gap.
        self.converged = False
        #: By first-stage column, the slope of the latest linear underestimator of the total cost.
        self.slope = d.y_problem.cost
        self._pricer = LinearSolver(d.state)

    @abstractmethod
    def raise_bound(self, start: np.ndarray, eligible: np.ndarray, gap: float, until: float) -> Point | None:
        """Solve it to a gap or until that time, pricing in `eligible` columns. None if infeasible."""

    @abstractmethod
    def optimum(self, start: np.ndarray, limits: Bounds, gap: float, until: float) -> Point | None:
        """An approximate optimum within these bounds, over the active columns."""

    def evaluate(self, y: np.ndarray) -> float:
        """Evaluate a plan and submit it as a solution. Returns its cost."""
        return self.d.evaluate_fast(y)

    def price_in(self, columns: np.ndarray) -> None:
        owner_matrix = self.d.first_stage.owner_matrix
        self.active |= owner_matrix @ (columns @ owner_matrix) > 0

    def _price(self, cost: np.ndarray, constant: float, y: np.ndarray) -> np.ndarray:
        """Minimise a linear underestimator of the total cost, which gives a Lagrangian bound.

        `y` minimises it over the active columns. Returns what each inactive investment saves on that,
        together with the other investments on its branch.
        """
        d, first_stage, self.slope = self.d, self.d.first_stage, cost
        if (debug := d.state.debug) is not None:
            debug.check_bound("pricing cut", constant + cost @ debug.x[d.structure.y_columns])
        result = self._pricer.solve(replace(d.y_problem, cost=cost, offset=constant))
        if result.x is None:
            return np.zeros(len(cost))
        d.state.raise_bound(result.objective)
        saved = np.maximum(np.bincount(first_stage.branch, cost * (y - result.x)), 0)[first_stage.branch]
        return saved * (~self.active & d.y_problem.integer & (result.x > y + FEASIBILITY))

    def _price_in_best(self, gains: np.ndarray) -> None:
        """Every upgrade with a negative reduced cost, but only the best few devices and circuits."""
        is_indicator = self.d.first_stage.is_indicator
        chosen = (gains > 0) & ~is_indicator
        ranked = np.argsort(-(gains * is_indicator), kind="stable")[: self.d.tuning.price_in_at_once]
        chosen[ranked] |= gains[ranked] > 0
        self.price_in(chosen)
