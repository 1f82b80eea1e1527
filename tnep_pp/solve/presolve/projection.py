"""Stand in for a block's helper columns with bounds on the columns that they define.

A device's rows split a flow into parts that are at least 0. While the device is absent, all that they say
is that the flow lies within limits. So the linear programme gets those limits, and none of the parts. Their
values and the prices of their rows are worked out afterwards, which also prices the absent device.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve import tuning
from tnep_pp.solve.problem import Problem

#: Of the rows that cap a part alike, the one is priced that would still cap it with this much more built.
_TILT = 1e-7
_NO_ROOM = 1e-9


@dataclass(frozen=True)
class Caps:
    """For each part: the most that it can be, and the entry of the row that says so, or -1."""

    most: np.ndarray
    entry: np.ndarray


class Folding:
    """Parts that share a row form a *fibre*, which is folded or open as a whole."""

    def __init__(self, own: Problem, link: sparse.csr_array, helper: np.ndarray) -> None:
        matrix = own.matrix
        self.is_part = helper & (own.cost == 0) & (own.lower == 0) & (np.isinf(own.upper) | own.integer)
        self.parts = np.flatnonzero(self.is_part)
        self._entries = matrix[:, self.parts]
        self.has_part = np.diff(self._entries.indptr) > 0
        ties = abs(self._entries)
        self.count, self.fibre_of_part = csgraph.connected_components(ties.T @ ties, directed=False)
        #: By row, or `count` for a row with no part.
        self.fibre_of_row = np.full(matrix.shape[0], self.count)
        first = self._entries.indices[self._entries.indptr[:-1][self.has_part]]
        self.fibre_of_row[self.has_part] = self.fibre_of_part[first]

        balanced = self.has_part & (own.row_lower == 0) & (own.row_upper == 0) & (np.diff(link.indptr) == 0)
        self._rows, self.defined, self._inverse = _definitions(matrix, balanced, self.is_part)
        self.fibre_of_defined = self.fibre_of_row[self._rows]
        #: x[defined] = weights @ x[parts]
        self._weights = sparse.csr_array(-(self._inverse @ self._entries[self._rows]))
        self._weights.eliminate_zeros()
        self._up, self._down = self._weights.maximum(0), self._weights.minimum(0)
        by_part = self._weights.tocsc()
        #: A part that moves two columns at once cannot be told by a bound on each.
        self._joint = np.diff(by_part.indptr) > 1
        self._alone = np.flatnonzero(np.diff(by_part.indptr) == 1)
        self._alone_in = by_part.indices[by_part.indptr[self._alone]]
        self._alone_weight = by_part.data[by_part.indptr[self._alone]]
        self._branch = np.append(by_part.indices, 0)[by_part.indptr[:-1]]

        flows = self.is_part & ~own.integer
        entries = sparse.csr_array(matrix * flows)[:, self.parts]
        entries.eliminate_zeros()
        self._capping = capping = np.flatnonzero(
            (np.diff(entries.indptr) > 0) & (entries.minimum(0).sum(axis=1) == 0) & np.isfinite(own.row_upper)
        )
        others = sparse.csr_array(matrix[capping] * ~flows)
        others.eliminate_zeros()
        self._others = others.maximum(0), others.minimum(0)
        caps = entries[capping].tocsc()
        self._cap_of = caps.indices
        self._capped = np.flatnonzero(np.diff(caps.indptr))
        self._cap_starts, self._cap_counts = caps.indptr[self._capped], np.diff(caps.indptr)[self._capped]
        self._cap_rows, self._cap_weights = capping[caps.indices], caps.data
        loosening = -link.sum(axis=1)[capping] - others @ ~self.is_part
        self._cap_tilts = _TILT * loosening[caps.indices] / caps.data
        self._transposed, self._weights_t = self._entries.T, self._weights.T
        self._inverse_t = self._inverse.T

    def caps(self, problem: Problem) -> Caps:
        most, entry = np.full(len(self.parts), np.inf), np.full(len(self.parts), -1)
        if self._capped.size:
            taken = self._others[0] @ problem.lower + self._others[1] @ problem.upper
            room = np.maximum(problem.row_upper[self._capping] - taken, 0)[self._cap_of] / self._cap_weights
            tilted = room + self._cap_tilts
            least = np.repeat(np.minimum.reduceat(tilted, self._cap_starts), self._cap_counts)
            numbers = np.where(tilted == least, np.arange(len(room)), len(room))
            entry[self._capped] = np.minimum.reduceat(numbers, self._cap_starts)
            most[self._capped] = room[entry[self._capped]]
        return Caps(np.where(most > _NO_ROOM, most, 0.0), np.where(np.isinf(most), -1, entry))

    def in_use(self, caps: Caps) -> np.ndarray:
        """The fibres that must be open, with one more entry for rows that have none."""
        used = np.zeros(self.count + 1, bool)
        used[self.fibre_of_part[self._joint & (caps.most > 0)]] = True
        return used

    def limits(self, caps: Caps) -> tuple[np.ndarray, np.ndarray]:
        """The range of each defined column."""
        return self._down @ caps.most, self._up @ caps.most

    def fill(self, x: np.ndarray, caps: Caps, is_open: np.ndarray) -> None:
        """Give the parts of folded fibres the values that the defined columns imply."""
        at = self._alone
        usable = ~is_open[self.fibre_of_part[at]] & (caps.most[at] > 0)
        values = x[self.defined[self._alone_in]] / self._alone_weight
        x[self.parts[at[usable]]] = np.maximum(values[usable], 0)

    def lift(self, duals: np.ndarray, prices: np.ndarray, caps: Caps) -> None:
        """Move the prices of the defined columns' limits onto rows, so that no part would pay."""
        if not prices.any():
            return
        duals[self._rows] += self._inverse_t @ prices
        gain = -(self._weights_t @ prices)
        size = np.where(np.isfinite(caps.most), caps.most, 0.0)
        size[self._capped] += np.maximum(self._cap_tilts[caps.entry[self._capped]], 0)
        # A row that is priced for the part with the most to gain often settles the others too.
        for chosen in ("present", "best", "rest"):
            at = np.flatnonzero((gain > tuning.NO_PRICE / 100) & (caps.entry >= 0))
            if chosen == "present":
                at = at[caps.most[at] > 0]
            elif chosen == "best":
                worth, top = gain[at] * size[at], np.zeros(len(self.defined))
                np.maximum.at(top, self._branch[at], worth)
                at = at[worth == top[self._branch[at]]]
            if at.size:
                added, entry = np.zeros(len(duals)), caps.entry[at]
                np.maximum.at(added, self._cap_rows[entry], gain[at] / self._cap_weights[entry])
                duals -= added
                gain -= self._transposed @ added


def _definitions(
    matrix: sparse.csr_array, balanced: np.ndarray, is_part: np.ndarray
) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """Rows that each give one column in terms of parts, those columns, and the inverse of their entries."""
    rows, columns, unknown = np.empty(0, int), np.empty(0, int), np.flatnonzero(~is_part)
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
