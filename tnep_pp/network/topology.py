"""The graph of a solved grid. The physics check builds its own, to stay independent."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.network.branches import Branches


def incidence_matrix(branches: Branches, exists: np.ndarray) -> sparse.csr_array:
    """By existing branch and bus: 1 at its start and -1 at its end."""
    identity = sparse.eye_array(len(branches.buses), format="csr")
    return identity[branches.bus0[exists]] - identity[branches.bus1[exists]]


def free_buses(incidence: sparse.csr_array, order: np.ndarray) -> np.ndarray:
    """Every bus but the one of each island that comes first in `order`, whose angle is 0."""
    _, island = csgraph.connected_components(incidence.T @ incidence)
    return np.setdiff1d(order, order[np.unique(island[order], return_index=True)[1]])
