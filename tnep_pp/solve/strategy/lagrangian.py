"""Plan each investment period alone, for a bound and for plans.

Only a few rows tie one period's investments to the next. Once those are priced instead of held, the problem
falls into *stages*. The sum of their bounds is a bound, and their trees add up instead of multiplying.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve import tuning
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.problem import Problem, Roles
from tnep_pp.solve.state import Search, Solution
from tnep_pp.solve.strategy.root import Top

logger = logging.getLogger(__name__)

Method = Callable[[Problem, Roles, Search, np.ndarray | None], None]


@dataclass
class Stage:
    #: Of the whole problem.
    columns: np.ndarray
    problem: Problem
    best: Solution
    bound: float = -np.inf

    def offer(self, x: np.ndarray) -> None:
        """Take its part of a solution of the whole problem."""
        own = x[self.columns]
        if self.problem.value(own) < self.best.objective:
            self.best = Solution(own, self.problem.value(own))

    def roles(self, whole: Roles) -> Roles:
        """Circuits stop being twins where the prices of their ties differ."""
        roles, cost = whole.part(self.columns), self.problem.cost
        return replace(roles, twins=[t for t in roles.twins if (cost[t] == cost[t[0]]).all()])


def plan_apart(top: Top, roles: Roles, solve: Method) -> None:
    """It does nothing to a problem of one stage. `roles` are the model's own."""
    d, search = top.relaxation.d, top.relaxation.d.search
    if search.over or search.best is None:
        return
    stages, constant = _stages(d, top.relaxation.slope, search.best.x)
    end = search.seconds + tuning.STAGE_SHARE * search.remaining
    for number, stage in enumerate(stages):
        for other in stages:
            other.offer(search.best.x)
        costs = [other.best.objective for other in stages[number:]]
        spare = constant + sum(other.bound for other in stages[:number]) + sum(costs) - search.target
        gap = tuning.STAGE_ROOM * spare / max(sum(map(abs, costs)), 1e-9)
        began, seconds = search.seconds, (end - search.seconds) / len(costs)
        own = search.child(
            mip_gap=max(gap, tuning.FINEST_STAGE * search.mip_gap),
            time_limit=None if search.time_limit is None else began + tuning.STAGE_SHARE * seconds,
            reserved=0.0,
            best=stage.best,
            debug=search.debug and search.debug.on(stage.problem, stage.columns),
        )
        solve(stage.problem, stage.roles(roles), own, None)
        stage.best, stage.bound = own.best or stage.best, min(own.bound, own.objective)
        search.nodes += own.nodes
        search.raise_bound(constant + sum(other.bound for other in stages))
        _combine(top, stages, began + seconds)
        logger.debug(
            "Stage %d: %.8g, bound %.8g; best %.8g at %.1f s",
            *(number, own.objective, stage.bound, search.objective, search.seconds),
        )
        if search.over:
            return


def _stages(d: Decomposition, slope: np.ndarray, x: np.ndarray) -> tuple[list[Stage], float]:
    """The stages, if several hold investments, and what the prices of their ties add to their costs."""
    problem, parts, plans = d.problem, d.parts, d.plans
    of_column, of_block = _stage_numbers(d)
    if not 0 < of_column.max() < tuning.MOST_STAGES:
        return [], 0.0
    entries = plans.matrix.tocoo()
    first, last = np.full(entries.shape[0], of_column.max()), np.zeros(entries.shape[0], int)
    np.minimum.at(first, entries.row, of_column[entries.col])
    np.maximum.at(last, entries.row, of_column[entries.col])
    ties = first < last
    prices = _prices(replace(plans, cost=slope), ties, d.search)
    cost = problem.cost.copy()
    cost[parts.shared] -= prices @ plans.matrix
    priced, at = replace(problem, cost=cost), np.flatnonzero(prices)
    stages = []
    for number in range(of_column.max() + 1):
        blocks = [parts.blocks[i] for i in np.flatnonzero(of_block == number)]
        rows = [parts.shared_rows[~ties & (last == number)], *(block.rows for block in blocks)]
        columns = np.sort(np.concatenate([parts.shared[of_column == number], *(b.columns for b in blocks)]))
        own = priced.part(np.sort(np.concatenate(rows)), columns)
        stages.append(Stage(columns, own, Solution(x[columns], own.value(x[columns]))))
    return stages, problem.offset + prices[at] @ np.where(prices > 0, plans.row_lower, plans.row_upper)[at]


def _stage_numbers(d: Decomposition) -> tuple[np.ndarray, np.ndarray]:
    """By shared column and by block. Blocks with a column in common are in one stage.

    What has no investments of its own, or no block, joins the first.
    """
    blocks, plans = d.parts.blocks, d.plans
    ends = np.cumsum([0, *(len(block.linked) for block in blocks)])
    linked = np.concatenate([block.linked for block in blocks])
    links = sparse.csr_array((np.ones(len(linked)), linked, ends), (len(blocks), len(plans.cost)))
    # Rows with no investment, such as a store's balance, are held and never priced.
    held = abs(plans.matrix[np.flatnonzero(abs(plans.matrix) @ plans.integer == 0)])
    groups = sparse.vstack([links, held], format="csr")
    graph = sparse.block_array([[None, groups.T], [groups, None]])
    count, part = csgraph.connected_components(graph, directed=False)
    of_column, of_block = part[: len(plans.cost)], part[len(plans.cost) :][: len(blocks)]
    planned = np.intersect1d(of_column[plans.integer & (plans.lower < plans.upper)], of_block)
    number = np.zeros(count, int)
    number[planned] = np.arange(len(planned))
    return number[of_column], number[of_block]


def _prices(plans: Problem, ties: np.ndarray, search: Search) -> np.ndarray:
    """Those of the ties in the linear relaxation. Any would give a bound, if their signs suit their rows."""
    room = tuning.LOOSER_TIES * ties
    loosened = replace(plans, row_lower=plans.row_lower - room, row_upper=plans.row_upper + room)
    duals = LinearSolver(search).solve(loosened).duals
    if duals is None:
        return np.zeros(len(ties))
    return duals * (ties & np.isfinite(np.where(duals > 0, plans.row_lower, plans.row_upper)))


def _combine(top: Top, stages: list[Stage], until: float) -> None:
    """Climb from the stages' own plans, once those are raised or lowered to keep their ties."""
    d, x = top.relaxation.d, np.zeros(len(top.relaxation.d.problem.cost))
    for stage in stages:
        x[stage.columns] = stage.best.x
    wanted = d.space.whole(x[d.parts.shared])
    for mend in (d.space.with_needs, d.space.without_needy):
        y = d.space.completed(mend(wanted))
        if y is not None and not d.search.over and (y != d.best_plan).any():
            d.try_plan(y, hint=x)
            top.shaker.climb(Point(y, d.steer(y)), until, tuning.PAIRS)
