"""Representative days: each is an independent block of the model, and storage is cyclic within it.

PyPSA joins every snapshot to the one before it, whatever time lies between them. `mark_days` notes in
`n.meta` that it must not, and the extension then calls `separate_days` on the model.
"""

from __future__ import annotations

import warnings
from typing import Literal

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.snapshots.periods import period_of, timesteps

MARK = "tnep_pp_separate"
#: By component, the variable for the energy held, and the attribute that makes it cyclic.
STORAGE = {"StorageUnit": ("state_of_charge", "cyclic_state_of_charge"), "Store": ("e", "e_cyclic")}
CONVERTERS = ("Generator", "Link", "Process")


def mark_days(n: pypsa.Network, *, every: Literal["day", "snapshot"] = "day") -> None:
    """Have each calendar day planned on its own: storage ends it as it began, and no ramp joins two days.

    All storage becomes cyclic. Weight a day's snapshots by the number of days that it stands for in the
    `objective` weighting, and leave the `stores` weighting at the length of a snapshot. The mark survives
    copies, subsets and netCDF. Plain `n.optimize()` ignores it; `facts_extension` honours it.

    every: "snapshot" separates all snapshots, for hours that were picked one by one.
    """
    day_numbers(n.snapshots, every)
    if len(names := stocks(n)):
        warnings.warn(
            f"The storage {name_some(names)} is a stock that is drawn down or filled up. Over separate days "
            "or hours it becomes cyclic, and so gives and takes no net energy. Use consecutive snapshots.",
            stacklevel=2,
        )
    for component, (level, cyclic) in STORAGE.items():
        n.c[component].static[cyclic] = True
        if n.has_periods:
            n.c[component].static[[f"{cyclic}_per_period", f"{level}_initial_per_period"]] = False
    n.meta = {**n.meta, MARK: every}


def stocks(n: pypsa.Network) -> pd.Index:
    """The storage that is there to end at another level than it began, such as fuel, or the air for CO2."""

    def open_ended(component: str) -> pd.DataFrame:
        table, cyclic = n.c[component].static, STORAGE[component][1]
        return table[table["active"] & ~table[cyclic] & ~(table[f"{cyclic}_per_period"] & n.has_periods)]

    units, stores, buses = open_ended("StorageUnit"), open_ended("Store"), network.static(n, "Bus")
    is_reservoir = (units["state_of_charge_initial"] > 0) & (
        (units["p_min_pu"] >= 0) | (units["max_hours"] > 24)
    )
    drained = [
        *buses.index[buses["carrier"].isin(["AC", "DC"])],
        *network.static(n, "Load")["bus"],
        *(bus for component in ("Link", "Process") for bus in network.static(n, component)["bus0"]),
    ]
    is_stock = (stores["e_initial"] != 0) | (stores["e_min_pu"] < 0) | ~stores["bus"].isin(drained)
    return units.index[is_reservoir].unique(-1).append(stores.index[is_stock].unique(-1))


def has_storage(n: pypsa.Network) -> bool:
    return any(network.static(n, component)["active"].any() for component in STORAGE)


def links_snapshots(n: pypsa.Network) -> bool:
    """Whether storage, ramp limits or commitment join one snapshot to the next."""
    if has_storage(n):
        return True
    for component in CONVERTERS:
        c = n.c[component]
        limits = [
            c.static.filter(like="ramp_limit_"),
            *(c.dynamic[f"ramp_limit_{w}"] for w in ("up", "down")),
        ]
        if c.static["committable"].any() or any((limit < 1).any(axis=None) for limit in limits):
            return True
    return False


def day_numbers(snapshots: pd.Index, every: str) -> np.ndarray:
    if every == "snapshot":
        return np.arange(len(snapshots))
    if every != "day":
        raise InputError(f"Snapshots are separated every 'day' or 'snapshot', not {every!r}")
    times = timesteps(snapshots)
    if not isinstance(times, pd.DatetimeIndex) or not snapshots.is_monotonic_increasing:
        raise InputError("Separate days need snapshots that are dates and times, in order")
    return pd.factorize(pd.MultiIndex.from_arrays([period_of(snapshots), times.normalize()]))[0]
