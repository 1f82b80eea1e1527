"""Best-bound branch-and-cut. It raises the lower bound, and does not look for solutions."""

from __future__ import annotations

import heapq
import itertools
import logging
import threading
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.backends.highs import solve_milp
from tnep_pp.solve.branch_and_cut.gomory import gomory_cuts
from tnep_pp.solve.branch_and_cut.node_lp import NodeLp, NodeLpError, NodeSolution, presolved
from tnep_pp.solve.debug_solution import DebugSolution
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.tolerances import INTEGRALITY, ZERO_DUAL

logger = logging.getLogger(__name__)


@dataclass(order=True, frozen=True)
class _Node:
    bound: float
    number: int
    solution: NodeSolution = field(compare=False)
    depth: int = field(compare=False)


class BestBoundTree:
    """`state` must have an incumbent. Nodes that cost more are pruned, so the bound never passes it.

    `start` and `grow` need threads in which HiGHS has only run single-threaded. Several may `grow` at once.
    """

    def __init__(
        self, relaxation: Problem, state: SolveState, until: float = np.inf, most_nodes: float = np.inf
    ) -> None:
        self._problem, self._state = relaxation, state
        self._until, self._last_node = until, state.nodes + most_nodes
        self._open: list[_Node] = []
        #: The bounds of the nodes that are being worked on. At first that is the root.
        self._taken = [-np.inf]
        #: The least bound of a node that cannot be branched on. No node above it can raise the bound.
        self._ceiling = np.inf
        self._changed, self._numbers = threading.Condition(), itertools.count()
        #: By side and integer column: the sum of the objective gains per unit, and the number of trials.
        self._pseudocosts, self._trials = np.zeros((2, 2, 0))
        self.ended = False
        self._debug: DebugSolution | None = None

    def start(self) -> None:
        """Solve the root, add cuts to it, and start branching."""
        try:
            self._problem = presolved(
                self._problem, self._state.tuning.presolve_share * self._state.remaining
            )
            self._debug = self._debug_solution()
            lp = NodeLp(self._problem, self._state)
            self._pseudocosts, self._trials = np.zeros((2, 2, len(lp.integers)))
            if (root := lp.root()) is None:
                raise NodeLpError("Its root has no solution")
            if self._state.tuning.gomory_cuts:
                with self._state.measure("gomory_cuts"):
                    root = self._cut(lp, root)
            self._keep(root, 0)
            self._release(-np.inf, is_branched=True)
            self._work(lp)
        except NodeLpError as error:
            logger.debug("The best-bound tree does not start: %s", error)
        finally:
            self.end()

    def _debug_solution(self) -> DebugSolution | None:
        """Presolve changes the columns, so the checking mode goes on with the presolved problem's optimum."""
        if (debug := self._state.debug) is None:
            return None
        found = solve_milp(MilpCall(self._problem, 0.0), SolveState())
        debug.check_bound("presolve", found.objective)
        return replace(debug, problem=self._problem, x=np.asarray(found.x))

    def grow(self) -> None:
        """Process nodes until time runs out, or the node with the least bound cannot be branched on."""
        with self._changed:
            self._changed.wait_for(lambda: self._open or self.ended)
        try:
            if not self.ended:
                self._work(NodeLp(self._problem, self._state))
        finally:
            self.end()

    def end(self) -> None:
        with self._changed:
            self.ended = True
            self._changed.notify_all()

    @property
    def _is_over(self) -> bool:
        state = self._state
        return self.ended or state.done or state.seconds > self._until or state.nodes >= self._last_node

    @property
    def _has_work(self) -> bool:
        return bool(self._open) and self._open[0].bound < self._ceiling

    def _work(self, lp: NodeLp) -> None:
        while (node := self._take()) is not None:
            self._release(node.bound, self._branch(lp, node))
            if node.number.bit_count() == 1:
                logger.debug("Node %d: bound %.8g at %.1f s", node.number, node.bound, self._state.seconds)

    def _take(self) -> _Node | None:
        with self._changed:
            self._changed.wait_for(lambda: self._has_work or not self._taken or self.ended)
            if self._is_over or not self._has_work:
                return None
            self._taken.append(self._open[0].bound)
            return heapq.heappop(self._open)

    def _keep(self, solution: NodeSolution | None, depth: int) -> None:
        if solution is not None and solution.cost < self._state.objective:
            with self._changed:
                heapq.heappush(self._open, _Node(solution.cost, next(self._numbers), solution, depth))

    def _release(self, bound: float, is_branched: bool) -> None:
        """Work on the node with this bound is done, and any children have been kept."""
        with self._changed:
            self._ceiling = min(self._ceiling, np.inf if is_branched else bound)
            self._taken.remove(bound)
            self._state.nodes += 1
            weakest = [node.bound for node in self._open[:1]]
            self._state.raise_bound(min([self._state.objective, self._ceiling, *self._taken, *weakest]))
            self._changed.notify_all()

    def _cut(self, lp: NodeLp, root: NodeSolution) -> NodeSolution | None:
        """The root's cutting loop. Returns None if the cuts leave nothing cheaper than the incumbent."""
        state, gained = self._state, np.inf
        with suppress(NodeLpError):
            while (room := state.objective - root.cost) > 0 and _fractional(root).any():
                state.raise_bound(root.cost)
                logger.debug("Cut root: bound %.8g at %.1f s", root.cost, state.seconds)
                if gained < state.tuning.cut_gain * room or self._is_over:
                    break
                cuts, debug = gomory_cuts(lp.tableau_rows(), room, state), self._debug
                if debug is not None and debug.objective <= root.cost + room:
                    debug.check_rows("Gomory cut", cuts.lower - cuts.matrix @ debug.x)
                if (cut := lp.with_cuts(cuts)) is None:
                    return None
                root, gained = cut, cut.cost - root.cost
        return root

    def _branch(self, lp: NodeLp, node: _Node) -> bool:
        """Strong branching on the best-scored columns, more of them near the root. False if none serves."""
        solution, tried = node.solution, []
        columns = np.argsort(-self._score(solution), kind="stable")[: _fractional(solution).sum()]
        for column in columns:
            with suppress(NodeLpError):
                tried.append(self._children(lp, solution, column))
            if len(tried) > self._state.tuning.strong_candidates >> node.depth or self._is_over:
                break
        best = max(
            tried, key=lambda pair: np.prod([self._gain(solution, child) for child in pair]), default=[]
        )
        for child in best:
            self._keep(child, node.depth + 1)
        return bool(best)

    def _score(self, solution: NodeSolution) -> np.ndarray:
        """The pseudocost product score. A column with no history is scored by its cost, with a bonus."""
        cost = np.abs(self._problem.cost[self._problem.integer]) + ZERO_DUAL
        means, known = self._pseudocosts / np.maximum(self._trials, 1), self._trials[0] > 0
        usual = np.median((means / cost)[:, known], axis=1, keepdims=True) if known.any() else 1.0
        moves = np.array([solution.values % 1, 1 - solution.values % 1])
        gains = np.where(known, means, self._state.tuning.untried_bonus * usual * cost) * moves
        return np.where(_fractional(solution), (gains + ZERO_DUAL).prod(axis=0), -1)

    def _children(self, lp: NodeLp, solution: NodeSolution, column: int) -> list[NodeSolution | None]:
        lower, upper, value = solution.lower.copy(), solution.upper.copy(), solution.values[column]
        lower[column], upper[column] = np.ceil(value), np.floor(value)
        children = [lp.within(solution, *own) for own in ((solution.lower, upper), (lower, solution.upper))]
        gains = np.array([self._gain(solution, child) for child in children])
        self._pseudocosts[:, column] += gains / [value % 1, 1 - value % 1]
        self._trials[:, column] += 1
        return children

    def _gain(self, solution: NodeSolution, child: NodeSolution | None) -> float:
        cost = min(np.inf if child is None else child.cost, self._state.objective)
        return max(cost - solution.cost, 0) + ZERO_DUAL


def _fractional(solution: NodeSolution) -> np.ndarray:
    return np.abs(solution.values - np.round(solution.values)) > INTEGRALITY
