"""Solve a block's LP with lazy constraints, through the few rows that matter for the plan at hand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.presolve.blocks import Block
from tnep_pp.solve.presolve.projection import ImpliedUpper, Projection
from tnep_pp.solve.presolve.singletons import SingletonRows
from tnep_pp.solve.problem import Annotations, Problem, SolverResult
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.tolerances import FEASIBILITY, ZERO_DUAL


class LazyLp:
    """Singleton rows act as bounds, absent devices are projected out, and other inequalities are lazy.

    The primal and dual solutions are those of the full block.
    """

    def __init__(self, block: Block, state: SolveState, perturbed: bool = True) -> None:
        own = block.own
        self._matrix, self._state, self._perturbed = own.matrix, state, perturbed
        self._projection = projection = Projection(own, block.coupling, block.auxiliary)
        self._singletons = SingletonRows(own.matrix, among=~projection.has_auxiliary)
        self._lazy = (np.diff(own.matrix.indptr) != 1) & ~projection.has_auxiliary
        #: The active rows, apart from those with auxiliaries.
        self._active = self._lazy & (own.row_lower == own.row_upper)
        #: Groups that stay open, because their projection onto bounds was not exact.
        self._stuck = np.zeros(projection.count + 1, bool)
        self._start_afresh()

    @staticmethod
    def for_full(problem: Problem, annotations: Annotations, state: SolveState) -> LazyLp:
        """For a problem that is not decomposed, in which a plan is fixed by bounds."""
        rows, columns = (np.arange(size) for size in problem.matrix.shape)
        coupling = sparse.csr_array((len(rows), 0))
        return LazyLp(
            Block(rows, columns, problem, coupling, annotations.auxiliary & ~annotations.first_stage), state
        )

    def _start_afresh(self) -> None:
        self._solver = LinearSolver(self._state, self._perturbed)
        self._rows, self._columns = np.empty(0, int), np.flatnonzero(~self._projection.is_auxiliary)
        self._loaded = np.zeros_like(self._stuck)
        self._is_loaded = np.zeros_like(self._active)
        self._part: sparse.csr_array | None = None

    def solve(self, problem: Problem, user: object = None) -> SolverResult:
        """`problem` has the block's matrix, and any costs and bounds. Each `user` has a basis of its own."""
        tuning = self._state.tuning
        projection = self._projection
        implied_upper = projection.implied_upper(problem)
        used = projection.in_use(implied_upper)
        used[projection.group_of_auxiliary[problem.lower[projection.auxiliaries] != 0]] = True
        idle_rows = (self._loaded & ~used & ~self._stuck)[projection.group_of_row[self._rows]].sum()
        if idle_rows > tuning.idle_rows + tuning.idle_share * len(self._rows):
            self._start_afresh()
        while True:
            is_open = used | self._stuck
            result = self._solve_active(problem, implied_upper, is_open, user)
            if result.x is not None:
                violated = problem.excess(result.x) > FEASIBILITY
            elif result.status == "unbounded":
                violated = np.ones_like(self._active)
            else:
                return result
            rows = violated & self._lazy & ~self._active
            groups = projection.group_of_row[violated & projection.has_auxiliary]
            if not rows.any() and is_open[groups].all():
                return result
            many = rows.sum() > tuning.many_violated * (self._lazy & ~self._active).sum()
            self._active |= self._lazy if many and len(self._rows) > tuning.large_rows else rows
            self._stuck[groups[~is_open[groups]]] = True

    def forget_bases(self) -> None:
        """Let each user start from the basis of the one before it."""
        self._solver.forget_bases()

    def _load(self, is_open: np.ndarray) -> sparse.csr_array:
        """New rows and columns go last, so that the solver keeps its basis."""
        projection, new = self._projection, is_open & ~self._loaded
        rows = np.flatnonzero((self._active | new[projection.group_of_row]) & ~self._is_loaded)
        if rows.size or self._part is None:
            self._rows = np.append(self._rows, rows)
            self._columns = np.append(
                self._columns, projection.auxiliaries[new[projection.group_of_auxiliary]]
            )
            self._is_loaded[rows] = True
            self._loaded |= new
            self._part = self._matrix[self._rows][:, self._columns]
            self._part_t = self._part.T
        return self._part

    def _solve_active(
        self, problem: Problem, implied_upper: ImpliedUpper, is_open: np.ndarray, user: object
    ) -> SolverResult:
        projection, matrix = self._projection, self._load(is_open)
        rows, columns = self._rows, self._columns
        lower, upper, low, high = self._singletons.bounds(problem)
        projected, defined = ~is_open[projection.group_of_defined], projection.defined
        least, most = projection.limits(implied_upper)
        gives_lower, gives_upper = projected & (least >= lower[defined]), projected & (most <= upper[defined])
        lower[defined[gives_lower]], upper[defined[gives_upper]] = least[gives_lower], most[gives_upper]
        upper[projection.auxiliaries[~is_open[projection.group_of_auxiliary]]] = 0
        if (lower > upper + FEASIBILITY).any():
            return SolverResult("infeasible")

        live = is_open[projection.group_of_row[rows]] | self._active[rows]
        limits = (
            np.where(live, problem.row_lower[rows], -np.inf),
            np.where(live, problem.row_upper[rows], np.inf),
        )
        box = np.minimum(lower, upper)[columns], upper[columns]
        result = self._solver.solve(
            Problem(matrix, *limits, *box, problem.cost[columns], problem.integer[columns], problem.offset),
            user,
        )
        if result.x is None or result.duals is None:
            return result
        x, duals, reduced = np.zeros(len(lower)), np.zeros(len(self._active)), np.zeros(len(lower))
        x[columns], duals[rows] = result.x, result.duals
        projection.postsolve_primal(x, implied_upper, is_open)
        reduced[columns] = problem.cost[columns] - self._part_t @ result.duals
        reduced[np.abs(reduced) < ZERO_DUAL] = 0

        # A column's reduced cost is the dual of whichever row gave it its active bound.
        implied_duals = reduced[defined] * np.where(reduced[defined] > 0, gives_lower, gives_upper)
        reduced[defined] -= implied_duals
        bounded = self._singletons.columns
        self._singletons.postsolve_dual(duals, reduced, low == lower[bounded], high == upper[bounded])
        projection.postsolve_dual(duals, implied_duals, implied_upper)
        return replace(result, x=x, duals=duals)
