"""Local search over plans. Cuts rule out most moves unseen, and each move that is tried adds cuts."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.heuristics.neighbourhood import Move, Moves


class Climb:
    """From one plan to cheaper ones. Columns that are not `movable` stay, and may be fractional."""

    def __init__(self, d: Decomposition, start: Point, movable: np.ndarray, until: float) -> None:
        self.d, self.at, self._movable, self._until = d, start, movable, until
        self._costs = self._block_costs(start.y)

    @property
    def _target(self) -> float:
        return self.at.cost - tuning.WORTH_A_STEP * max(self.d.search.accuracy, 1e-9) * abs(self.at.cost)

    @property
    def _over(self) -> bool:
        return self.d.search.over or self.d.search.seconds > self._until or not np.isfinite(self.at.cost)

    def run(self, patience: int) -> Point:
        """Until no single move pays, and `patience` pairs have failed in a row."""
        while not self._over:
            while self._sweep():
                pass
            if not self._try_pairs(patience):
                break
        return self.at

    def _sweep(self) -> bool:
        """Try each promising move once. Moves far apart barely affect each other, so none is tried again."""
        start, tried = self.at, set()
        while not self._over:
            moves = Moves(self.d, self.at.y, self._movable)
            for move in (move for move in moves.singles(self._target) if move not in tried):
                tried |= {move, (move[0], -move[1])}
                if self._try(moves, move) or self._over:
                    break
            else:
                break
        return self.at is not start and not self._over

    def _try_pairs(self, patience: int) -> bool:
        if not patience or self._over:
            return False
        start, moves, failures = self.at, Moves(self.d, self.at.y, self._movable), 0
        moved: set[int] = set()
        for seen, pair in enumerate(moves.pairs(self._target)):
            if failures >= patience or seen > tuning.PAIRS_SEEN * patience or self._over:
                break
            if moved.isdisjoint(column for column, _ in pair):
                better = self._try(moves, *pair)
                failures = 0 if better else failures + (better is not None)
                if better:
                    moved |= {column for column, _ in pair}
                    moves.recentre(self.at.y)
        return self.at is not start

    def _try(self, moves: Moves, *chosen: Move) -> bool | None:
        """Whether the plan was better, or None if it was ruled out unseen."""
        d, y, target = self.d, moves.plan(*chosen), self._target
        if y is None:
            return None
        guesses = self._block_costs(y)
        if d.plans.value(y) + guesses.sum() >= target:
            return None
        doubt = np.abs(guesses - self._costs) + [np.mean(r.shortfalls[-10:] or [0]) / 10 for r in d.recourses]
        cost = d.steer(y, target, doubt)
        if cost < target:
            self.at, self._costs = Point(y, cost), self._block_costs(y)
        return cost < target

    def _block_costs(self, y: np.ndarray) -> np.ndarray:
        # A block with no floor and no cut yet counts as very cheap.
        return np.maximum([recourse.guess(y) for recourse in self.d.recourses], -1e30)
