"""Representative days: each is an independent block of the model, and storage is cyclic within it.

PyPSA joins every snapshot to the one before it, whatever time lies between them. `mark_days` notes in
`n.meta` that it must not, and the extension then calls `separate_days` on the model.
"""

from __future__ import annotations

from typing import Literal

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.formulations.terms import ABSENT

MARK = "tnep_pp_separate"
#: By component, the variable for the energy held, and the attribute that makes it cyclic.
_STORAGE = {"StorageUnit": ("state_of_charge", "cyclic_state_of_charge"), "Store": ("e", "e_cyclic")}
_CONVERTERS = ("Generator", "Link", "Process")


def mark_days(n: pypsa.Network, *, every: Literal["day", "snapshot"] = "day") -> None:
    """Have each calendar day planned on its own: storage ends it as it began, and no ramp joins two days.

    All storage becomes cyclic. Weight a day's snapshots by the number of days that it stands for in the
    `objective` weighting, and leave the `stores` weighting at the length of a snapshot. The mark survives
    copies, subsets and netCDF. Plain `n.optimize()` ignores it; `facts_extension` honours it.

    every: "snapshot" separates all snapshots, for hours that were picked one by one.
    """
    _blocks(n.snapshots, every)
    for component, (_, cyclic) in _STORAGE.items():
        n.c[component].static[cyclic] = True
    n.meta = {**n.meta, MARK: every}


def links_snapshots(n: pypsa.Network) -> bool:
    """Whether storage, ramp limits or commitment join one snapshot to the next."""
    if any(network.static(n, component)["active"].any() for component in _STORAGE):
        return True
    for component in _CONVERTERS:
        c = n.c[component]
        limits = [
            c.static.filter(like="ramp_limit_"),
            *(c.dynamic[f"ramp_limit_{w}"] for w in ("up", "down")),
        ]
        if c.static["committable"].any() or any((limit < 1).any(axis=None) for limit in limits):
            return True
    return False


def separate_days(n: pypsa.Network) -> None:
    """Cut the links between the days of `n.model`, if the network is marked. Otherwise do nothing."""
    if MARK not in n.meta:
        return
    m = n.model
    snapshots = m.parameters["snapshots"].to_index()
    block = _blocks(snapshots, n.meta[MARK])
    firsts = np.flatnonzero(np.diff(block, prepend=-1))
    if len(firsts) == 1:
        return
    _refuse_other_links(n, snapshots, block)
    lasts = np.append(firsts[1:], len(snapshots)) - 1
    for component, (level, _) in _STORAGE.items():
        if f"{component}-energy_balance" in m.constraints:
            _close_cycles(m, f"{component}-energy_balance", m[f"{component}-{level}"].labels, firsts, lasts)
    is_first = xr.DataArray(np.isin(np.arange(len(snapshots)), firsts), dims="snapshot")
    for name in [name for name in m.constraints if "-ramp_limit_" in name]:
        ramp = m.constraints[name]
        _replace(m, name, ramp.vars, (ramp.labels != ABSENT) & ~is_first)


def _blocks(snapshots: pd.Index, every: str) -> np.ndarray:
    if every == "snapshot":
        return np.arange(len(snapshots))
    if every != "day":
        raise InputError(f"Snapshots are separated every 'day' or 'snapshot', not {every!r}")
    if not isinstance(snapshots, pd.DatetimeIndex) or not snapshots.is_monotonic_increasing:
        raise InputError("Separate days need snapshots that are dates and times, in order")
    return pd.factorize(snapshots.normalize())[0]


def _refuse_other_links(n: pypsa.Network, snapshots: pd.Index, block: np.ndarray) -> None:
    def refuse(component: str, bad: pd.Series, problem: str) -> None:
        names = bad.index[bad & network.static(n, component)["active"]]
        if len(names):
            raise InputError(f"{component} {name_some(names)}: {problem}")

    for component in _CONVERTERS:
        table = network.static(n, component)
        # PyPSA does not weight start-up costs, so they would be wrong even with the days cut apart.
        advice = "is not supported over separate days or hours. Use consecutive snapshots, or one day"
        refuse(component, table["committable"].astype(bool), f"unit commitment {advice}")
        refuse(component, (table.filter(regex=r"^delay\d*$") > 0).any(axis=1), f"a delay {advice}")
    weightings = n.snapshot_weightings.loc[snapshots]
    repeats = (weightings["objective"] / weightings["stores"]).groupby(block)
    # Otherwise storage could charge in an hour that counts less than the one in which it discharges.
    is_uneven = bool((repeats.max() > repeats.min() * (1 + 1e-9)).any())
    for component, (_, cyclic) in _STORAGE.items():
        flags = network.static(n, component)[cyclic].astype(bool)
        refuse(
            component, ~flags, f"over separate days, {cyclic} must be true. Call mark_days after adding it"
        )
        refuse(component, flags & is_uneven, "storage needs all snapshots of a day to be weighted alike")


def _close_cycles(
    m: linopy.Model, name: str, levels: xr.DataArray, firsts: np.ndarray, lasts: np.ndarray
) -> None:
    """In each day's first balance, put the day's own last level in place of the day before's."""
    balance = m.constraints[name]
    terms = balance.vars.transpose("snapshot", ..., "_term").copy()
    level = levels.reindex_like(balance.labels, fill_value=ABSENT).transpose(*terms.dims[:-1]).to_numpy()
    opening = terms.to_numpy()[firsts]
    terms.values[firsts] = np.where(opening == level[firsts - 1, ..., None], level[lasts, ..., None], opening)
    _replace(m, name, terms, balance.labels != ABSENT)


def _replace(m: linopy.Model, name: str, terms: xr.DataArray, mask: xr.DataArray) -> None:
    old = m.constraints[name]
    lhs = linopy.LinearExpression(
        xr.Dataset({"coeffs": old.coeffs, "vars": terms.transpose(*old.vars.dims)}), m
    )
    sign, rhs = old.sign, old.rhs
    m.remove_constraints(name)
    m.add_constraints(lhs, sign, rhs, name=name, mask=mask)
