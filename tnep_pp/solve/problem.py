"""A mixed-integer linear programme as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import sparse

#: Ten times HiGHS's own.
_DUAL_TOLERANCE = 1e-6


def widened(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))


@dataclass(frozen=True)
class Problem:
    """Minimise cost @ x + offset, with row_lower <= matrix @ x <= row_upper and lower <= x <= upper."""

    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    integer: np.ndarray
    offset: float = 0.0

    def value(self, x: np.ndarray) -> float:
        return float(self.cost @ x + self.offset)

    def relaxed(self) -> Problem:
        return replace(self, integer=np.zeros_like(self.integer))

    def fixed(self, columns: np.ndarray, values: np.ndarray | float) -> Problem:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def part(self, rows: np.ndarray | slice, columns: np.ndarray | slice) -> Problem:
        """These rows and columns alone, as if the other columns were 0."""
        return Problem(
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
            self.cost[columns],
            self.integer[columns],
        )

    def with_rows(self, matrix: sparse.csr_array, lower: np.ndarray) -> Problem:
        """With the rows `matrix @ x >= lower` below. Columns that `matrix` lacks count as 0."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, widened(matrix, len(self.cost))], format="csr"),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, np.full(len(lower), np.inf)),
        )

    def excess(self, x: np.ndarray) -> np.ndarray:
        """How far each row lies outside its bounds; negative where it has slack."""
        activity = self.matrix @ x
        return np.maximum(self.row_lower - activity, activity - self.row_upper)

    def dual_bound(self, duals: np.ndarray, x: np.ndarray) -> float:
        """The Lagrangian bound of these row duals. By weak duality it holds however they were found.

        It is -inf if a column that has no bound would gain more than a solver's tolerance. A smaller gain is
        counted at the solution `x`, as the simplex method's own bound does.
        """
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        duals = np.where(np.isfinite(sides), duals, 0.0)
        reduced = self.cost - duals @ self.matrix
        ends = np.where(reduced > 0, self.lower, self.upper)
        ends = np.where(np.isinf(ends) & (np.abs(reduced) <= _DUAL_TOLERANCE), x, ends)
        return float(duals @ np.where(duals != 0, sides, 0.0) + reduced @ ends + self.offset)


@dataclass(frozen=True)
class SolverResult:
    """A solver's answer. "stopped" stands for any limit or interruption."""

    status: Literal["optimal", "infeasible", "unbounded", "stopped"]
    x: np.ndarray | None = None
    objective: float = np.inf
    bound: float = -np.inf
    #: Of the rows, for a linear programme.
    duals: np.ndarray | None = None
    nodes: int = 0


@dataclass(frozen=True)
class Annotations:
    """What the solve needs to know about the columns of a planning problem."""

    #: Decided once for all snapshots.
    first_stage: np.ndarray
    #: The flow-direction binaries.
    direction: np.ndarray
    #: Column by column: a direction matters only while one of the investments in its row is made.
    direction_owners: sparse.csr_array
    #: For each direction, the column of a flow that is positive if the direction is 1, or -1.
    direction_flows: np.ndarray
    #: Among equally cheap solutions, these should be large.
    preferred: np.ndarray
    #: For each orbit of interchangeable circuits, the columns of their investments, by circuit and kind.
    orbits: list[np.ndarray] = field(default_factory=list)
    #: The position of each column's snapshot, or -1. Like `auxiliary`, it may omit the last columns.
    snapshot: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    #: The auxiliary variables of the devices' extended formulations.
    auxiliary: np.ndarray = field(default_factory=lambda: np.empty(0, bool))

    def __post_init__(self) -> None:
        for name, unknown in (("snapshot", -1), ("auxiliary", False)):
            given = getattr(self, name)
            missing = len(self.first_stage) - len(given)
            if missing:
                object.__setattr__(self, name, np.pad(given, (0, missing), constant_values=unknown))

    def part(self, columns: np.ndarray) -> Annotations:
        """For these columns, in order. They must include all of an orbit's investments of a kind, or none."""
        position = np.full(len(self.first_stage) + 1, -1)
        position[columns] = np.arange(len(columns))
        return Annotations(
            self.first_stage[columns],
            self.direction[columns],
            self.direction_owners[columns][:, columns],
            position[self.direction_flows[columns]],
            self.preferred[columns],
            [at[:, (at >= 0).all(axis=0)] for at in (position[orbit] for orbit in self.orbits)],
            self.snapshot[columns],
            self.auxiliary[columns],
        )

    def needed_directions(self, x: np.ndarray) -> np.ndarray:
        return self.direction_owners @ (x > 0.5) > 0
