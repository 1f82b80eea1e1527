"""The first-stage feasible set, and the structure that the subproblems' rows give to its columns."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve.presolve.blocks import Block, BlockStructure
from tnep_pp.solve.presolve.singletons import SingletonRows
from tnep_pp.solve.problem import Annotations, Problem
from tnep_pp.solve.tolerances import FEASIBILITY

#: A row with up to this many investments concerns one branch. Longer ones are rules, such as a budget.
LOCAL_ROW = 4


class FirstStage:
    def __init__(self, problem: Problem, annotations: Annotations, structure: BlockStructure) -> None:
        self.problem = y_problem = problem.part(structure.y_rows, structure.y_columns)
        #: As in the annotations, but as positions among the first-stage columns.
        self.orbits = [np.searchsorted(structure.y_columns, columns) for columns in annotations.orbits]
        self.owner_matrix = _owner_matrix(y_problem)
        owned = np.diff(self.owner_matrix.indptr) > 0
        #: Continuous columns that the integer ones leave free: capacities, and the dispatch of storage.
        self.free = (
            ~y_problem.integer
            & ~owned
            & ~annotations.auxiliary[structure.y_columns]
            & (y_problem.lower < y_problem.upper)
        )
        #: The indicator variables of variable upper bounds: devices and new circuits.
        self.is_indicator = np.zeros(len(y_problem.cost), bool)
        for block in structure.blocks:
            self.is_indicator[block.coupling[np.flatnonzero(self.vub_rows(block))].indices] = True
        self.free &= ~self.is_indicator

        entries = np.diff(y_problem.matrix[:, np.flatnonzero(y_problem.integer)].indptr)
        #: The rows over many investments, such as a budget. The other rows link those of one branch.
        self.rules = y_problem.part(np.flatnonzero(entries > LOCAL_ROW), slice(None))
        local = abs(y_problem.matrix[np.flatnonzero((entries > 0) & (entries <= LOCAL_ROW))])
        self.branch = csgraph.connected_components(local.T @ local, directed=False)[1]

        self._successors, self._predecessors = _precedences(y_problem)

        self._singletons = SingletonRows(y_problem.matrix, ~y_problem.integer)
        self._singleton_matrix = y_problem.matrix[self._singletons.rows]

    def vub_rows(self, block: Block) -> np.ndarray:
        """The variable upper bound rows, which hold second-stage columns at 0 until an investment is made."""
        coupling, own = block.coupling, block.own
        one_owner = np.diff((abs(coupling) @ self.owner_matrix).tocsr().indptr) == 1
        all_owned = abs(coupling) @ (np.diff(self.owner_matrix.indptr) == 0) == 0
        only_helps = coupling.maximum(0).sum(axis=1) == 0
        return (own.row_upper == 0) & np.isinf(own.row_lower) & one_owner & all_owned & only_helps

    def first_vub_rows(self, block: Block) -> np.ndarray:
        """The first such row of each investment. Without one, the block would use the investment for free."""
        rows = np.flatnonzero(self.vub_rows(block))
        owners = (abs(block.coupling[rows]) @ self.owner_matrix).tocsr().indices
        return np.isin(np.arange(len(block.rows)), rows[np.unique(owners, return_index=True)[1]])

    def round_up_precedences(self, y: np.ndarray) -> np.ndarray:
        """Raise `y` to meet the precedence constraints, such as that a line stays built in later periods."""
        y = y.copy()
        while (y[self._successors] > y[self._predecessors]).any():
            np.maximum.at(y, self._predecessors, y[self._successors])
        return y

    def round_down_precedences(self, y: np.ndarray) -> np.ndarray:
        """Lower `y` to meet the precedence constraints."""
        y = y.copy()
        while (y[self._successors] > y[self._predecessors]).any():
            np.minimum.at(y, self._successors, y[self._predecessors])
        return y

    def rounded(self, y: np.ndarray) -> np.ndarray:
        return self.with_products(np.where(self.problem.integer, np.round(y), y))

    def with_products(self, y: np.ndarray) -> np.ndarray:
        """`y` with the columns that its integers determine, such as the product of two."""
        integers = np.where(self.problem.integer, y, 0.0)
        lower, upper, *_ = self._singletons.bounds(self.problem, self._singleton_matrix @ integers)
        return np.where(self.problem.integer, integers, np.clip(y, lower, upper)) + 0.0

    def allows(self, y: np.ndarray) -> bool:
        y_problem = self.problem
        outside = np.concatenate([y_problem.excess(y), y_problem.lower - y, y - y_problem.upper])
        return bool(outside.max(initial=0) <= FEASIBILITY)

    def completed(self, y: np.ndarray) -> np.ndarray | None:
        """The rounded point, or None if it violates a first-stage row."""
        y = self.rounded(y)
        return y if self.allows(y) else None


def _precedences(y_problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The integer columns i and j of each precedence constraint y[i] <= y[j]."""
    matrix = y_problem.matrix
    rows = np.flatnonzero(
        (np.diff(matrix.indptr) == 2) & ((y_problem.row_upper == 0) | (y_problem.row_lower == 0))
    )
    entries = matrix.indptr[rows, None] + np.arange(2)
    weights = matrix.data[entries] * np.where(y_problem.row_upper[rows] == 0, 1, -1)[:, None]
    columns = np.take_along_axis(matrix.indices[entries], np.argsort(-weights), axis=1)
    kept = columns[(weights.sum(axis=1) == 0) & y_problem.integer[columns].all(axis=1)]
    return kept[:, 0], kept[:, 1]


def _owner_matrix(y_problem: Problem) -> sparse.csr_array:
    """For each first-stage column j, at most one entry (j, owner) = u, with 0 <= y[j] <= u * y[owner].

    An owner is an integer column with a positive cost. It owns itself, and any other column that it bounds.
    """
    is_owner = (
        y_problem.integer
        & (y_problem.cost > 0)
        & (y_problem.lower == 0)
        & (y_problem.upper > 0)
        & np.isfinite(y_problem.upper)
    )
    owners, factor = np.where(is_owner, np.arange(len(is_owner)), -1), np.ones(len(is_owner))
    matrix = y_problem.matrix
    for start in matrix.indptr[:-1][(np.diff(matrix.indptr) == 2) & (y_problem.row_upper == 0)]:
        order = np.argsort(matrix.data[start : start + 2]) + start
        (owner, bounded), (below, above) = matrix.indices[order], matrix.data[order]
        if (
            below < 0 < above
            and is_owner[owner]
            and not is_owner[bounded]
            and y_problem.lower[bounded] == 0
            and y_problem.upper[owner] == 1
        ):
            owners[bounded], factor[bounded] = owner, -below / above
    owned = np.flatnonzero(owners >= 0)
    return sparse.csr_array((factor[owned], (owned, owners[owned])), (len(is_owner), len(is_owner)))
