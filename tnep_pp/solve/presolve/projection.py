"""Project out a block's auxiliary columns, which leaves bounds on the columns that they define.

A device's rows split a flow into non-negative auxiliaries. While the device is absent, they only say that the
flow lies within bounds. So the LP gets those bounds and none of the auxiliaries. Postsolve recovers their
values and the duals of their rows, which also gives the absent device's reduced cost.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve.problem import Problem
from tnep_pp.solve.tolerances import ZERO_DUAL

#: Where rows imply the same bound, the dual goes to the one that would still bind with this much more built.
_TILT = 1e-7
_NO_ROOM = 1e-9


@dataclass(frozen=True)
class ImpliedUpper:
    """For each auxiliary: its implied upper bound, and the entry of the row that implies it, or -1."""

    most: np.ndarray
    entry: np.ndarray


class Projection:
    """Auxiliaries that share a row form a group, which is either projected out or open in the LP."""

    def __init__(self, own: Problem, coupling: sparse.csr_array, auxiliary: np.ndarray) -> None:
        matrix = own.matrix
        self.is_auxiliary = (
            auxiliary & (own.cost == 0) & (own.lower == 0) & (np.isinf(own.upper) | own.integer)
        )
        self.auxiliaries = np.flatnonzero(self.is_auxiliary)
        self._entries = matrix[:, self.auxiliaries]
        self.has_auxiliary = np.diff(self._entries.indptr) > 0
        pattern = abs(self._entries)
        self.count, self.group_of_auxiliary = csgraph.connected_components(
            pattern.T @ pattern, directed=False
        )
        #: By row, or `count` for a row with no auxiliary.
        self.group_of_row = np.full(matrix.shape[0], self.count)
        first = self._entries.indices[self._entries.indptr[:-1][self.has_auxiliary]]
        self.group_of_row[self.has_auxiliary] = self.group_of_auxiliary[first]

        balanced = (
            self.has_auxiliary & (own.row_lower == 0) & (own.row_upper == 0) & (np.diff(coupling.indptr) == 0)
        )
        self._rows, self.defined, self._inverse = _definitions(matrix, balanced, self.is_auxiliary)
        self.group_of_defined = self.group_of_row[self._rows]
        #: x[defined] = weights @ x[auxiliaries]
        self._weights = sparse.csr_array(-(self._inverse @ self._entries[self._rows]))
        self._weights.eliminate_zeros()
        self._up, self._down = self._weights.maximum(0), self._weights.minimum(0)
        by_auxiliary = self._weights.tocsc()
        #: An auxiliary that moves two columns at once cannot be replaced by a bound on each.
        self._joint = np.diff(by_auxiliary.indptr) > 1
        self._alone = np.flatnonzero(np.diff(by_auxiliary.indptr) == 1)
        self._alone_in = by_auxiliary.indices[by_auxiliary.indptr[self._alone]]
        self._alone_weight = by_auxiliary.data[by_auxiliary.indptr[self._alone]]
        self._branch = np.append(by_auxiliary.indices, 0)[by_auxiliary.indptr[:-1]]

        flows = self.is_auxiliary & ~own.integer
        entries = sparse.csr_array(matrix * flows)[:, self.auxiliaries]
        entries.eliminate_zeros()
        self._capping = capping = np.flatnonzero(
            (np.diff(entries.indptr) > 0) & (entries.minimum(0).sum(axis=1) == 0) & np.isfinite(own.row_upper)
        )
        others = sparse.csr_array(matrix[capping] * ~flows)
        others.eliminate_zeros()
        self._others = others.maximum(0), others.minimum(0)
        implied_upper = entries[capping].tocsc()
        self._cap_of = implied_upper.indices
        self._capped = np.flatnonzero(np.diff(implied_upper.indptr))
        self._cap_starts = implied_upper.indptr[self._capped]
        self._cap_counts = np.diff(implied_upper.indptr)[self._capped]
        self._cap_rows, self._cap_weights = capping[implied_upper.indices], implied_upper.data
        loosening = -coupling.sum(axis=1)[capping] - others @ ~self.is_auxiliary
        self._cap_tilts = _TILT * loosening[implied_upper.indices] / implied_upper.data
        self._transposed, self._weights_t = self._entries.T, self._weights.T
        self._inverse_t = self._inverse.T

    def implied_upper(self, problem: Problem) -> ImpliedUpper:
        most, entry = np.full(len(self.auxiliaries), np.inf), np.full(len(self.auxiliaries), -1)
        if self._capped.size:
            taken = self._others[0] @ problem.lower + self._others[1] @ problem.upper
            room = np.maximum(problem.row_upper[self._capping] - taken, 0)[self._cap_of] / self._cap_weights
            tilted = room + self._cap_tilts
            least = np.repeat(np.minimum.reduceat(tilted, self._cap_starts), self._cap_counts)
            numbers = np.where(tilted == least, np.arange(len(room)), len(room))
            entry[self._capped] = np.minimum.reduceat(numbers, self._cap_starts)
            most[self._capped] = room[entry[self._capped]]
        return ImpliedUpper(np.where(most > _NO_ROOM, most, 0.0), np.where(np.isinf(most), -1, entry))

    def in_use(self, implied_upper: ImpliedUpper) -> np.ndarray:
        """The groups that must be open, with one more entry for rows that have none."""
        used = np.zeros(self.count + 1, bool)
        used[self.group_of_auxiliary[self._joint & (implied_upper.most > 0)]] = True
        return used

    def limits(self, implied_upper: ImpliedUpper) -> tuple[np.ndarray, np.ndarray]:
        """The range of each defined column."""
        return self._down @ implied_upper.most, self._up @ implied_upper.most

    def postsolve_primal(self, x: np.ndarray, implied_upper: ImpliedUpper, is_open: np.ndarray) -> None:
        """Give the auxiliaries of projected groups the values that the defined columns imply."""
        at = self._alone
        usable = ~is_open[self.group_of_auxiliary[at]] & (implied_upper.most[at] > 0)
        values = x[self.defined[self._alone_in]] / self._alone_weight
        x[self.auxiliaries[at[usable]]] = np.maximum(values[usable], 0)

    def postsolve_dual(
        self, duals: np.ndarray, reduced_costs: np.ndarray, implied_upper: ImpliedUpper
    ) -> None:
        """Move the defined columns' reduced costs onto rows, so that no auxiliary's is negative."""
        if not reduced_costs.any():
            return
        duals[self._rows] += self._inverse_t @ reduced_costs
        gain = -(self._weights_t @ reduced_costs)
        size = np.where(np.isfinite(implied_upper.most), implied_upper.most, 0.0)
        size[self._capped] += np.maximum(self._cap_tilts[implied_upper.entry[self._capped]], 0)
        # The dual that corrects the most negative reduced cost often corrects the others too.
        for chosen in ("present", "best", "rest"):
            at = np.flatnonzero((gain > ZERO_DUAL / 100) & (implied_upper.entry >= 0))
            if chosen == "present":
                at = at[implied_upper.most[at] > 0]
            elif chosen == "best":
                worth, largest = gain[at] * size[at], np.zeros(len(self.defined))
                np.maximum.at(largest, self._branch[at], worth)
                at = at[worth == largest[self._branch[at]]]
            if at.size:
                added, entry = np.zeros(len(duals)), implied_upper.entry[at]
                np.maximum.at(added, self._cap_rows[entry], gain[at] / self._cap_weights[entry])
                duals -= added
                gain -= self._transposed @ added


def _definitions(
    matrix: sparse.csr_array, balanced: np.ndarray, is_auxiliary: np.ndarray
) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """Rows that each define one column by auxiliaries, those columns, and the inverse of their entries."""
    rows, columns, unknown = np.empty(0, int), np.empty(0, int), np.flatnonzero(~is_auxiliary)
    left = np.flatnonzero(balanced)
    candidates, levels = matrix[left], 0
    while True:
        entries = candidates[:, unknown]
        ready = np.flatnonzero(np.diff(entries.indptr) == 1)
        found, first = np.unique(entries.indices[entries.indptr[ready]], return_index=True)
        if not found.size:
            break
        rows, columns = np.append(rows, left[ready[first]]), np.append(columns, unknown[found])
        unknown, levels = np.delete(unknown, found), levels + 1
    square = matrix[rows][:, columns]
    inverse = scale = sparse.diags_array(1 / square.diagonal(), format="csr", shape=square.shape)
    # Below the diagonal, a row holds only columns of earlier levels, so this series ends.
    for _ in range(levels - 1):
        inverse = scale - scale @ sparse.tril(square, -1, format="csr") @ inverse
    return rows, columns, sparse.csr_array(inverse)
