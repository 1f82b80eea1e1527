"""Shift and outage factors for the model's rows, from the cycles of the grid."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tnep_pp.errors import InputError
from tnep_pp.formulations.kirchhoff import short_cycles
from tnep_pp.network.branches import Branches
from tnep_pp.security.outages import OPEN_FLOWS


class Factors:
    """With the cycles C and the reactances X, angles added across branches change the flows by S @ angles,

    S = -C' (C X C')^-1 C.
    """

    def __init__(self, branches: Branches, present: np.ndarray) -> None:
        self._branches = branches
        spread = sparse.eye_array(len(present), format="csr")[np.flatnonzero(present)]
        self._cycles = (short_cycles(branches.bus0[present], branches.bus1[present]) @ spread).tocsc()
        self._in_cycle = np.diff(self._cycles.indptr) > 0
        self._known: dict[int, np.ndarray] = {}
        try:
            self._law = splu(((self._cycles * branches.x) @ self._cycles.T).tocsc())
        except RuntimeError:
            raise InputError(OPEN_FLOWS) from None

    def shifts(self, branches: np.ndarray) -> np.ndarray:
        """These rows of S, which is symmetric."""
        if missing := sorted(set(branches.tolist()).difference(self._known)):
            rows = -self._cycles.T @ self._law.solve(self._cycles[:, missing].toarray())
            self._known.update(zip(missing, rows.T, strict=True))
        return np.reshape([self._known[branch] for branch in branches.tolist()], (-1, len(self._in_cycle)))

    def after(
        self, outage: np.ndarray, weights: sparse.csr_array, movers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each weighted sum of flows after an outage: its share of the lost flow, and its change for
        each radian added across the branches `movers`.
        """
        lost, which = np.unique(outage, return_inverse=True)
        used, from_lost = np.unique(weights.indices), self.shifts(lost)
        own = np.where(self._in_cycle[lost], -from_lost[np.arange(len(lost)), lost], np.inf)
        resonant = lost[np.abs(own) * np.abs(self._branches.x).max() < 1e-12]
        self._branches.table.refuse(np.isin(np.arange(len(self._in_cycle)), resonant), OPEN_FLOWS.lower())
        row = np.repeat(np.arange(len(outage)), np.diff(weights.indptr))
        sums = np.bincount(row, weights.data * from_lost[which[row], weights.indices], len(outage))
        share = sums / own[which]
        direct = weights[:, used] @ self.shifts(used)[:, movers] if movers.size else 0.0
        return share, direct + share[:, None] * from_lost[:, movers][which]

    def everywhere(self, outage: int, movers: np.ndarray) -> np.ndarray:
        """By branch and mover: the change of flow after this outage, for each radian added."""
        lost = self.shifts(np.array([outage]))[0]
        own = -lost[outage] if self._in_cycle[outage] else np.inf
        return self.shifts(movers).T + np.outer(lost / own, lost[movers])
