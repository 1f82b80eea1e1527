"""Benders cuts: linear underestimators of one block's recourse function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Cut:
    """cost >= constant + slope @ y[columns], for the block's coupled columns."""

    constant: float
    slope: np.ndarray


class CutPool:
    """At most `capacity` cuts. A new one then replaces the one that has gone longest without being tight."""

    def __init__(self, columns: np.ndarray, capacity: int) -> None:
        self.columns, self._capacity = columns, capacity
        #: By column and slot. An empty slot has a constant of minus infinity.
        self.slopes, self.constants = np.zeros((len(columns), 0)), np.zeros(0)
        #: For each slot, how many cuts came before its own.
        self.numbers = np.zeros(0, int)
        self.count = 0
        self._used = np.zeros(0, int)

    def add(self, cut: Cut) -> None:
        size = len(self.constants)
        if self.count == size < self._capacity:
            more = min(size // 2 + 8, self._capacity - size)
            self.slopes = np.pad(self.slopes, ((0, 0), (0, more)))
            self.constants = np.pad(self.constants, (0, more), constant_values=-np.inf)
            self.numbers, self._used = (
                np.pad(a, (0, more), constant_values=-1) for a in (self.numbers, self._used)
            )
        slot = self._used.argmin()
        self.slopes[:, slot], self.constants[slot] = cut.slope, cut.constant
        self.numbers[slot] = self._used[slot] = self.count
        self.count += 1

    def values(self, y: np.ndarray) -> np.ndarray:
        own = y[self.columns]
        built = np.flatnonzero(own)
        return self.constants + own[built] @ self.slopes[built]

    def lower_estimate(self, y: np.ndarray) -> float:
        if not self.count:
            return -np.inf
        values = self.values(y)
        best = values.argmax()
        self._used[best] = self.count
        return float(values[best])

    def changes(self, steps: sparse.csr_array) -> np.ndarray:
        """By step and slot: what that change of the plan adds to the cut."""
        return steps[:, self.columns] @ self.slopes

    def cut(self, slot: int) -> Cut:
        return Cut(float(self.constants[slot]), self.slopes[:, slot].copy())

    def rows(self, slots: np.ndarray | list[int], width: int) -> sparse.csr_array:
        """These cuts' slopes over all first-stage columns."""
        own = sparse.csr_array(self.slopes[:, slots].T)
        return sparse.csr_array((own.data, self.columns[own.indices], own.indptr), (len(slots), width))
