"""The cutting-plane model of one block's recourse function."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve.presolve.blocks import Block
from tnep_pp.solve.subproblems.cuts import CutPool
from tnep_pp.solve.subproblems.subproblem import SubproblemResult


class RecourseModel:
    def __init__(self, block: Block, first_rows: np.ndarray, lower_bound: float, capacity: int) -> None:
        own = block.own
        #: The equalities, each investment's first variable upper bound, and the rows that ever had a dual.
        self.binding = first_rows | (own.row_lower == own.row_upper)
        #: A lower bound on the block's cost under every plan.
        self.lower_bound = lower_bound
        #: Benders cuts of the linear relaxation, which hold for every plan.
        self.cuts = CutPool(block.coupled_columns, capacity)
        #: Cuts that are valid only for fixed flow directions. They guide local search, and give no bound.
        self.heuristic_cuts = CutPool(block.coupled_columns, capacity // 2)
        #: The largest dual seen on each row, at points near the incumbent.
        self.peak_duals = np.zeros(len(block.rows))
        #: The violation of the new cut at each point that was separated.
        self.violations: list[float] = []

    def lower_estimate(self, y: np.ndarray) -> float:
        return max(self.lower_bound, self.cuts.lower_estimate(y))

    def heuristic_estimate(self, y: np.ndarray) -> float:
        return max(self.lower_estimate(y), self.heuristic_cuts.lower_estimate(y))

    def add(self, y: np.ndarray, lp: SubproblemResult, tolerance: float, is_local: bool = False) -> None:
        """Keep the cut if it is violated by more than the tolerance."""
        if lp.cut is None:
            return
        if not is_local:
            self.binding[lp.rows] = True
        self.violations.append(
            lp.bound - (self.heuristic_estimate(y) if is_local else self.lower_estimate(y))
        )
        if self.violations[-1] > tolerance:
            (self.heuristic_cuts if is_local else self.cuts).add(lp.cut)
