"""The intact model with some limits after outages appended, and one solve of it."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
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
from tnep_pp.solve.backends.call import Task
from tnep_pp.solve.backends.highs import solve_milp
from tnep_pp.solve.debug_solution import DebugSolution
from tnep_pp.solve.problem import Problem, Roles, widened
from tnep_pp.solve.state import Search, Solution
from tnep_pp.solve.tuning import BROKEN_IN_MASTER

_PRICED = 1e-9
_SMALL_ROWS = 1000


@dataclass(frozen=True)
class Point:
    """A solution of the intact model under some limits. It need not be secure."""

    solution: Solution
    #: No solution under the same bounds and limits costs less.
    bound: float
    #: By column: what the appended rows take from its reduced cost.
    pull: np.ndarray
    #: The limits that bind, and their prices, which are NaN if the solve gave none.
    binding: Limits
    prices: np.ndarray
    #: Rows of a state and a branch: the flow through its TCSC is held at 0, and would gain by turning round.
    stopped: np.ndarray


class SecureModel:
    def __init__(self, built: Built, method: str) -> None:
        self.matrix, self.method, self.grid = built.matrix, method, built.grid
        self.problem, self.roles = built.matrix.problem, built.matrix.roles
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

    @property
    def is_small(self) -> bool:
        """Whether a rough solve would cost about as much as an exact one."""
        return self.problem.matrix.shape[0] <= _SMALL_ROWS

    def has_choice(self, problem: Problem) -> bool:
        return bool((problem.lower < problem.upper)[self.investments()].any())

    def fixed(self, plan: np.ndarray) -> Problem:
        """The intact problem with the investments of this solution."""
        given = self.investments()
        return self.problem.fixed(given, np.round(plan[given]))

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        """By time and by column, the parts that have no hold on each other under a fixed plan; else -1."""
        problem, (times, count) = self.problem, self.symbols.shape
        settled = self.investments() | (self.roles.shared & (problem.lower == problem.upper))
        product = self._columns(self.grid.upgrades_with_device)
        settled[product[product >= 0]] = True
        by_time = sparse.kron(sparse.eye_array(times), np.ones((1, count)), format="csr")
        flows = by_time @ self.symbols.matrix[Symbol.FLOW * times * count :][: times * count]
        ties = sparse.vstack([flows, problem.matrix], format="csr")[:, ~settled]
        graph = sparse.block_array([[None, ties], [sparse.csr_array(ties.shape[::-1]), None]])
        _, part = csgraph.connected_components(graph, directed=False)
        by_column = np.full(len(settled), -1)
        by_column[~settled] = part[ties.shape[0] :]
        return part[:times], by_column

    def tied_to(self, times: np.ndarray) -> np.ndarray:
        """By time: under a fixed plan, it must be solved again when these are."""
        return np.isin(self._parts[0], self._parts[0][times])

    def solve(
        self,
        problem: Problem,
        limits: Limits,
        rows: Addition,
        search: Search,
        report: Callable[[float, float, float], None],
        guess: np.ndarray | None = None,
    ) -> Point:
        """`problem` is the intact one, with any bounds. `rows` are written for `limits`."""
        matrix = _appended(self.matrix, problem, self.roles, rows)
        search.debug = search.debug and extended(search.debug, problem, rows)
        if guess is not None:
            guess = np.append(guess, np.full(len(rows.owner), np.nan))
        _, solution = solving.solve(matrix, search, self.method, guess, report)
        return _point(problem, limits, rows, solution, search.bound)

    def solve_again(
        self,
        problem: Problem,
        limits: Limits,
        rows: Addition,
        search: Search,
        report: Callable[[float, float, float], None],
        last: Point,
        times: np.ndarray,
    ) -> Point:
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
        matrix = _appended(self.matrix, part, _restricted(self.roles, kept), rows)
        _, solution = solving.solve(matrix, search, self.method, None, report)
        new = _point(part, limits, rows, solution, search.bound)

        x, pull, duals = last.solution.x.copy(), last.pull.copy(), None
        x[kept], pull[kept] = new.solution.x, new.pull
        if last.solution.duals is not None and new.solution.duals is not None:
            duals = last.solution.duals.copy()
            duals[kept_rows] = new.solution.duals
        doubt = sum(max(0.0, point.solution.objective - point.bound) for point in (last, new))
        others = ~times[self.symbols.outages.time(last.binding.state)]
        binding, prices = last.binding[others] + new.binding, np.append(last.prices[others], new.prices)
        still = ~times[self.symbols.outages.time(last.stopped[:, 0])]
        stopped = np.vstack([last.stopped[still], new.stopped])
        whole = Solution(x, problem.value(x), duals)
        return Point(whole, whole.objective - doubt, pull, binding, prices, stopped)

    def priced(self, point: Point) -> ModelMatrix:
        """The intact matrix with the appended rows moved into its costs, so that the point's duals fit."""
        matrix, problem = copy.copy(self.matrix), self.problem
        offset = problem.offset + float(point.pull @ point.solution.x)
        matrix.problem = replace(problem, cost=problem.cost - point.pull, offset=offset)
        return matrix


