"""To the rest of the grid, an outage is a set of angles added across the branches that it takes.

Across a branch that is gone, the angle brings its flow to 0. A row that keeps a share of its circuits gets
the angle that its higher reactance would take. Its flow after the outage is divided by that share wherever it
is used. Its rating, and the reactance on which its devices act, then stay those of the whole row.
"""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def parts(bus0: np.ndarray, bus1: np.ndarray, stands: np.ndarray, buses: int) -> np.ndarray:
    """By bus: the number of the connected part that it lies in."""
    graph = sparse.csr_array((np.ones(stands.sum()), (bus0[stands], bus1[stands])), (buses, buses))
    return csgraph.connected_components(graph, directed=False)[1]


@dataclass(frozen=True)
class Opening:
    """Outages of one size, in one set of standing branches. Arrays are by outage and member."""

    members: np.ndarray
    #: The share that is lost, which is 0 of a branch that does not stand.
    shares: np.ndarray
    #: Gone, but left closed as the only way to buses that the outage cuts off, such as a star point. What
    #: it then carries is what those buses exchange with the rest, which must be 0.
    is_tie: np.ndarray

    @staticmethod
    def of(
        members: np.ndarray,
        shares: np.ndarray,
        ends: tuple[np.ndarray, np.ndarray],
        stands: np.ndarray,
        is_bridge: np.ndarray,
    ) -> Opening:
        shares = shares * stands[members]
        is_gone = shares == 1
        is_tie = is_gone & is_bridge[members]
        for i in np.flatnonzero(is_gone.sum(axis=1) > 1):
            is_tie[i, is_gone[i]] = _ties(*ends, stands, members[i, is_gone[i]])
        return Opening(members, shares, is_tie)

    @property
    def scale(self) -> np.ndarray:
        """The factor on each member's flow after the outage. It is 0 where that is gone."""
        return np.divide(1, 1 - self.shares, out=np.zeros(self.shares.shape), where=self.shares < 1)

    def angles(self, loops: np.ndarray, x: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
        """By outage, member and member: the radians across the first for each MW that the second carried.

        `loops` has the MW on the first for each radian across the second, and `x` the members' reactances.
        Both may have more axes in front. Also returns where the reactances that are left add up to 0 round a
        loop, beside `unit`, a typical one.
        """
        cut, identity = self.shares * ~self.is_tie, np.eye(self.members.shape[1])
        # (1 - share) * angle = share * x * flow', where flow' = flow + loops @ angles
        weight = np.where(cut == 1, unit, cut * x)[..., None]
        law = identity * (1 - cut)[..., None] - weight * loops
        is_single = len(identity) == 1
        least = np.abs(law[..., 0]) if is_single else np.linalg.svd(law, compute_uv=False)
        resonant = least[..., -1] < 1e-12
        law[resonant] = identity
        angles = weight / law if is_single else np.linalg.solve(law, weight * identity)
        return angles * ~resonant[..., None, None], resonant


def _ties(bus0: np.ndarray, bus1: np.ndarray, stands: np.ndarray, gone: np.ndarray) -> list[bool]:
    """Just enough of the branches `gone` to keep the grid in one piece."""
    left = stands.copy()
    left[gone] = False
    part, joined, found = parts(bus0, bus1, left, max(bus0.max(), bus1.max()) + 1), nx.utils.UnionFind(), []
    for a, b in zip(part[bus0[gone]].tolist(), part[bus1[gone]].tolist(), strict=True):
        found.append(joined[a] != joined[b])
        joined.union(a, b)
    return found
