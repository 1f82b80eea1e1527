"""What has been learnt of one block's cost as a function of the plan."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve.presolve.blocks import Block
from tnep_pp.solve.subproblems.cuts import Cuts
from tnep_pp.solve.subproblems.subproblem import Lesson


class Recourse:
    def __init__(self, block: Block, first_rows: np.ndarray, floor: float, room: int) -> None:
        own = block.own
        #: The first rows, the equalities, and the rows that ever had a price.
        self.binding = first_rows | (own.row_lower == own.row_upper)
        #: No plan makes the block cheaper than this.
        self.floor = floor
        #: Benders cuts of the linear relaxation, which hold for every plan.
        self.cuts = Cuts(block.linked, room)
        #: Cuts that hold only for some directions of flow. They steer local search, and bound nothing.
        self.guides = Cuts(block.linked, room // 2)
        #: The largest price seen on each row, at plans near the best.
        self.peak_duals = np.zeros(len(block.rows))
        #: How far the cuts fell short of the cost, at each plan tried.
        self.shortfalls: list[float] = []

    def estimate(self, y: np.ndarray) -> float:
        return max(self.floor, self.cuts.estimate(y))

    def guess(self, y: np.ndarray) -> float:
        return max(self.estimate(y), self.guides.estimate(y))

    def learn(self, y: np.ndarray, lesson: Lesson, tolerance: float, directed: bool = False) -> None:
        """Keep the cut if the others fall short here."""
        if lesson.cut is None:
            return
        if not directed:
            self.binding[lesson.rows] = True
        self.shortfalls.append(lesson.bound - (self.guess(y) if directed else self.estimate(y)))
        if self.shortfalls[-1] > tolerance:
            (self.guides if directed else self.cuts).add(lesson.cut)
