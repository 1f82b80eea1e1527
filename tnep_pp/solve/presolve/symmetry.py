"""Lexicographic symmetry breaking for interchangeable circuits."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from tnep_pp.solve.problem import Problem


def symmetry_rows(orbits: list[np.ndarray], y_problem: Problem, favoured: np.ndarray) -> sparse.csr_array:
    """Rows `@ y >= 0` that sort each orbit by its investments, the first kind first.

    The circuits are ranked by `favoured`, so its integer part meets the rows.
    """
    entries: list[tuple[float, int, int]] = []
    count = 0
    for columns in (columns for columns in orbits if columns.size):
        integer, rest = np.divmod(favoured[columns], 1)
        ranked = columns[np.lexsort(-np.hstack([integer, rest]).T[::-1])]
        spans = (y_problem.upper - y_problem.lower)[ranked[0]]
        # A lead in the earlier kinds, which is at least 1, outweighs any lag in this one.
        lead = np.empty(0)
        for kind, span in enumerate(spans):
            weights = np.append(span * lead, 1)
            lead = np.append((span + 1) * lead, 1)
            for ahead, behind in zip(ranked[:-1, : kind + 1], ranked[1:, : kind + 1], strict=True):
                entries += zip(
                    [*weights, *-weights], [count] * 2 * len(weights), [*ahead, *behind], strict=True
                )
                count += 1
    values, rows, at = np.array(entries).reshape(-1, 3).T
    return sparse.csr_array((values, (rows.astype(int), at.astype(int))), (count, len(y_problem.cost)))
