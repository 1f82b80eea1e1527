"""Shift and outage factors for the model's rows, from the cycles of the grid."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tnep_pp.errors import InputError
from tnep_pp.formulations.kirchhoff import short_cycles
from tnep_pp.network.branches import Branches
from tnep_pp.security.contingencies import Contingencies
from tnep_pp.security.opening import Opening
from tnep_pp.security.outages import OPEN_FLOWS


class Factors:
    """With the cycles C and the reactances X, angles added across branches change the flows by S @ angles,

    S = -C' (C X C')^-1 C.
    """

    def __init__(self, branches: Branches, contingencies: Contingencies, present: np.ndarray) -> None:
        self._branches, self._contingencies, self._present = branches, contingencies, present
        spread = sparse.eye_array(len(present), format="csr")[np.flatnonzero(present)]
        self._cycles = (short_cycles(branches.bus0[present], branches.bus1[present]) @ spread).tocsc()
        self._in_cycle = np.diff(self._cycles.indptr) > 0
        self._known: dict[int, np.ndarray] = {}
        self._outages: dict[int, tuple[Opening, np.ndarray]] = {}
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

    def _opened(self, lost: np.ndarray) -> tuple[Opening, np.ndarray]:
        """By outage, member and branch: the share of the member's flow that the branch takes over."""
        branches, (members, shares) = self._branches, self._contingencies.of_one_size(lost)
        opening = Opening.of(members, shares, (branches.bus0, branches.bus1), self._present, ~self._in_cycle)
        loops = self.shifts(members.ravel()).reshape(*members.shape, -1)
        among = np.take_along_axis(loops, members[:, None], axis=-1)
        angles, resonant = opening.angles(among, branches.x[members], np.abs(branches.x).max())
        branches.table.refuse(np.isin(np.arange(len(branches)), members[resonant]), OPEN_FLOWS.lower())
        return opening, np.einsum("lam,lab->lmb", angles, loops)

    def after(
        self, outage: np.ndarray, weights: sparse.csr_array, movers: np.ndarray
    ) -> tuple[sparse.coo_array, np.ndarray]:
        """For each weighted sum of flows after an outage: its weights on the intact flows, and its change for
        each radian added across the branches `movers`. The outages are of one size.
        """
        lost, which = np.unique(outage, return_inverse=True)
        opening, taken = self._opened(lost)
        each, column = np.arange(len(outage)), weights.indices
        row, data = np.repeat(each, np.diff(weights.indptr)), weights.data.copy()
        # The limit of a tie is what keeps power from being cut off.
        for member, scale in zip(opening.members.T, (opening.scale + opening.is_tie).T, strict=True):
            data *= np.where(member[which[row]] == column, scale[which[row]], 1)
        used, effect = np.unique(column), np.zeros((len(outage), len(movers)))
        if movers.size:
            scaled = sparse.csr_array((data, column, weights.indptr), weights.shape)
            effect += scaled[:, used] @ self.shifts(used)[:, movers]
        entries = [(data, row, column)]
        for place, member in enumerate(opening.members.T):
            share = np.bincount(row, data * taken[which[row], place, column], len(outage))
            effect += share[:, None] * self.shifts(member)[:, movers][which]
            entries.append((share, each, member[which]))
        values, *at = map(np.concatenate, zip(*entries, strict=True))
        return sparse.coo_array((values, tuple(at)), weights.shape), effect

    def everywhere(self, outage: int, movers: np.ndarray) -> np.ndarray:
        """By branch and mover: the change of flow after this outage, for each radian added."""
        if outage not in self._outages:
            self._outages[outage] = self._opened(np.array([outage]))
        (opening, (taken,)), direct = self._outages[outage], self.shifts(movers).T
        change = direct + taken.T @ direct[opening.members[0]]
        change[opening.members[0]] *= opening.scale.T
        return change
