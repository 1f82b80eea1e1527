"""A tree that only raises the bound: it always takes the node that holds it down, and splits that."""

from __future__ import annotations

import heapq
import itertools
import logging
import threading
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.backends.call import Task
from tnep_pp.solve.backends.highs import solve_milp
from tnep_pp.solve.branch_and_cut.gomory import gomory_cuts
from tnep_pp.solve.branch_and_cut.node_lp import LostError, Tableau, Vertex, presolved
from tnep_pp.solve.debug_solution import DebugSolution
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import Search

logger = logging.getLogger(__name__)


@dataclass(order=True, frozen=True)
class _Node:
    bound: float
    number: int
    vertex: Vertex = field(compare=False)
    depth: int = field(compare=False)


class BestFirst:
    """`search` must have a plan. Nodes that cost more are dropped, so the bound is never above that.

    `start` and `grow` need threads in which HiGHS has not run with more than one. Several may `grow` at once.
    """

    def __init__(
        self, relaxation: Problem, search: Search, until: float = np.inf, most_nodes: float = np.inf
    ) -> None:
        self._problem, self._search = relaxation, search
        self._until, self._last_node = until, search.nodes + most_nodes
        self._open: list[_Node] = []
        #: The bounds of the nodes that are being worked on. At first that is the root.
        self._taken = [-np.inf]
        #: The least bound of a node that cannot be split. No dearer one is worth any work.
        self._ceiling = np.inf
        self._changed, self._numbers = threading.Condition(), itertools.count()
        #: By side and integer column: the sum of what a unit's move has added to the cost, and the trials.
        self._gains, self._trials = np.zeros((2, 2, 0))
        self.ended = False
        self._debug: DebugSolution | None = None

    def start(self) -> None:
        """Solve and cut the root, and grow."""
        try:
            self._problem = presolved(self._problem, tuning.PRESOLVE_SHARE * self._search.remaining)
            self._debug = self._debug_solution()
            tableau = Tableau(self._problem, self._search)
            self._gains, self._trials = np.zeros((2, 2, len(tableau.integers)))
            if (root := tableau.root()) is None:
                raise LostError("Its root has no solution")
            self._keep(self._cut(tableau, root), 0)
            self._release(-np.inf, is_split=True)
            self._work(tableau)
        except LostError as error:
            logger.debug("The tree in reserve does not start: %s", error)
        finally:
            self.end()

    def _debug_solution(self) -> DebugSolution | None:
        """Presolve changes the columns, so the checking mode goes on with the presolved problem's optimum."""
        if (debug := self._search.debug) is None:
            return None
        found = solve_milp(Task(self._problem, 0.0), Search())
        debug.check_bound("presolve", found.objective)
        return replace(debug, problem=self._problem, x=np.asarray(found.x))

    def grow(self) -> None:
        """Until time runs out, or the weakest node cannot be split."""
        with self._changed:
            self._changed.wait_for(lambda: self._open or self.ended)
        try:
            if not self.ended:
                self._work(Tableau(self._problem, self._search))
        finally:
            self.end()

    def end(self) -> None:
        with self._changed:
            self.ended = True
            self._changed.notify_all()

    @property
    def _is_over(self) -> bool:
        search = self._search
        return self.ended or search.over or search.seconds > self._until or search.nodes >= self._last_node

    @property
    def _has_work(self) -> bool:
        return bool(self._open) and self._open[0].bound < self._ceiling

    def _work(self, tableau: Tableau) -> None:
        while (node := self._take()) is not None:
            self._release(node.bound, self._split(tableau, node))
            if node.number.bit_count() == 1:
                logger.debug("Node %d: bound %.8g at %.1f s", node.number, node.bound, self._search.seconds)

    def _take(self) -> _Node | None:
        with self._changed:
            self._changed.wait_for(lambda: self._has_work or not self._taken or self.ended)
            if self._is_over or not self._has_work:
                return None
            self._taken.append(self._open[0].bound)
            return heapq.heappop(self._open)

    def _keep(self, vertex: Vertex | None, depth: int) -> None:
        if vertex is not None and vertex.cost < self._search.objective:
            with self._changed:
                heapq.heappush(self._open, _Node(vertex.cost, next(self._numbers), vertex, depth))

    def _release(self, bound: float, is_split: bool) -> None:
        """Work on the node with this bound is done, and any children have been kept."""
        with self._changed:
            self._ceiling = min(self._ceiling, np.inf if is_split else bound)
            self._taken.remove(bound)
            self._search.nodes += 1
            weakest = [node.bound for node in self._open[:1]]
            self._search.raise_bound(min([self._search.objective, self._ceiling, *self._taken, *weakest]))
            self._changed.notify_all()

    def _cut(self, tableau: Tableau, root: Vertex) -> Vertex | None:
        """None if the cuts leave nothing that is cheaper than the best plan."""
        search, gained = self._search, np.inf
        with suppress(LostError):
            while (room := search.objective - root.cost) > 0 and _fractional(root).any():
                search.raise_bound(root.cost)
                logger.debug("Cut root: bound %.8g at %.1f s", root.cost, search.seconds)
                if gained < tuning.CUT_GAIN * room or self._is_over:
                    break
                cuts, debug = gomory_cuts(tableau.corner(), room), self._debug
                if debug is not None and debug.objective <= root.cost + room:
                    debug.check_rows("Gomory cut", cuts.lower - cuts.matrix @ debug.x)
                if (cut := tableau.with_cuts(cuts)) is None:
                    return None
                root, gained = cut, cut.cost - root.cost
        return root

    def _split(self, tableau: Tableau, node: _Node) -> bool:
        """At the best of the few columns that promise most, and more near the root. False if none serves."""
        vertex, tried = node.vertex, []
        columns = np.argsort(-self._promise(vertex), kind="stable")[: _fractional(vertex).sum()]
        for column in columns:
            with suppress(LostError):
                tried.append(self._children(tableau, vertex, column))
            if len(tried) > tuning.SPLITS_TRIED >> node.depth or self._is_over:
                break
        best = max(tried, key=lambda pair: np.prod([self._gain(vertex, child) for child in pair]), default=[])
        for child in best:
            self._keep(child, node.depth + 1)
        return bool(best)

    def _promise(self, vertex: Vertex) -> np.ndarray:
        """A column that was never split is judged by its price, and a little favoured."""
        price = np.abs(self._problem.cost[self._problem.integer]) + tuning.NO_PRICE
        means, known = self._gains / np.maximum(self._trials, 1), self._trials[0] > 0
        usual = np.median((means / price)[:, known], axis=1, keepdims=True) if known.any() else 1.0
        moves = np.array([vertex.values % 1, 1 - vertex.values % 1])
        gains = np.where(known, means, tuning.UNTRIED_SPLIT * usual * price) * moves
        return np.where(_fractional(vertex), (gains + tuning.NO_PRICE).prod(axis=0), -1)

    def _children(self, tableau: Tableau, vertex: Vertex, column: int) -> list[Vertex | None]:
        lower, upper, value = vertex.lower.copy(), vertex.upper.copy(), vertex.values[column]
        lower[column], upper[column] = np.ceil(value), np.floor(value)
        children = [tableau.within(vertex, *own) for own in ((vertex.lower, upper), (lower, vertex.upper))]
        gains = np.array([self._gain(vertex, child) for child in children])
        self._gains[:, column] += gains / [value % 1, 1 - value % 1]
        self._trials[:, column] += 1
        return children

    def _gain(self, vertex: Vertex, child: Vertex | None) -> float:
        cost = min(np.inf if child is None else child.cost, self._search.objective)
        return max(cost - vertex.cost, 0) + tuning.NO_PRICE


def _fractional(vertex: Vertex) -> np.ndarray:
    return np.abs(vertex.values - np.round(vertex.values)) > tuning.WHOLE
