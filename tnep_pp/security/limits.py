"""The limits after outages that a model holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Limits:
    """Each says: after this outage, a weighted sum of flows is at most the same sum of emergency ratings.

    Most weigh one branch, by 1 or -1. `Outages.state` numbers the states.
    """

    state: np.ndarray
    weights: sparse.csr_array

    @staticmethod
    def of(state: np.ndarray, branch: np.ndarray, sign: np.ndarray, branches: int) -> Limits:
        entries = 1.0 * sign, branch, np.arange(len(state) + 1)
        return Limits(state, sparse.csr_array(entries, (len(state), branches)))

    @staticmethod
    def both_ways(state: np.ndarray, branch: np.ndarray, branches: int) -> Limits:
        return Limits.of(np.tile(state, 2), np.tile(branch, 2), np.repeat([1, -1], len(state)), branches)

    @staticmethod
    def none(branches: int) -> Limits:
        return Limits(np.empty(0, int), sparse.csr_array((0, branches)))

    def __len__(self) -> int:
        return len(self.state)

    def __add__(self, other: Limits) -> Limits:
        weights = sparse.vstack([self.weights, other.weights], format="csr")
        return Limits(np.append(self.state, other.state), weights)

    def __getitem__(self, which: np.ndarray) -> Limits:
        return Limits(self.state[which], self.weights[which])

    @cached_property
    def states(self) -> np.ndarray:
        return np.unique(self.state)

    @property
    def keys(self) -> np.ndarray:
        """A number for each state, branch and direction. Only for limits that weigh one branch."""
        return 2 * (self.state * self.weights.shape[1] + self.weights.indices) + (self.weights.data > 0)
