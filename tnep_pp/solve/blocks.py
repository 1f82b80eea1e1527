"""Split a problem into the blocks that are left once the shared columns are removed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve.problem import Problem

#: Smaller components, such as a bus with no branch, join a neighbour to save calls to the solver.
_FEWEST_COLUMNS = 12


@dataclass(frozen=True)
class Block:
    """One snapshot, or the snapshots that storage, ramps or a user's constraint tie together."""

    rows: np.ndarray
    columns: np.ndarray
    own: Problem
    #: The shared columns' entries in its rows.
    link: sparse.csr_array

    def given(self, y: np.ndarray) -> Problem:
        used = self.link @ y
        return replace(self.own, row_lower=self.own.row_lower - used, row_upper=self.own.row_upper - used)


@dataclass(frozen=True)
class Split:
    shared: np.ndarray
    #: The rows that hold only shared columns.
    shared_rows: np.ndarray
    blocks: list[Block]


def split(problem: Problem, shared: np.ndarray) -> Split:
    local, common = np.flatnonzero(~shared), np.flatnonzero(shared)
    inner = problem.matrix[:, local]
    has_local = np.diff(inner.indptr) > 0
    if not local.size:
        return Split(common, np.flatnonzero(~has_local), [])
    first = inner.indices[inner.indptr[:-1][has_local]]
    edges = (np.repeat(first, np.diff(inner.indptr)[has_local]), inner.indices)
    graph = sparse.coo_array((np.ones(inner.nnz, bool), edges), (len(local), len(local)))
    _, component = csgraph.connected_components(graph, directed=False)

    sizes = np.bincount(component)
    small = sizes < _FEWEST_COLUMNS
    bundle = len(sizes) + np.cumsum(sizes * small) // max(sizes.max(), 10 * _FEWEST_COLUMNS)
    _, block = np.unique(np.where(small, bundle, np.arange(len(sizes)))[component], return_inverse=True)

    column_order = np.argsort(block, kind="stable")
    row_order = np.flatnonzero(has_local)[np.argsort(block[first], kind="stable")]
    column_ends = np.cumsum([0, *np.bincount(block)])
    row_ends = np.cumsum([0, *np.bincount(block[first], minlength=len(column_ends) - 1)])
    ordered, link = problem.part(row_order, local[column_order]), problem.matrix[:, common][row_order]
    ordered.matrix.sort_indices()
    blocks = []
    for i in range(len(column_ends) - 1):
        rows, columns = slice(*row_ends[i : i + 2]), slice(*column_ends[i : i + 2])
        blocks.append(
            Block(row_order[rows], local[column_order[columns]], ordered.part(rows, columns), link[rows])
        )
    return Split(common, np.flatnonzero(~has_local), blocks)
