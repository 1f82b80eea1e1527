"""Solve a block's linear programme through the small part of it that matters for the plan at hand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from tnep_pp.solve import tuning
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.presolve.blocks import Block
from tnep_pp.solve.presolve.projection import Caps, Folding
from tnep_pp.solve.problem import Outcome, Problem, Roles
from tnep_pp.solve.state import Search


class CompactSolver:
    """Rows of one column act as bounds, absent devices are folded, and other inequalities join once broken.

    The solution and its prices are those of the whole block.
    """

    def __init__(self, block: Block, search: Search, perturbed: bool = True) -> None:
        own = block.own
        self._matrix, self._search, self._perturbed = own.matrix, search, perturbed
        self._folding = folding = Folding(own, block.link, block.helper)
        single = (np.diff(own.matrix.indptr) == 1) & ~folding.has_part
        self._single = np.flatnonzero(single)
        entry = own.matrix.indptr[self._single]
        self._bounded, self._weights = own.matrix.indices[entry], own.matrix.data[entry]
        self._lazy = ~single & ~folding.has_part
        #: Rows outside fibres that the linear programme holds.
        self._wanted = self._lazy & (own.row_lower == own.row_upper)
        #: Fibres that stay open, because their bounds did not tell all.
        self._stuck = np.zeros(folding.count + 1, bool)
        self._start_afresh()

    @staticmethod
    def for_whole(problem: Problem, roles: Roles, search: Search) -> CompactSolver:
        """For a problem that is not split, in which a plan is fixed by bounds."""
        rows, columns = (np.arange(size) for size in problem.matrix.shape)
        link = sparse.csr_array((len(rows), 0))
        return CompactSolver(Block(rows, columns, problem, link, roles.helper & ~roles.shared), search)

    def _start_afresh(self) -> None:
        self._solver = LinearSolver(self._search, self._perturbed)
        self._rows, self._columns = np.empty(0, int), np.flatnonzero(~self._folding.is_part)
        self._loaded = np.zeros_like(self._stuck)
        self._held = np.zeros_like(self._wanted)
        self._part: sparse.csr_array | None = None

    def solve(self, problem: Problem, user: object = None) -> Outcome:
        """`problem` has the block's matrix, and any costs and bounds. Each `user` has a basis of its own."""
        folding = self._folding
        caps = folding.caps(problem)
        used = folding.in_use(caps)
        used[folding.fibre_of_part[problem.lower[folding.parts] != 0]] = True
        idle_rows = (self._loaded & ~used & ~self._stuck)[folding.fibre_of_row[self._rows]].sum()
        if idle_rows > tuning.IDLE_ROWS + tuning.IDLE_SHARE * len(self._rows):
            self._start_afresh()
        while True:
            is_open = used | self._stuck
            outcome = self._solve_compact(problem, caps, is_open, user)
            if outcome.x is not None:
                broken = problem.excess(outcome.x) > tuning.BROKEN_ROW
            elif outcome.status == "unbounded":
                broken = np.ones_like(self._wanted)
            else:
                return outcome
            rows = broken & self._lazy & ~self._wanted
            fibres = folding.fibre_of_row[broken & folding.has_part]
            if not rows.any() and is_open[fibres].all():
                return outcome
            many = rows.sum() > tuning.MANY_BROKEN * (self._lazy & ~self._wanted).sum()
            self._wanted |= self._lazy if many and len(self._rows) > tuning.LARGE_ROWS else rows
            self._stuck[fibres[~is_open[fibres]]] = True

    def forget_bases(self) -> None:
        """Let each user start from the basis of the one before it."""
        self._solver.forget_bases()

    def _load(self, is_open: np.ndarray) -> sparse.csr_array:
        """New rows and columns go last, so that the solver keeps its basis."""
        folding, new = self._folding, is_open & ~self._loaded
        rows = np.flatnonzero((self._wanted | new[folding.fibre_of_row]) & ~self._held)
        if rows.size or self._part is None:
            self._rows = np.append(self._rows, rows)
            self._columns = np.append(self._columns, folding.parts[new[folding.fibre_of_part]])
            self._held[rows] = True
            self._loaded |= new
            self._part = self._matrix[self._rows][:, self._columns]
            self._part_t = self._part.T
        return self._part

    def _solve_compact(self, problem: Problem, caps: Caps, is_open: np.ndarray, user: object) -> Outcome:
        folding, matrix = self._folding, self._load(is_open)
        rows, columns = self._rows, self._columns
        lower, upper = problem.lower.copy(), problem.upper.copy()
        ends = [limit[self._single] / self._weights for limit in (problem.row_lower, problem.row_upper)]
        low, high = np.minimum(*ends), np.maximum(*ends)
        np.maximum.at(lower, self._bounded, low)
        np.minimum.at(upper, self._bounded, high)
        folded, defined = ~is_open[folding.fibre_of_defined], folding.defined
        least, most = folding.limits(caps)
        gives_lower, gives_upper = folded & (least >= lower[defined]), folded & (most <= upper[defined])
        lower[defined[gives_lower]], upper[defined[gives_upper]] = least[gives_lower], most[gives_upper]
        upper[folding.parts[~is_open[folding.fibre_of_part]]] = 0
        if (lower > upper + tuning.BROKEN_ROW).any():
            return Outcome("infeasible")

        live = is_open[folding.fibre_of_row[rows]] | self._wanted[rows]
        limits = (
            np.where(live, problem.row_lower[rows], -np.inf),
            np.where(live, problem.row_upper[rows], np.inf),
        )
        box = np.minimum(lower, upper)[columns], upper[columns]
        outcome = self._solver.solve(
            Problem(matrix, *limits, *box, problem.cost[columns], problem.integer[columns], problem.offset),
            user,
        )
        if outcome.x is None or outcome.duals is None:
            return outcome
        x, duals, reduced = np.zeros(len(lower)), np.zeros(len(self._wanted)), np.zeros(len(lower))
        x[columns], duals[rows] = outcome.x, outcome.duals
        folding.fill(x, caps, is_open)
        reduced[columns] = problem.cost[columns] - self._part_t @ outcome.duals
        reduced[np.abs(reduced) < tuning.NO_PRICE] = 0

        # A column's reduced cost is the price of whatever gave it the bound that it rests on.
        prices = reduced[defined] * np.where(reduced[defined] > 0, gives_lower, gives_upper)
        reduced[defined] -= prices
        price = reduced[self._bounded]
        rests = np.where(price > 0, low == lower[self._bounded], high == upper[self._bounded])
        binding = np.flatnonzero(rests & (price != 0))
        first = binding[np.unique(self._bounded[binding], return_index=True)[1]]
        duals[self._single[first]] = price[first] / self._weights[first]
        folding.lift(duals, prices, caps)
        return replace(outcome, x=x, duals=duals)
