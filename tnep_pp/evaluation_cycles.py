"""PyPSA's voltage law, entered sparsely.

PyPSA multiplies flows by its cycle matrix as a dense array of snapshots, cycles and branches. Over
hundreds of snapshots that takes much of the memory, and about as long as solving them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression
from scipy import sparse

from tnep_pp import network
from tnep_pp.formulations.angles import PYPSA_HAS_SHIFTS
from tnep_pp.formulations.grid import ABSENT, KIRCHHOFF

_PYPSA_SCALE = 1e5


def can_be_sparse(n: pypsa.Network) -> bool:
    """Not where PyPSA puts phase shifts into the law too."""
    c = n.c["Transformer"]
    shifts = [
        c.static.filter(regex="^phase_shift(_min|_max)?$"),
        c.dynamic.get("phase_shift", pd.DataFrame()),
    ]
    return not (PYPSA_HAS_SHIFTS and any(np.nan_to_num(table.to_numpy(float)).any() for table in shifts))


def use_sparse_law(n: pypsa.Network) -> None:
    """When the next model asks for the cycles, add their constraint and leave PyPSA none."""

    def once(*arguments: Any, **options: Any) -> pd.DataFrame:
        del n.cycle_matrix
        cycles = n.cycle_matrix(*arguments, **options)
        if cycles.empty or n._model is None or not options.get("apply_weights"):
            return cycles
        terms = [_terms(n, c, cycles.loc[c]) for c in cycles.index.unique("type")]
        n.model.add_constraints(sum(terms[1:], terms[0]) == 0, name=KIRCHHOFF)
        return cycles.iloc[:0]

    if can_be_sparse(n):
        n.cycle_matrix = once


def _terms(n: pypsa.Network, component: str, cycles: pd.DataFrame) -> LinearExpression:
    """Each cycle's branches of one kind, padded to one length."""
    table = network.static(n, component)
    cycles = cycles[cycles.index.isin(table.index[table["active"].to_numpy(bool)])]
    matrix = sparse.csr_array(cycles.to_numpy(float).T)
    lengths = np.diff(matrix.indptr)
    filled = np.arange(max(1, lengths.max())) < lengths[:, None]
    members, weights = np.zeros(filled.shape, int), np.zeros(filled.shape)
    flows = n.model[f"{component}-s"].labels
    members[filled] = flows.indexes["name"].get_indexer(cycles.index)[matrix.indices]
    weights[filled] = _PYPSA_SCALE * matrix.data
    at, coeffs = (xr.DataArray(a, {"cycle": cycles.columns}, ("cycle", "_term")) for a in (members, weights))
    labels = flows.isel(name=at).drop_vars("name").where(coeffs != 0, ABSENT)
    return LinearExpression(xr.Dataset({"vars": labels, "coeffs": coeffs.broadcast_like(labels)}), n.model)
