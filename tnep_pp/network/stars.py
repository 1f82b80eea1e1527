"""Resistances for the loss model, where the star of a three-winding transformer has a leg below 0."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network


def without_negative_legs(n: pypsa.Network, r: np.ndarray, bus0: np.ndarray, bus1: np.ndarray) -> np.ndarray:
    """Move each negative resistance to the other legs of its star, if they can take it.

    No winding has a negative resistance: only the sums of two legs are measured. This keeps the two sums that
    the leg is part of, and lowers the third. A negative loss would not be convex.
    """
    if not (r < 0).any():
        return r
    r, is_bare = r.copy(), ~network.static(n, "Bus").index.isin(_buses_with_units(n))
    for leg in np.flatnonzero(r < 0):
        for bus in (bus1[leg], bus0[leg]):
            others = np.setdiff1d(np.flatnonzero((bus0 == bus) | (bus1 == bus)), leg)
            if is_bare[bus] and len(others) <= 2 and (r[others] >= -r[leg] * (1 - 1e-9)).all():
                r[others], r[leg] = np.maximum(r[others] + r[leg], 0.0), 0.0
                break
    return r


def _buses_with_units(n: pypsa.Network) -> pd.Index:
    components = [c for c in ("Load", *network.RATINGS) if c not in network.BRANCH_COMPONENTS]
    tables = (network.static(n, c) for c in components)
    ends = (table[table["active"].to_numpy(bool)].filter(regex=r"^bus\d*$") for table in tables)
    return pd.Index(np.concatenate([table.to_numpy(object).ravel() for table in ends]))
