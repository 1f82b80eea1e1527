"""The intact model with some post-contingency constraints appended, and one solve of it."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.formulations.terms import ABSENT, Terms
from tnep_pp.planning import solving
from tnep_pp.planning.model.building import Built
from tnep_pp.planning.model.matrix import ModelMatrix
from tnep_pp.security.limits import Limits
from tnep_pp.security.rows import Addition
from tnep_pp.security.symbols import Symbol, Symbols
from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.backends.highs import solve_milp
from tnep_pp.solve.debug_solution import DebugSolution
from tnep_pp.solve.problem import Annotations, Problem, widened
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.tolerances import MIP_FEASIBILITY, ZERO_DUAL


@dataclass(frozen=True)
class SecurePoint:
    """A solution of the intact model under some limits. It need not be secure."""

    solution: Solution
    #: No solution under the same bounds and limits costs less.
    bound: float
    #: By column: what the appended rows take from its reduced cost.
    dual_offset: np.ndarray
    #: The limits that bind, and their duals, which are NaN if the solve gave none.
    binding: Limits
    duals: np.ndarray
    #: Pairs of a case and a branch: the flow through its TCSC is held at 0, and would gain by a flip.
    stopped: np.ndarray


class SecureModel:
    def __init__(self, built: Built, method: str) -> None:
        self.matrix, self.method, self.grid = built.matrix, method, built.grid
        self.problem, self.annotations = built.matrix.problem, built.matrix.annotations
        self.symbols = Symbols(built.grid, built.matrix.columns, len(self.problem.cost))
        #: By kind of investment: its columns by time and branch, or -1.
        self.units = {kind: self._columns(terms) for kind, terms in built.grid.built.items()}

    def _columns(self, terms: Terms) -> np.ndarray:
        labels = terms.stacked(self.grid.shape)[1].max(axis=-1).reshape(self.symbols.shape)
        return np.where(labels == ABSENT, -1, self.matrix.columns(np.maximum(labels, 0)))

    def investments(self, *kinds: str, where: np.ndarray | bool = True) -> np.ndarray:
        """By column: it is an investment of these kinds, or of any, on these branches."""
        columns = np.concatenate(
            [np.where(where, self.units[kind], -1).ravel() for kind in kinds or self.units]
        )
        return np.bincount(columns[columns >= 0], minlength=len(self.problem.cost)) > 0

    def has_choice(self, problem: Problem) -> bool:
        return bool((problem.lower < problem.upper)[self.investments()].any())

    def fixed(self, plan: np.ndarray) -> Problem:
        """The intact problem with the investments of this solution."""
        given = self.investments()
        return self.problem.fixed(given, np.round(plan[given]))

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        """By time and by column, the independent components under a fixed plan; else -1."""
        problem, (times, count) = self.problem, self.symbols.shape
        fixed = self.investments() | (self.annotations.first_stage & (problem.lower == problem.upper))
        product = self._columns(self.grid.upgrades_with_device)
        fixed[product[product >= 0]] = True
        by_time = sparse.kron(sparse.eye_array(times), np.ones((1, count)), format="csr")
        flows = by_time @ self.symbols.matrix[Symbol.FLOW * times * count :][: times * count]
        linking_rows = sparse.vstack([flows, problem.matrix], format="csr")[:, ~fixed]
        graph = sparse.block_array([[None, linking_rows], [sparse.csr_array(linking_rows.shape[::-1]), None]])
        _, part = csgraph.connected_components(graph, directed=False)
        by_column = np.full(len(fixed), -1)
        by_column[~fixed] = part[linking_rows.shape[0] :]
        return part[:times], by_column

    def tied_to(self, times: np.ndarray) -> np.ndarray:
        """By time: under a fixed plan, it must be solved again when these are."""
        return np.isin(self._parts[0], self._parts[0][times])

    def solve(
        self,
        problem: Problem,
        limits: Limits,
        rows: Addition,
        state: SolveState,
        report: Callable[[float, float, float], None],
        guess: np.ndarray | None = None,
    ) -> SecurePoint:
        """`problem` is the intact one, with any bounds. `rows` are written for `limits`."""
        matrix = _appended(self.matrix, problem, self.annotations, rows)
        state.debug = state.debug and extended(state.debug, problem, rows)
        if guess is not None:
            guess = np.append(guess, np.full(len(rows.owner), np.nan))
        _, solution = solving.solve(matrix, state, self.method, guess, report)
        return _point(problem, limits, rows, solution, state.bound)

    def solve_again(
        self,
        problem: Problem,
        limits: Limits,
        rows: Addition,
        state: SolveState,
        report: Callable[[float, float, float], None],
        last: SecurePoint,
        times: np.ndarray,
    ) -> SecurePoint:
        """Under the same fixed plan as `last`, and only at these times, which `tied_to` gave."""
        by_time, by_column = self._parts
        kept = (by_column < 0) | np.isin(by_column, by_time[times])
        kept_rows = abs(problem.matrix) @ ~kept == 0
        part = problem.part(kept_rows, kept)
        rows = replace(
            rows,
            matrix=rows.matrix[:, np.append(kept, np.ones(len(rows.owner), bool))],
            owner=_renumbered(rows.owner, kept),
        )
        annotations = replace(self.annotations, orbits=[]).part(np.flatnonzero(kept))
        matrix = _appended(self.matrix, part, annotations, rows)
        _, solution = solving.solve(matrix, state, self.method, None, report)
        new = _point(part, limits, rows, solution, state.bound)

        x, dual_offset, duals = last.solution.x.copy(), last.dual_offset.copy(), None
        x[kept], dual_offset[kept] = new.solution.x, new.dual_offset
        if last.solution.duals is not None and new.solution.duals is not None:
            duals = last.solution.duals.copy()
            duals[kept_rows] = new.solution.duals
        gap = sum(max(0.0, point.solution.objective - point.bound) for point in (last, new))
        others = ~times[self.symbols.outages.time(last.binding.state)]
        binding, limit_duals = last.binding[others] + new.binding, np.append(last.duals[others], new.duals)
        still = ~times[self.symbols.outages.time(last.stopped[:, 0])]
        stopped = np.vstack([last.stopped[still], new.stopped])
        full = Solution(x, problem.value(x), duals)
        return SecurePoint(full, full.objective - gap, dual_offset, binding, limit_duals, stopped)

    def dualised(self, point: SecurePoint) -> ModelMatrix:
        """The intact matrix with the appended rows moved into its costs, so that the point's duals fit."""
        matrix, problem = copy.copy(self.matrix), self.problem
        offset = problem.offset + float(point.dual_offset @ point.solution.x)
        matrix.problem = replace(problem, cost=problem.cost - point.dual_offset, offset=offset)
        return matrix


