"""The node LP: a relaxation whose cuts and bounds change, and whose simplex tableau can be read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from tnep_pp.solve.backends.highs import DEVEX, load, new_highs, stop_if_over
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.tolerances import FEASIBILITY

_Model = highspy.HighsModelStatus
#: Pivots between looks at the clock, and how many such runs a solve may take.
POLL_PIVOTS, MOST_POLLS = 500, 100


@dataclass(frozen=True)
class CutRows:
    """matrix @ x >= lower"""

    matrix: sparse.csr_array
    lower: np.ndarray


@dataclass(frozen=True)
class NodeSolution:
    """The optimum of a node LP, with the bounds, cuts and basis that restore it."""

    cost: float
    #: The integer columns' values and bounds.
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cuts: CutRows
    basis: Any


@dataclass(frozen=True)
class TableauRows:
    """The tableau at an optimum. Its variables are the columns, and then each row's activity."""

    matrix: sparse.csr_array
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    reduced_costs: np.ndarray
    integer: np.ndarray
    is_basic: np.ndarray
    #: The basic integer columns, and for each the multipliers of the rows that give it in terms of the rest.
    columns: np.ndarray
    multipliers: np.ndarray


class NodeLpError(Exception):
    """Time ran out, or the solver gave no answer."""


def presolved(problem: Problem, seconds: float) -> Problem:
    """A smaller problem with the same optimum, but other columns. On dense rows that can take too long."""
    h = new_highs({"threads": 1, "time_limit": float(seconds)})
    load(h, problem)
    h.presolve()
    if h.getModelPresolveStatus() != highspy.HighsPresolveStatus.kReduced:
        return problem
    lp = h.getPresolvedLp()
    entries = lp.a_matrix_
    layout = sparse.csc_array if entries.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    matrix = layout((entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_))
    integer = np.zeros(lp.num_col_, bool)
    integer[[i for i, kind in enumerate(lp.integrality_) if kind == highspy.HighsVarType.kInteger]] = True
    row_lower, row_upper, lower, upper, cost = map(
        np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_, lp.col_cost_)
    )
    return Problem(sparse.csr_array(matrix), row_lower, row_upper, lower, upper, cost, integer, lp.offset_)


class NodeLp:
    """Each method that solves returns None if the programme is infeasible."""

    def __init__(self, problem: Problem, state: SolveState) -> None:
        self.problem, self._state = problem, state
        self.integers = np.flatnonzero(problem.integer).astype(np.int32)
        self._h = new_highs({"threads": 1, "presolve": "off", "simplex_dual_edge_weight_strategy": DEVEX})
        self._h.cbIpmInterrupt.subscribe(partial(stop_if_over, state))
        self._height = problem.matrix.shape[0]
        self._cuts = CutRows(sparse.csr_array((0, len(problem.cost))), np.empty(0))
        self._lower = np.ceil(problem.lower[self.integers] - FEASIBILITY)
        self._upper = np.floor(problem.upper[self.integers] + FEASIBILITY)
        load(self._h, problem.relaxed())
        self._bound(self._lower, self._upper)

    def root(self) -> NodeSolution | None:
        if self._height > self._state.tuning.large_rows:
            self._h.setOptionValue("solver", "ipm")
            self._h.setOptionValue("time_limit", float(self._state.remaining))
            self._h.run()
        self._h.setOptionValue("solver", "simplex")
        return self._solve(is_cold=self._height <= self._state.tuning.large_rows)

    def within(self, start: NodeSolution, lower: np.ndarray, upper: np.ndarray) -> NodeSolution | None:
        """The optimum under the cuts of `start`, and these bounds on the integer columns."""
        if start.cuts is not self._cuts:
            self._drop(np.ones(len(self._cuts.lower), bool))
            self._add(start.cuts)
            self._cuts = start.cuts
        self._bound(lower, upper)
        self._h.setBasis(start.basis)
        return self._solve()

    def with_cuts(self, cuts: CutRows) -> NodeSolution | None:
        """Add them to the programme that was solved last. Then cuts that do not bind are dropped."""
        self._add(cuts)
        if self._solve() is None:
            return None
        statuses = self._h.getBasis().row_status[self._height :]
        self._drop(np.array([status == highspy.HighsBasisStatus.kBasic for status in statuses]))
        return self._solve()

    def tableau_rows(self) -> TableauRows:
        """The rows of the most fractional basic integers, in the programme that was solved last."""
        h, problem = self._h, self.problem.with_rows(self._cuts.matrix, self._cuts.lower)
        solution, width = h.getSolution(), len(problem.cost)
        status, listed = h.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            raise NodeLpError
        basic = np.where(listed >= 0, listed, width - listed - 1)
        integer = np.append(problem.integer, np.zeros(len(basic), bool))
        lower = np.append(problem.lower, problem.row_lower)
        upper = np.append(problem.upper, problem.row_upper)
        lower[self.integers], upper[self.integers] = self._lower, self._upper
        values = np.append(solution.col_value, solution.row_value)
        at = np.flatnonzero(integer[basic])
        at = at[
            np.argsort(np.abs(values[basic[at]] % 1 - 0.5), kind="stable")[: self._state.tuning.gomory_rows]
        ]
        multipliers = np.reshape([h.getBasisInverseRow(int(i))[1] for i in at], (len(at), len(basic)))
        reduced, is_basic = np.append(solution.col_dual, solution.row_dual), np.zeros(len(values), bool)
        is_basic[basic] = True
        return TableauRows(
            problem.matrix, values, lower, upper, reduced, integer, is_basic, basic[at], multipliers
        )

    def _bound(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._h.changeColsBounds(len(lower), self.integers, lower, upper)
        self._lower, self._upper = lower, upper

    def _add(self, cuts: CutRows) -> None:
        new, old = cuts.matrix, self._cuts
        starts, columns = new.indptr.astype(np.int32), new.indices.astype(np.int32)
        upper = np.full(len(cuts.lower), np.inf)
        status = self._h.addRows(len(upper), cuts.lower, upper, new.nnz, starts, columns, new.data)
        if status == highspy.HighsStatus.kError:
            raise NodeLpError
        self._cuts = CutRows(sparse.vstack([old.matrix, new], format="csr"), np.append(old.lower, cuts.lower))

    def _drop(self, chosen: np.ndarray) -> None:
        rows = (self._height + np.flatnonzero(chosen)).astype(np.int32)
        self._h.deleteRows(len(rows), rows)
        self._cuts = CutRows(self._cuts.matrix[np.flatnonzero(~chosen)], self._cuts.lower[~chosen])

    def _solve(self, is_cold: bool = False) -> NodeSolution | None:
        """In runs of a few pivots, to notice a stop. A callback would wait for the interpreter at each."""
        h = self._h
        h.setOptionValue("simplex_iteration_limit", 2**31 - 1 if is_cold else POLL_PIVOTS)
        for _ in range(MOST_POLLS):
            if self._state.done:
                break
            h.setOptionValue("time_limit", h.getRunTime() + self._state.remaining)
            h.run()
            if h.getModelStatus() == _Model.kInfeasible:
                return None
            if h.getModelStatus() == _Model.kOptimal:
                values = np.array(h.getSolution().col_value)[self.integers]
                cost = h.getInfo().objective_function_value
                return NodeSolution(cost, values, self._lower, self._upper, self._cuts, h.getBasis())
            if h.getModelStatus() != _Model.kIterationLimit:
                break
        raise NodeLpError(h.modelStatusToString(h.getModelStatus()))
