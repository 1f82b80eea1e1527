"""1-opt and 2-opt local search. Cuts prune most moves, and each move that is evaluated adds cuts."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.heuristics.neighbourhood import Move, Neighbourhood


class LocalSearch:
    """From one plan to cheaper ones. Columns that are not `movable` stay, and may be fractional."""

    def __init__(self, d: Decomposition, start: Point, movable: np.ndarray, until: float) -> None:
        self.d, self.at, self._movable, self._until = d, start, movable, until
        self._costs = self._block_costs(start.y)

    @property
    def _target(self) -> float:
        return self.at.cost - self.d.tuning.worth_a_step * max(self.d.state.accuracy, 1e-9) * abs(
            self.at.cost
        )

    @property
    def _over(self) -> bool:
        return self.d.state.done or self.d.state.seconds > self._until or not np.isfinite(self.at.cost)

    def run(self, patience: int) -> Point:
        """Until no single move improves, and `patience` pairs have failed in a row."""
        while not self._over:
            while self.d.state.step("single_moves", self._sweep):
                pass
            if not patience or self._over or not self.d.state.step("pair_moves", self._try_pairs, patience):
                break
        return self.at

    def _sweep(self) -> bool:
        """Try each promising move once. Moves far apart barely affect each other, so none is tried again."""
        start, tried = self.at, set()
        while not self._over:
            moves = Neighbourhood(self.d, self.at.y, self._movable)
            for move in (move for move in moves.singles(self._target) if move not in tried):
                tried |= {move, (move[0], -move[1])}
                if self._try(moves, move) or self._over:
                    break
            else:
                break
        return self.at is not start and not self._over

    def _try_pairs(self, patience: int) -> bool:
        start, moves, failures = self.at, Neighbourhood(self.d, self.at.y, self._movable), 0
        moved: set[int] = set()
        for seen, pair in enumerate(moves.pairs(self._target)):
            if failures >= patience or seen > self.d.tuning.pairs_seen * patience or self._over:
                break
            if moved.isdisjoint(column for column, _ in pair):
                better = self._try(moves, *pair)
                failures = 0 if better else failures + (better is not None)
                if better:
                    moved |= {column for column, _ in pair}
                    moves.recentre(self.at.y)
        return self.at is not start

    def _try(self, moves: Neighbourhood, *chosen: Move) -> bool | None:
        """Whether the plan was better, or None if the cuts pruned it."""
        d, y, target = self.d, moves.plan(*chosen), self._target
        if y is None:
            return None
        estimates = self._block_costs(y)
        if d.y_problem.value(y) + estimates.sum() >= target:
            return None
        uncertainty = np.abs(estimates - self._costs) + [
            np.mean(r.violations[-10:] or [0]) / 10 for r in d.recourses
        ]
        cost = d.evaluate_fast(y, target, uncertainty)
        if cost < target:
            self.at, self._costs = Point(y, cost), self._block_costs(y)
        return cost < target

    def _block_costs(self, y: np.ndarray) -> np.ndarray:
        # A block with no lower bound and no cut yet counts as very cheap.
        return np.maximum([recourse.heuristic_estimate(y) for recourse in self.d.recourses], -1e30)
