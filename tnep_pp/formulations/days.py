"""Cut the rows by which PyPSA joins one representative day to the next."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.formulations.terms import ABSENT
from tnep_pp.snapshots.days import CONVERTERS, MARK, STORAGE, day_numbers


def separate_days(n: pypsa.Network) -> None:
    """Cut the links between the days of `n.model`, if the network is marked. Otherwise do nothing."""
    if MARK not in n.meta:
        return
    m = n.model
    snapshots = network.model_snapshots(n)
    block = day_numbers(snapshots, n.meta[MARK])
    firsts = np.flatnonzero(np.diff(block, prepend=-1))
    if len(firsts) == 1:
        return
    _refuse_other_links(n, snapshots, block)
    lasts = np.append(firsts[1:], len(snapshots)) - 1
    for component, (level, _) in STORAGE.items():
        if f"{component}-energy_balance" in m.constraints:
            _close_cycles(m, f"{component}-energy_balance", m[f"{component}-{level}"].labels, firsts, lasts)
    is_first = xr.DataArray(np.isin(np.arange(len(snapshots)), firsts), dims="snapshot")
    for name in [name for name in m.constraints if "-ramp_limit_" in name]:
        ramp = m.constraints[name]
        _replace(m, name, ramp.vars, (ramp.labels != ABSENT) & ~is_first)


def _refuse_other_links(n: pypsa.Network, snapshots: pd.Index, block: np.ndarray) -> None:
    def refuse(component: str, bad: pd.Series, problem: str) -> None:
        names = bad.index[bad & network.static(n, component)["active"]]
        if len(names):
            raise InputError(f"{component} {name_some(names)}: {problem}")

    for component in CONVERTERS:
        table = network.static(n, component)
        # PyPSA does not weight start-up costs, so they would be wrong even with the days cut apart.
        advice = "is not supported over separate days or hours. Use consecutive snapshots, or one day"
        refuse(component, table["committable"].astype(bool), f"unit commitment {advice}")
        refuse(component, (table.filter(regex=r"^delay\d*$") > 0).any(axis=1), f"a delay {advice}")
    weightings = n.snapshot_weightings.loc[snapshots]
    repeats = (weightings["objective"] / weightings["stores"]).groupby(block)
    # Otherwise storage could charge in an hour that counts less than the one in which it discharges.
    is_uneven = bool((repeats.max() > repeats.min() * (1 + 1e-9)).any())
    for component, (_, cyclic) in STORAGE.items():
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
    # Under investment periods, the level that PyPSA opens with need not be that of the snapshot before.
    earlier = np.isin(opening, level[level != ABSENT]) & (opening != level[firsts, ..., None])
    terms.values[firsts] = np.where(earlier, level[lasts, ..., None], opening)
    _replace(m, name, terms, balance.labels != ABSENT)


def _replace(m: linopy.Model, name: str, terms: xr.DataArray, mask: xr.DataArray) -> None:
    old = m.constraints[name]
    lhs = linopy.LinearExpression(
        xr.Dataset({"coeffs": old.coeffs, "vars": terms.transpose(*old.vars.dims)}), m
    )
    sign, rhs = old.sign, old.rhs
    m.remove_constraints(name)
    m.add_constraints(lhs, sign, rhs, name=name, mask=mask)