def with_addition(problem: Problem, rows: Addition) -> Problem:
    is_sign = rows.owner >= 0
    return Problem(
        sparse.vstack([widened(problem.matrix, rows.matrix.shape[1]), rows.matrix], format="csr"),
        np.append(problem.row_lower, np.full(len(rows.upper), -np.inf)),
        np.append(problem.row_upper, rows.upper),
        np.append(problem.lower, np.where(is_sign, 0, -np.inf)),
        np.append(problem.upper, np.where(is_sign, 1, np.inf)),
        np.append(problem.cost, np.zeros(len(is_sign))),
        np.append(problem.integer, is_sign),
        problem.offset,
    )


def extended(debug: DebugSolution, problem: Problem, rows: Addition) -> DebugSolution:
    """With values for the appended columns. There must be some, if the rows hold for every secure plan."""
    whole, (height, width) = with_addition(problem, rows), problem.matrix.shape
    own = whole.part(slice(height, None), slice(None)).fixed(np.arange(width), debug.x)
    x = solve_milp(Task(replace(own, row_upper=own.row_upper + BROKEN_IN_MASTER), 1.0), Search()).x
    debug.require("limit after an outage", x is not None)
    return replace(debug, problem=whole, x=np.asarray(x))


def _appended(intact: ModelMatrix, problem: Problem, roles: Roles, rows: Addition) -> ModelMatrix:
    matrix, size, is_sign = copy.copy(intact), rows.matrix.shape[1], rows.owner >= 0
    matrix.problem = with_addition(problem, rows)
    at = np.flatnonzero(is_sign)
    owners = sparse.csr_array((np.ones(len(at)), (at, rows.owner[at])), (len(is_sign), size))
    no = np.zeros(len(is_sign), bool)
    matrix.roles = replace(
        roles,
        shared=np.append(roles.shared, no),
        sign=np.append(roles.sign, is_sign),
        sign_owners=sparse.vstack([widened(roles.sign_owners, size), owners], format="csr"),
        sign_flows=np.append(roles.sign_flows, np.full(len(no), -1)),
        preferred=np.append(roles.preferred, no),
        # The limits held so far need not treat identical circuits alike.
        twins=[] if len(rows.upper) else roles.twins,
    )
    return matrix


def _renumbered(columns: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return np.where(columns >= 0, (np.cumsum(kept) - 1)[columns], -1)


def _restricted(roles: Roles, kept: np.ndarray) -> Roles:
    arrays = {field.name: getattr(roles, field.name) for field in fields(roles)}
    by_column = {name: a[kept] for name, a in arrays.items() if getattr(a, "shape", None) == kept.shape}
    by_column["sign_flows"] = _renumbered(by_column["sign_flows"], kept)
    return replace(roles, **by_column, sign_owners=roles.sign_owners[kept][:, kept], twins=[])


def _point(problem: Problem, limits: Limits, rows: Addition, solution: Solution, bound: float) -> Point:
    height, width = problem.matrix.shape
    tight = rows.matrix @ solution.x > rows.upper - 1e-6
    if solution.duals is None:
        duals, pull, prices = None, np.zeros(width), np.where(tight, np.nan, 0.0)
    else:
        duals, prices = solution.duals[:height], np.abs(solution.duals[height:])
        pull = (solution.duals[height:] @ rows.matrix)[:width]
    binds = ~(prices <= _PRICED) & (rows.limit >= 0)
    own = Solution(solution.x[:width], solution.objective, duals)
    pairs = rows.directed[:, :2]
    stopped = tight[pairs].all(axis=1) & (prices[pairs] > _PRICED).all(axis=1)
    return Point(own, bound, pull, limits[rows.limit[binds]], prices[binds], rows.directed[stopped, 2:])