def with_addition(problem: Problem, rows: Addition) -> Problem:
    is_direction = rows.owner >= 0
    return Problem(
        sparse.vstack([widened(problem.matrix, rows.matrix.shape[1]), rows.matrix], format="csr"),
        np.append(problem.row_lower, np.full(len(rows.upper), -np.inf)),
        np.append(problem.row_upper, rows.upper),
        np.append(problem.lower, np.where(is_direction, 0, -np.inf)),
        np.append(problem.upper, np.where(is_direction, 1, np.inf)),
        np.append(problem.cost, np.zeros(len(is_direction))),
        np.append(problem.integer, is_direction),
        problem.offset,
    )


def extended(debug: DebugSolution, problem: Problem, rows: Addition) -> DebugSolution:
    """With values for the appended columns. There must be some, if the rows hold for every secure plan."""
    full, (height, width) = with_addition(problem, rows), problem.matrix.shape
    own = full.part(slice(height, None), slice(None)).fixed(np.arange(width), debug.x)
    x = solve_milp(MilpCall(replace(own, row_upper=own.row_upper + MIP_FEASIBILITY), 1.0), SolveState()).x
    debug.require("limit after an outage", x is not None)
    return replace(debug, problem=full, x=np.asarray(x))


def _appended(intact: ModelMatrix, problem: Problem, annotations: Annotations, rows: Addition) -> ModelMatrix:
    matrix, size, is_direction = copy.copy(intact), rows.matrix.shape[1], rows.owner >= 0
    matrix.problem = with_addition(problem, rows)
    at = np.flatnonzero(is_direction)
    owners = sparse.csr_array((np.ones(len(at)), (at, rows.owner[at])), (len(is_direction), size))
    no = np.zeros(len(is_direction), bool)
    matrix.annotations = replace(
        annotations,
        first_stage=np.append(annotations.first_stage, no),
        direction=np.append(annotations.direction, is_direction),
        direction_owners=sparse.vstack([widened(annotations.direction_owners, size), owners], format="csr"),
        direction_flows=np.append(annotations.direction_flows, np.full(len(no), -1)),
        preferred=np.append(annotations.preferred, no),
        # The limits held so far need not treat identical circuits alike.
        orbits=[] if len(rows.upper) else annotations.orbits,
    )
    return matrix


def _renumbered(columns: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return np.where(columns >= 0, (np.cumsum(kept) - 1)[columns], -1)


def _point(problem: Problem, limits: Limits, rows: Addition, solution: Solution, bound: float) -> SecurePoint:
    height, width = problem.matrix.shape
    tight = rows.matrix @ solution.x > rows.upper - 1e-6
    if solution.duals is None:
        duals, dual_offset, limit_duals = None, np.zeros(width), np.where(tight, np.nan, 0.0)
    else:
        duals, limit_duals = solution.duals[:height], np.abs(solution.duals[height:])
        dual_offset = (solution.duals[height:] @ rows.matrix)[:width]
    binds = ~(limit_duals <= ZERO_DUAL) & (rows.limit >= 0)
    own = Solution(solution.x[:width], solution.objective, duals)
    pairs = rows.directed[:, :2]
    stopped = tight[pairs].all(axis=1) & (limit_duals[pairs] > ZERO_DUAL).all(axis=1)
    return SecurePoint(
        own, bound, dual_offset, limits[rows.limit[binds]], limit_duals[binds], rows.directed[stopped, 2:]
    )
