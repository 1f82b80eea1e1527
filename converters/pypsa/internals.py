"""Every use of a private part of PyPSA, so that an upgrade can break this one file only."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pypsa

#: The private attributes of a network that are used here. A test names any that a new PyPSA lacks.
PRIVATE_PARTS = ("_model", "_objective", "_snapshots_data")


def has_model(n: pypsa.Network) -> bool:
    """`n.model` would log a warning."""
    return n._model is not None


def drop_model(n: pypsa.Network) -> None:
    n._model = None


def set_objective(n: pypsa.Network, value: float) -> None:
    n._objective = value


def copy_network(n: pypsa.Network, positions: slice | np.ndarray = slice(None)) -> pypsa.Network:
    """A copy with the snapshots at these positions, and no model.

    `n.copy` refuses scenarios and some solved networks. Investment periods keep their weightings.
    """
    weightings = n.snapshot_weightings.iloc[positions].copy()
    # Given as already copied, so that the other snapshots never are.
    swapped: dict[int, Any] = {id(n._snapshots_data): weightings, id(n._model): None}
    for c in n.components.values():
        if c.name == "SubNetwork":
            # They point back at `n`, and cannot be sent to a worker. PyPSA finds them again.
            swapped[id(c.static)] = c.static.iloc[:0].copy()
        for frame in c.dynamic.values():
            whole = frame if frame.index.equals(n.snapshots) else frame.reindex(n.snapshots)
            swapped[id(frame)] = whole.iloc[positions].copy()
    return copy.deepcopy(n, swapped)


@contextmanager
def restored_on_failure(n: pypsa.Network) -> Iterator[None]:
    """Put the network back as it was if the block raises."""
    attributes = dict(vars(n))
    tables = [
        (c, c.static.copy(), {name: frame.copy() for name, frame in c.dynamic.items()})
        for c in n.components.values()
    ]
    try:
        yield
    except BaseException:
        vars(n).clear()
        vars(n).update(attributes)
        for c, table, frames in tables:
            c.static = table
            c.dynamic.clear()
            c.dynamic.update(frames)
        raise


@contextmanager
def without_voltage_law(n: pypsa.Network) -> Iterator[None]:
    """Show PyPSA no cycles while it builds a model.

    It writes the law through a dense array of snapshots, cycles and branches: 300 MB a snapshot on 2,000
    buses.
    """
    n.cycle_matrix = lambda *args, **options: pd.DataFrame()
    try:
        yield
    finally:
        del n.cycle_matrix


def post_process_without_angles(n: pypsa.Network) -> None:
    """With no sub-network objects PyPSA skips its voltage angles, which are slow and wrong with devices."""
    sub_networks = n.c["SubNetwork"]
    table = sub_networks.static
    sub_networks.static = table.drop(columns="obj", errors="ignore")
    try:
        n.optimize.post_processing()
    finally:
        sub_networks.static = table
