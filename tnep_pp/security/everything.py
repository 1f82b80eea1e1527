"""Every state at once, for the bare hook, which cannot solve again."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from tnep_pp.errors import InputError
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import ABSENT
from tnep_pp.security.limits import Limits
from tnep_pp.security.rows import relaxation
from tnep_pp.security.scope import MOST_ENTRIES, Scope
from tnep_pp.security.symbols import Symbols


def add_all_states(grid: Grid) -> None:
    """Add the limits after every outage in `settings.contingencies` to the model. They are exact."""
    m = grid.m
    labels, lower, upper = (
        np.concatenate([getattr(variable, name).to_numpy().ravel() for _, variable in m.variables.items()])
        for name in ("labels", "lower", "upper")
    )
    used, width = labels != ABSENT, int(labels.max()) + 1
    bounds = np.zeros((2, width))
    bounds[:, labels[used]] = lower[used], upper[used]
    symbols = Symbols(grid, lambda labels: labels, width)
    scope, count = Scope(symbols, *bounds), symbols.shape[1]

    states = np.flatnonzero(symbols.outages.trips & scope.possible)
    if 2 * len(states) * count * (2 + 3 * len(scope.movers)) > MOST_ENTRIES:
        raise InputError(
            f"{len(states):,} states after outages are too many for facts_extension, which must build them "
            "all. Use tnep_pp.optimize, which adds only those that matter, or name fewer contingencies"
        )
    time, outage = symbols.outages.time(states), symbols.outages.outage(states)
    is_gone = symbols.outages.contingencies.is_gone(outage[:, None], np.arange(count))
    at, branch = np.nonzero(scope.present[time] & (symbols.limited[time] | is_gone))
    if not at.size:
        return
    limits = Limits.both_ways(states[at], branch, count)
    rows = relaxation(scope, limits, awake=True)

    own = np.zeros(len(rows.owner), int)
    for name, where in (("push", rows.owner < 0), ("sign", rows.owner >= 0)):
        if where.any():
            index = pd.RangeIndex(where.sum(), name=f"outage_{name}")
            variable = m.add_variables(coords=[index], name=f"facts-outage_{name}", binary=name == "sign")
            own[where] = variable.labels.to_numpy()
    _add_rows(grid, rows.matrix, rows.upper, np.append(np.arange(width), own))


def _add_rows(grid: Grid, matrix: sparse.csr_array, upper: np.ndarray, labels: np.ndarray) -> None:
    """linopy pads rows to one length, so rows of about the same length go together."""
    sizes = np.ceil(np.log2(np.diff(matrix.indptr))).astype(int)
    for size in np.unique(sizes):
        part = matrix[sizes == size]
        lengths = np.diff(part.indptr)
        filled = np.arange(lengths.max()) < lengths[:, None]
        weights, variables = np.zeros(filled.shape), np.full(filled.shape, ABSENT)
        weights[filled], variables[filled] = part.data, labels[part.indices]
        index = pd.RangeIndex(len(lengths), name=f"outage_row_{size}")
        grid.put_rows(f"facts-outage-{size}", index, weights, variables, "<=", upper[sizes == size])
