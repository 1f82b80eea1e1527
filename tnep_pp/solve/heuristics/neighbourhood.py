"""The changes of one or two units to a plan, with what the cuts say of each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.presolve.symmetry import ordering

#: A column, and the change to it.
Move = tuple[int, int]


class Moves:
    def __init__(
        self, d: Decomposition, centre: np.ndarray, movable: np.ndarray, guided: bool = True
    ) -> None:
        """Unless `guided`, they are judged as a master would: by the cuts that hold for every plan."""
        self.d, self.centre, self._guided = d, centre, guided
        plans = d.plans
        down = np.flatnonzero(movable & (centre > plans.lower + 0.5))
        up = np.flatnonzero(movable & (centre < plans.upper - 0.5))
        saving = np.zeros(len(centre))
        for cuts in (recourse.cuts for recourse in d.recourses if recourse.cuts.count):
            saving[cuts.columns] -= cuts.slopes[:, np.argsort(-cuts.numbers)[: tuning.RECENT_CUTS]].min(
                axis=1
            )
        saving = saving[up] / np.maximum(plans.cost[up], 1e-9)
        up = up[np.argsort(-saving)[: min(tuning.MOST_MOVES, (saving > tuning.WORTH_A_MOVE).sum())]]
        self.moves: list[Move] = [(int(j), -1) for j in down] + [(int(j), 1) for j in up]
        # The last step changes nothing.
        steps = [self._moved(move) - centre for move in self.moves]
        self._steps = sparse.csr_array(np.array([*steps, np.zeros(len(centre))]))
        self._order = ordering(d.space.twins, plans, centre)

    def recentre(self, centre: np.ndarray) -> None:
        """Apply the moves that are left to another plan."""
        self.centre, self._order = centre, ordering(self.d.space.twins, self.d.plans, centre)

    def _moved(self, *moves: Move) -> np.ndarray:
        y, space = self.centre.copy(), self.d.space
        for column, change in moves:
            y[column] += change
            y = space.with_needs(y) if change > 0 else space.without_needy(y)
        return space.with_products(y)

    def plan(self, *moves: Move) -> np.ndarray | None:
        """The plan that they lead to, unless a rule forbids it or it only mirrors another."""
        y = self._moved(*moves)
        return y if self.d.space.allows(y) and (self._order @ y >= -1e-9).all() else None

    def _tangents(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each block: the best cut's value after each step, and what each step would add to that cut."""
        for recourse in self.d.recourses:
            pools = [cuts for cuts in (recourse.cuts, recourse.guides)[: 1 + self._guided] if cuts.count]
            base = np.concatenate([[recourse.floor], *(cuts.values(self.centre) for cuts in pools)])
            flat = np.zeros((self._steps.shape[0], 1))
            changes = np.hstack([flat, *(cuts.changes(self._steps) for cuts in pools)])
            best = (base + changes).argmax(axis=1)
            added = changes[:, best].T
            yield base[best] + added.diagonal(), added

    def singles(self, target: float) -> list[Move]:
        """Those that may cost less than the target, the most promising first."""
        costs = self.d.plans.value(self.centre) + self._steps @ self.d.plans.cost
        costs = (costs + sum(values for values, _ in self._tangents()))[:-1]
        return [self.moves[i] for i in np.argsort(costs, kind="stable")[: (costs < target).sum()]]

    def pairs(self, target: float) -> Iterator[tuple[Move, Move]]:
        """Those that may cost less than the target. First come those in which one move helps the other."""
        prices = self._steps @ self.d.plans.cost
        least = self.d.plans.value(self.centre) + prices[:, None] + prices
        alone, helped = prices.copy(), np.zeros_like(least)
        for values, added in self._tangents():
            reach = values[:, None] + added
            least += np.maximum(reach, reach.T)
            alone += values
            helped += added - added[-1]
        likely = alone[:, None] + alone + np.maximum(helped, helped.T)
        first, second = np.nonzero(np.triu(least < target)[:-1, :-1] & self._within_rules())
        for i in np.argsort((likely + least)[first, second], kind="stable"):
            yield self.moves[first[i]], self.moves[second[i]]

    def _within_rules(self) -> np.ndarray:
        """Pairs that keep the rows over many investments, such as a budget. Testing each alone is slow."""
        rules, steps = self.d.space.rules, self._steps[:-1]
        allowed = np.ones((steps.shape[0],) * 2, bool)
        rows = (
            rules.matrix @ self.centre,
            (rules.matrix @ steps.T).toarray(),
            rules.row_lower,
            rules.row_upper,
        )
        for base, change, lowest, highest in zip(*rows, strict=True):
            activity = base + change[:, None] + change
            allowed &= (activity >= lowest - tuning.BROKEN_ROW) & (activity <= highest + tuning.BROKEN_ROW)
        return allowed
