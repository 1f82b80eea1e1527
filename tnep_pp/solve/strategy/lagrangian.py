"""Lagrangian decomposition by investment period or island, for a bound and for plans.

Only a few rows link one period's investments to the next. Once those are dualised, the problem falls into
parts. The sum of their bounds is a bound, and their trees add up instead of multiplying.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.problem import Annotations, Problem
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.strategy.root import RootResult

logger = logging.getLogger(__name__)

Method = Callable[[Problem, Annotations, SolveState, np.ndarray | None], None]


@dataclass
class LagrangianPart:
    #: Of the full problem.
    columns: np.ndarray
    problem: Problem
    incumbent: Solution
    bound: float = -np.inf

    def add_solution(self, x: np.ndarray) -> None:
        """Take its columns from a solution of the full problem."""
        own = x[self.columns]
        if self.problem.value(own) < self.incumbent.objective:
            self.incumbent = Solution(own, self.problem.value(own))

    def annotations(self, full: Annotations) -> Annotations:
        """Circuits stop being symmetric where the multipliers of their linking rows differ."""
        annotations, cost = full.part(self.columns), self.problem.cost
        return replace(annotations, orbits=[t for t in annotations.orbits if (cost[t] == cost[t[0]]).all()])


def solve_parts(root: RootResult, annotations: Annotations, solve: Method) -> None:
    """It does nothing to a problem of one part. `annotations` are the model's own."""
    tuning = root.relaxation.d.tuning
    d, state = root.relaxation.d, root.relaxation.d.state
    if state.done or state.incumbent is None:
        return
    parts, constant = _parts(d, root.relaxation.slope, state.incumbent.x)
    end = state.seconds + tuning.part_share * state.remaining
    for number, part in enumerate(parts):
        for other in parts:
            other.add_solution(state.incumbent.x)
        costs = [other.incumbent.objective for other in parts[number:]]
        spare = constant + sum(other.bound for other in parts[:number]) + sum(costs) - state.target
        gap = tuning.part_gap * spare / max(sum(map(abs, costs)), 1e-9)
        began, seconds = state.seconds, (end - state.seconds) / len(costs)
        own = state.child(
            mip_gap=max(gap, tuning.finest_part_gap * state.mip_gap),
            time_limit=None if state.time_limit is None else began + tuning.part_share * seconds,
            reserved=0.0,
            incumbent=part.incumbent,
            debug=state.debug and state.debug.on(part.problem, part.columns),
        )
        solve(part.problem, part.annotations(annotations), own, None)
        part.incumbent, part.bound = own.incumbent or part.incumbent, min(own.bound, own.objective)
        state.nodes += own.nodes
        state.raise_bound(constant + sum(other.bound for other in parts))
        _combine(root, parts, began + seconds)
        logger.debug(
            "Lagrangian part %d: %.8g, bound %.8g; incumbent %.8g at %.1f s",
            *(number, own.objective, part.bound, state.objective, state.seconds),
        )
        if state.done:
            return


def _parts(d: Decomposition, slope: np.ndarray, x: np.ndarray) -> tuple[list[LagrangianPart], float]:
    """The parts, if several hold investments, and the constant that the multipliers add to their costs."""
    problem, structure, y_problem = d.problem, d.structure, d.y_problem
    of_column, of_block = _part_numbers(d)
    if not 0 < of_column.max() < d.tuning.most_parts:
        return [], 0.0
    entries = y_problem.matrix.tocoo()
    first, last = np.full(entries.shape[0], of_column.max()), np.zeros(entries.shape[0], int)
    np.minimum.at(first, entries.row, of_column[entries.col])
    np.maximum.at(last, entries.row, of_column[entries.col])
    linking_rows = first < last
    multipliers = _multipliers(replace(y_problem, cost=slope), linking_rows, d.state)
    cost = problem.cost.copy()
    cost[structure.y_columns] -= multipliers @ y_problem.matrix
    dualised, at = replace(problem, cost=cost), np.flatnonzero(multipliers)
    parts = []
    for number in range(of_column.max() + 1):
        blocks = [structure.blocks[i] for i in np.flatnonzero(of_block == number)]
        rows = [structure.y_rows[~linking_rows & (last == number)], *(block.rows for block in blocks)]
        columns = np.sort(
            np.concatenate([structure.y_columns[of_column == number], *(b.columns for b in blocks)])
        )
        own = dualised.part(np.sort(np.concatenate(rows)), columns)
        parts.append(LagrangianPart(columns, own, Solution(x[columns], own.value(x[columns]))))
    return parts, problem.offset + multipliers[at] @ np.where(
        multipliers > 0, y_problem.row_lower, y_problem.row_upper
    )[at]


def _part_numbers(d: Decomposition) -> tuple[np.ndarray, np.ndarray]:
    """By first-stage column and by block. Blocks with a column in common are in one part.

    What has no investments of its own, or no block, joins the first.
    """
    blocks, y_problem = d.structure.blocks, d.y_problem
    ends = np.cumsum([0, *(len(block.coupled_columns) for block in blocks)])
    coupled_columns = np.concatenate([block.coupled_columns for block in blocks])
    links = sparse.csr_array(
        (np.ones(len(coupled_columns)), coupled_columns, ends), (len(blocks), len(y_problem.cost))
    )
    # Rows with no investment, such as a store's balance, are never dualised.
    held = abs(y_problem.matrix[np.flatnonzero(abs(y_problem.matrix) @ y_problem.integer == 0)])
    groups = sparse.vstack([links, held], format="csr")
    graph = sparse.block_array([[None, groups.T], [groups, None]])
    count, component = csgraph.connected_components(graph, directed=False)
    of_column, of_block = component[: len(y_problem.cost)], component[len(y_problem.cost) :][: len(blocks)]
    planned = np.intersect1d(of_column[y_problem.integer & (y_problem.lower < y_problem.upper)], of_block)
    number = np.zeros(count, int)
    number[planned] = np.arange(len(planned))
    return number[of_column], number[of_block]


def _multipliers(y_problem: Problem, linking_rows: np.ndarray, state: SolveState) -> np.ndarray:
    """The duals of the linking rows in the LP. Any multipliers of the right sign would give a bound."""
    room = state.tuning.linking_slack * linking_rows
    loosened = replace(y_problem, row_lower=y_problem.row_lower - room, row_upper=y_problem.row_upper + room)
    duals = LinearSolver(state).solve(loosened).duals
    if duals is None:
        return np.zeros(len(linking_rows))
    return duals * (linking_rows & np.isfinite(np.where(duals > 0, y_problem.row_lower, y_problem.row_upper)))


def _combine(root: RootResult, parts: list[LagrangianPart], until: float) -> None:
    """Search locally from the parts' own plans, once those are rounded to meet the precedences."""
    d, x = root.relaxation.d, np.zeros(len(root.relaxation.d.problem.cost))
    for part in parts:
        x[part.columns] = part.incumbent.x
    wanted = d.first_stage.rounded(x[d.structure.y_columns])
    for repair in (d.first_stage.round_up_precedences, d.first_stage.round_down_precedences):
        y = d.first_stage.completed(repair(wanted))
        if y is not None and not d.state.done and (y != d.incumbent_y).any():
            d.evaluate(y, hint=x)
            root.ils.local_search(Point(y, d.evaluate_fast(y)), until, d.tuning.pairs)
