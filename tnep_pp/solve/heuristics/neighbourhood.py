"""The neighbourhood of a plan: changes of one or two units, each with its estimate by the cuts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.presolve.symmetry import symmetry_rows
from tnep_pp.solve.tolerances import FEASIBILITY

#: A column, and the change to it.
Move = tuple[int, int]


class Neighbourhood:
    def __init__(
        self, d: Decomposition, centre: np.ndarray, movable: np.ndarray, use_heuristic_cuts: bool = True
    ) -> None:
        """Without the heuristic cuts, moves are estimated as the master would estimate them."""
        tuning = d.tuning
        self.d, self.centre, self._use_heuristic_cuts = d, centre, use_heuristic_cuts
        y_problem = d.y_problem
        down = np.flatnonzero(movable & (centre > y_problem.lower + 0.5))
        up = np.flatnonzero(movable & (centre < y_problem.upper - 0.5))
        saving = np.zeros(len(centre))
        for cuts in (recourse.cuts for recourse in d.recourses if recourse.cuts.count):
            saving[cuts.columns] -= cuts.slopes[:, np.argsort(-cuts.numbers)[: tuning.recent_cuts]].min(
                axis=1
            )
        saving = saving[up] / np.maximum(y_problem.cost[up], 1e-9)
        up = up[np.argsort(-saving)[: min(tuning.most_moves, (saving > tuning.worth_a_move).sum())]]
        self.moves: list[Move] = [(int(j), -1) for j in down] + [(int(j), 1) for j in up]
        # The last step changes nothing.
        steps = [self._moved(move) - centre for move in self.moves]
        self._steps = sparse.csr_array(np.array([*steps, np.zeros(len(centre))]))
        self._order = symmetry_rows(d.first_stage.orbits, y_problem, centre)

    def recentre(self, centre: np.ndarray) -> None:
        """Apply the moves that are left to another plan."""
        self.centre, self._order = centre, symmetry_rows(self.d.first_stage.orbits, self.d.y_problem, centre)

    def _moved(self, *moves: Move) -> np.ndarray:
        y, first_stage = self.centre.copy(), self.d.first_stage
        for column, change in moves:
            y[column] += change
            y = first_stage.round_up_precedences(y) if change > 0 else first_stage.round_down_precedences(y)
        return first_stage.with_products(y)

    def plan(self, *moves: Move) -> np.ndarray | None:
        """The plan that they lead to, unless it is infeasible or symmetric to another."""
        y = self._moved(*moves)
        return y if self.d.first_stage.allows(y) and (self._order @ y >= -1e-9).all() else None

    def _tangents(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each block: the best cut's value after each step, and what each step would add to that cut."""
        for recourse in self.d.recourses:
            pools = [
                cuts
                for cuts in (recourse.cuts, recourse.heuristic_cuts)[: 1 + self._use_heuristic_cuts]
                if cuts.count
            ]
            base = np.concatenate([[recourse.lower_bound], *(cuts.values(self.centre) for cuts in pools)])
            flat = np.zeros((self._steps.shape[0], 1))
            changes = np.hstack([flat, *(cuts.changes(self._steps) for cuts in pools)])
            best = (base + changes).argmax(axis=1)
            added = changes[:, best].T
            yield base[best] + added.diagonal(), added

    def singles(self, target: float) -> list[Move]:
        """Those that may cost less than the target, the most promising first."""
        costs = self.d.y_problem.value(self.centre) + self._steps @ self.d.y_problem.cost
        costs = (costs + sum(values for values, _ in self._tangents()))[:-1]
        return [self.moves[i] for i in np.argsort(costs, kind="stable")[: (costs < target).sum()]]

    def pairs(self, target: float) -> Iterator[tuple[Move, Move]]:
        """Those that may cost less than the target. First come those in which one move helps the other."""
        costs = self._steps @ self.d.y_problem.cost
        least = self.d.y_problem.value(self.centre) + costs[:, None] + costs
        alone, helped = costs.copy(), np.zeros_like(least)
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
        rules, steps = self.d.first_stage.rules, self._steps[:-1]
        allowed = np.ones((steps.shape[0],) * 2, bool)
        rows = (
            rules.matrix @ self.centre,
            (rules.matrix @ steps.T).toarray(),
            rules.row_lower,
            rules.row_upper,
        )
        for base, change, lowest, highest in zip(*rows, strict=True):
            activity = base + change[:, None] + change
            allowed &= (activity >= lowest - FEASIBILITY) & (activity <= highest + FEASIBILITY)
        return allowed
