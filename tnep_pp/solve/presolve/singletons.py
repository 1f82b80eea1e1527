"""Rows with a single entry act as bounds on their column."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from tnep_pp.solve.problem import Problem


class SingletonRows:
    def __init__(
        self, matrix: sparse.csr_array, free: np.ndarray | None = None, among: np.ndarray | bool = True
    ) -> None:
        """Only entries in `free` columns count, and only the rows that `among` marks."""
        inner = matrix if free is None else matrix[:, np.flatnonzero(free)]
        self.rows = np.flatnonzero((np.diff(inner.indptr) == 1) & among)
        entry = inner.indptr[self.rows]
        self.columns = inner.indices[entry] if free is None else np.flatnonzero(free)[inner.indices[entry]]
        self._weights = inner.data[entry]

    def bounds(self, problem: Problem, used: np.ndarray | float = 0.0) -> tuple[np.ndarray, ...]:
        """The tightened bounds by column, and then by row. `used` is the activity of the other columns."""
        ends = [(side[self.rows] - used) / self._weights for side in (problem.row_lower, problem.row_upper)]
        low, high = np.minimum(*ends), np.maximum(*ends)
        lower, upper = problem.lower.copy(), problem.upper.copy()
        np.maximum.at(lower, self.columns, low)
        np.minimum.at(upper, self.columns, high)
        return lower, upper, low, high

    def postsolve_dual(
        self, duals: np.ndarray, reduced: np.ndarray, gives_lower: np.ndarray, gives_upper: np.ndarray
    ) -> None:
        """A column's reduced cost is the dual of the first row that gave it its active bound."""
        reduced = reduced[self.columns]
        binding = np.flatnonzero(np.where(reduced > 0, gives_lower, gives_upper) & (reduced != 0))
        first = binding[np.unique(self.columns[binding], return_index=True)[1]]
        duals[self.rows[first]] = reduced[first] / self._weights[first]
