"""Find the block-angular structure: the blocks that are left once the first-stage columns are removed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve.problem import Problem
from tnep_pp.solve.tuning import Tuning

#: Smaller components, such as a bus with no branch, join a neighbour to save calls to the solver.
FEWEST_COLUMNS = 12


@dataclass(frozen=True)
class Block:
    """One snapshot, or the snapshots that storage, ramps or a user's constraint tie together."""

    rows: np.ndarray
    columns: np.ndarray
    own: Problem
    #: The technology matrix: the first-stage columns' entries in its rows.
    coupling: sparse.csr_array
    auxiliary: np.ndarray

    @cached_property
    def coupled_columns(self) -> np.ndarray:
        """The first-stage columns that occur in its rows."""
        return np.flatnonzero(np.bincount(self.coupling.indices, minlength=self.coupling.shape[1]))

    def is_like(self, other: Block) -> bool:
        """Whether one solver serves both, as for most hours of one network."""

        def shape(block: Block) -> list[np.ndarray]:
            own, matrix, auxiliary = block.own, block.own.matrix, block.auxiliary
            equal = own.row_lower == own.row_upper
            defining = equal & (own.row_upper == 0) & (abs(matrix) @ auxiliary > 0)
            columns = [values[auxiliary] for values in (own.cost, own.lower, own.upper, own.integer)]
            rows = [block.coupling.indptr, equal, defining, np.isinf(own.row_upper)]
            return [matrix.indptr, matrix.indices, matrix.data, auxiliary, *columns, *rows]

        return all(np.array_equal(a, b) for a, b in zip(shape(self), shape(other), strict=True))

    def lower_bound(self, y_problem: Problem) -> float:
        """A lower bound on its cost under every plan, from the bounds of its columns."""
        own = self.own
        has_cost = np.flatnonzero(own.cost)
        cheapest = np.where(own.cost > 0, own.lower, own.upper)[has_cost]
        if np.isinf(cheapest).any():
            # A committed unit's output has no limits of its own, but its rows imply some.
            limits = np.append(own.lower, y_problem.lower), np.append(own.upper, y_problem.upper)
            lower, upper = _implied(sparse.hstack([own.matrix, self.coupling], format="csr"), own, *limits)
            cheapest = np.where(own.cost[has_cost] > 0, lower[has_cost], upper[has_cost])
        return float(own.cost[has_cost] @ cheapest)

    def given(self, y: np.ndarray) -> Problem:
        used = self.coupling @ y
        return replace(self.own, row_lower=self.own.row_lower - used, row_upper=self.own.row_upper - used)


@dataclass(frozen=True)
class BlockStructure:
    y_columns: np.ndarray
    #: The rows that hold only first-stage columns.
    y_rows: np.ndarray
    blocks: list[Block]
    is_aggregated: bool = False


def block_numbers(problem: Problem, first_stage: np.ndarray) -> np.ndarray:
    """Each column's block, or -1 in the first stage."""
    local, numbers = np.flatnonzero(~first_stage), np.full(len(first_stage), -1)
    if not local.size:
        return numbers
    inner = problem.matrix[:, local]
    counts = np.diff(inner.indptr)
    first = np.repeat(inner.indices[inner.indptr[:-1][counts > 0]], counts[counts > 0])
    graph = sparse.coo_array((np.ones(inner.nnz, bool), (first, inner.indices)), (len(local), len(local)))
    _, component = csgraph.connected_components(graph, directed=False)
    sizes = np.bincount(component)
    small = sizes < FEWEST_COLUMNS
    merged = len(sizes) + np.cumsum(sizes * small) // max(sizes.max(), 10 * FEWEST_COLUMNS)
    numbers[local] = np.unique(np.where(small, merged, np.arange(len(sizes))), return_inverse=True)[1][
        component
    ]
    return numbers


def split(
    problem: Problem, first_stage: np.ndarray, auxiliary: np.ndarray, tuning: Tuning | None = None
) -> BlockStructure:
    """With a `tuning`, similar blocks are grouped where there would be too many."""
    numbers, common = block_numbers(problem, first_stage), np.flatnonzero(first_stage)
    count = numbers.max(initial=-1) + 1
    aggregate = tuning is not None and count > tuning.most_blocks
    matrix, of_row = problem.matrix, np.full(len(problem.row_lower), -1)
    filled = np.diff(matrix.indptr) > 0
    of_row[filled] = np.maximum.reduceat(numbers.astype(np.int32)[matrix.indices], matrix.indptr[:-1][filled])
    if tuning is not None and aggregate:
        aggregated = np.append(_alike(problem, numbers, of_row, tuning.aggregated_blocks), -1)
        numbers, of_row, count = aggregated[numbers], aggregated[of_row], aggregated.max() + 1

    def groups(labels: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum(np.bincount(labels + 1, minlength=count + 1))
        return np.split(np.argsort(labels, kind="stable"), ends[:-1])

    (y_rows, *rows), (_, *columns) = groups(of_row), groups(numbers)
    # Within its block, or within the first stage.
    position = np.empty(len(first_stage), np.int32)
    for group in (common, *columns):
        position[group] = np.arange(len(group))
    blocks = []
    for at, own in zip(rows, columns, strict=True):
        entries = matrix[at]
        inner, coupling = (
            _chosen(entries, kept, position, len(group))
            for kept, group in ((~first_stage[entries.indices], own), (first_stage[entries.indices], common))
        )
        limits = problem.row_lower[at], problem.row_upper[at], problem.lower[own], problem.upper[own]
        blocks.append(
            Block(
                at,
                own,
                Problem(inner, *limits, problem.cost[own], problem.integer[own]),
                coupling,
                auxiliary[own],
            )
        )
    return BlockStructure(common, y_rows, blocks, bool(aggregate))


def _alike(problem: Problem, of_column: np.ndarray, of_row: np.ndarray, groups: int) -> np.ndarray:
    """A group for each block, by its demand and then its supply. Like hours give like cuts and bases."""
    demand = np.where(problem.row_lower == problem.row_upper, problem.row_lower, 0.0)
    supply = np.where(np.isfinite(problem.upper), problem.upper, 0.0)
    supply = np.bincount(of_column + 1, supply)[1:]
    demand = np.bincount(of_row + 1, demand, len(supply) + 1)[1:]
    count = len(supply)
    strip = np.argsort(np.argsort(demand, kind="stable")) * int(np.sqrt(groups)) // count
    return np.argsort(np.lexsort((supply, strip))) * groups // count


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
