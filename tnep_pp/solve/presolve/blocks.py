"""Split a problem into the blocks that are left once the shared columns are removed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve import tuning
from tnep_pp.solve.problem import Problem


@dataclass(frozen=True)
class Block:
    """One snapshot, or the snapshots that storage, ramps or a user's constraint tie together."""

    rows: np.ndarray
    columns: np.ndarray
    own: Problem
    #: The shared columns' entries in its rows.
    link: sparse.csr_array
    helper: np.ndarray

    @cached_property
    def linked(self) -> np.ndarray:
        """The shared columns that its rows hold."""
        return np.flatnonzero(np.bincount(self.link.indices, minlength=self.link.shape[1]))

    def is_like(self, other: Block) -> bool:
        """Whether one solver serves both, as for most hours of one network."""

        def shape(block: Block) -> list[np.ndarray]:
            own, matrix, helper = block.own, block.own.matrix, block.helper
            equal = own.row_lower == own.row_upper
            defining = equal & (own.row_upper == 0) & (abs(matrix) @ helper > 0)
            columns = [values[helper] for values in (own.cost, own.lower, own.upper, own.integer)]
            rows = [block.link.indptr, equal, defining, np.isinf(own.row_upper)]
            return [matrix.indptr, matrix.indices, matrix.data, helper, *columns, *rows]

        return all(np.array_equal(a, b) for a, b in zip(shape(self), shape(other), strict=True))

    def floor(self, plans: Problem) -> float:
        """A cost that it cannot go below under any plan."""
        own = self.own
        priced = np.flatnonzero(own.cost)
        cheapest = np.where(own.cost > 0, own.lower, own.upper)[priced]
        if np.isinf(cheapest).any():
            # A committed unit's output has no limits of its own, but its rows imply some.
            limits = np.append(own.lower, plans.lower), np.append(own.upper, plans.upper)
            lower, upper = _implied(sparse.hstack([own.matrix, self.link], format="csr"), own, *limits)
            cheapest = np.where(own.cost[priced] > 0, lower[priced], upper[priced])
        return float(own.cost[priced] @ cheapest)

    def given(self, y: np.ndarray) -> Problem:
        used = self.link @ y
        return replace(self.own, row_lower=self.own.row_lower - used, row_upper=self.own.row_upper - used)


@dataclass(frozen=True)
class Split:
    shared: np.ndarray
    #: The rows that hold only shared columns.
    shared_rows: np.ndarray
    blocks: list[Block]
    is_joined: bool = False


def block_numbers(problem: Problem, shared: np.ndarray) -> np.ndarray:
    """Each column's block, or -1 if it is shared."""
    local, numbers = np.flatnonzero(~shared), np.full(len(shared), -1)
    if not local.size:
        return numbers
    inner = problem.matrix[:, local]
    counts = np.diff(inner.indptr)
    first = np.repeat(inner.indices[inner.indptr[:-1][counts > 0]], counts[counts > 0])
    graph = sparse.coo_array((np.ones(inner.nnz, bool), (first, inner.indices)), (len(local), len(local)))
    _, component = csgraph.connected_components(graph, directed=False)
    sizes = np.bincount(component)
    small = sizes < tuning.FEWEST_COLUMNS
    bundle = len(sizes) + np.cumsum(sizes * small) // max(sizes.max(), 10 * tuning.FEWEST_COLUMNS)
    numbers[local] = np.unique(np.where(small, bundle, np.arange(len(sizes))), return_inverse=True)[1][
        component
    ]
    return numbers


def split(problem: Problem, shared: np.ndarray, helper: np.ndarray, join: bool = False) -> Split:
    """With `join`, neighbours are joined where there would be too many blocks."""
    numbers, common = block_numbers(problem, shared), np.flatnonzero(shared)
    count = numbers.max(initial=-1) + 1
    join &= count > tuning.MOST_BLOCKS
    matrix, of_row = problem.matrix, np.full(len(problem.row_lower), -1)
    filled = np.diff(matrix.indptr) > 0
    of_row[filled] = np.maximum.reduceat(numbers.astype(np.int32)[matrix.indices], matrix.indptr[:-1][filled])
    if join:
        joined = np.append(_alike(problem, numbers, of_row), -1)
        numbers, of_row, count = joined[numbers], joined[of_row], joined.max() + 1

    def groups(labels: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum(np.bincount(labels + 1, minlength=count + 1))
        return np.split(np.argsort(labels, kind="stable"), ends[:-1])

    (shared_rows, *rows), (_, *columns) = groups(of_row), groups(numbers)
    # Within its block, or among the shared columns.
    position = np.empty(len(shared), np.int32)
    for group in (common, *columns):
        position[group] = np.arange(len(group))
    blocks = []
    for at, own in zip(rows, columns, strict=True):
        entries = matrix[at]
        inner, link = (
            _chosen(entries, kept, position, len(group))
            for kept, group in ((~shared[entries.indices], own), (shared[entries.indices], common))
        )
        limits = problem.row_lower[at], problem.row_upper[at], problem.lower[own], problem.upper[own]
        blocks.append(
            Block(
                at, own, Problem(inner, *limits, problem.cost[own], problem.integer[own]), link, helper[own]
            )
        )
    return Split(common, shared_rows, blocks, bool(join))


def _alike(problem: Problem, of_column: np.ndarray, of_row: np.ndarray) -> np.ndarray:
    """A group for each block, by its demand and then its supply. Like hours give like cuts and bases."""
    demand = np.where(problem.row_lower == problem.row_upper, problem.row_lower, 0.0)
    supply = np.where(np.isfinite(problem.upper), problem.upper, 0.0)
    supply = np.bincount(of_column + 1, supply)[1:]
    demand = np.bincount(of_row + 1, demand, len(supply) + 1)[1:]
    count = len(supply)
    strip = np.argsort(np.argsort(demand, kind="stable")) * int(np.sqrt(tuning.JOINED_BLOCKS)) // count
    return np.argsort(np.lexsort((supply, strip))) * tuning.JOINED_BLOCKS // count


def _implied(
    matrix: sparse.csr_array, rows: Problem, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The limits that each row of two entries puts on one column, given those of the other."""
    at = np.flatnonzero(np.diff(matrix.indptr) == 2)
    found = lower.copy(), upper.copy()
    first = matrix.indptr[at]
    for own, other in ((first, first + 1), (first + 1, first)):
        reach = [matrix.data[other] * limit[matrix.indices[other]] for limit in (lower, upper)]
        ends = rows.row_lower[at] - np.maximum(*reach), rows.row_upper[at] - np.minimum(*reach)
        ends = ends[0] / matrix.data[own], ends[1] / matrix.data[own]
        np.maximum.at(found[0], matrix.indices[own], np.minimum(*ends))
        np.minimum.at(found[1], matrix.indices[own], np.maximum(*ends))
    return found


def _chosen(rows: sparse.csr_array, kept: np.ndarray, position: np.ndarray, width: int) -> sparse.csr_array:
    """These entries, in new columns. Slicing by column would take time for every column of the problem."""
    ends = np.append(0, np.cumsum(kept))[rows.indptr].astype(np.int32)
    return sparse.csr_array((rows.data[kept], position[rows.indices[kept]], ends), (rows.shape[0], width))
