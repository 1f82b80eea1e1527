"""Converts one snapshot of a PyPSA network to a pandapower net with the same DC flows."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.pandapower.branches import UNLIMITED_KA
from converters.pandapower.dispatch import add_dispatch
from converters.pandapower.library import empty_net, import_pandapower
from converters.pandapower.source import text_of
from converters.pandapower.state import GridState, state_at

_BASE_MVA = 100.0
# pandapower takes a limit of 0 as no limit.
_LEAST_LIMIT = 1e-9


def to_pandapower(n: pypsa.Network, snapshot: Any = None, *, scenario: str | None = None) -> Any:
    """Return the grid at a snapshot, with its dispatch if it has been solved. `n` is not changed.

    Buses, lines and transformers keep their names, order and direction.
    """
    state = state_at(n, snapshot, scenario)
    net = build_net(state)
    warn_of_notes(state)
    return net


def warn_of_notes(state: GridState) -> None:
    if state.notes:
        items = "".join(f"\n    - {note}" for note in dict.fromkeys(state.notes))
        caveat(f"Not everything in the network carries over to pandapower as it stands:{items}")


def build_net(state: GridState) -> Any:
    net = empty_net(name=state.name, f_hz=state.f_hz, sn_mva=_BASE_MVA)
    _add_buses(net, state)
    _add_lines(net, state)
    _add_transformers(net, state)
    _add_shunts(net, state)
    add_dispatch(net, state)
    return net


def _add_buses(net: Any, state: GridState) -> None:
    buses = state.tables["Bus"]
    import_pandapower().create_buses(net, len(buses), buses.v_nom.to_numpy(), name=buses.index.to_numpy())
    ends = [
        table[c][table.active] for table in state.tables.values() for c in table.filter(regex=r"^bus\d*$")
    ]
    is_used = buses.index.isin(np.concatenate(ends))
    net.bus["in_service"] = (state.column("Bus", "in_service", 1.0) != 0).to_numpy() | is_used
    low, high = state.column("Bus", "v_mag_pu_min"), state.column("Bus", "v_mag_pu_max", np.inf)
    if (low > 0).any() or np.isfinite(high).any():
        net.bus["min_vm_pu"] = low.where(low > 0).to_numpy()
        net.bus["max_vm_pu"] = high.where(np.isfinite(high)).to_numpy()
    for column in {"zone", "label"}.intersection(buses.columns):
        net.bus[column] = buses[column].to_numpy(dtype=object)
    points = np.column_stack([state.column("Bus", "x"), state.column("Bus", "y")])
    points[~points.any(axis=1)] = np.nan
    if np.isnan(points).all():
        points = np.column_stack([state.column("Bus", axis, np.nan) for axis in ("plot_x", "plot_y")])
    net.bus["geo"] = [
        json.dumps({"coordinates": point, "type": "Point"}) if np.isfinite(point).all() else None
        for point in points.tolist()
    ]


def _loading_percent(branches: pd.DataFrame) -> np.ndarray:
    """NaN where a branch has no limit."""
    percent = 100 * np.maximum(branches.s_max_pu, _LEAST_LIMIT)
    return percent.where(np.isfinite(percent) & np.isfinite(branches.rating)).to_numpy()


def _circuits(state: GridState, component: str) -> np.ndarray:
    """pandapower counts whole circuits, so a fraction of them is written as one."""
    typed = state.column(component, "num_parallel", 1.0).where(state.tables[component]["type"] != "", 1.0)
    stated = state.column(component, "circuits", 1.0)
    count = stated.where(stated != 1, typed).to_numpy()
    return np.where((count > 1) & (count % 1 == 0), count, 1).astype(int)


def _add_outage_columns(rows: pd.DataFrame, branches: pd.DataFrame) -> None:
    if "emergency_rating" in branches:
        factor = pd.to_numeric(branches.emergency_rating, errors="coerce").to_numpy(float)
        rows["max_loading_percent_nminus1"] = factor * rows["max_loading_percent"]
    if any(groups := [text_of(group) for group in branches.get("outage_group", ())]):
        rows["outage_group"] = np.array(groups, dtype=object)


def _add_lines(net: Any, state: GridState) -> None:
    lines, buses = state.tables["Line"], state.tables["Bus"]
    if lines.empty:
        return
    is_measured = (lines.length > 0).to_numpy()
    km = np.where(is_measured, lines.length, 1.0)
    rating = lines.rating.where(np.isfinite(lines.rating), state.column("Line", "s_thermal", np.inf))
    current = np.maximum(rating.to_numpy(), _LEAST_LIMIT) / np.sqrt(3) / buses.v_nom[lines.bus0].to_numpy()
    parallel = _circuits(state, "Line")
    import_pandapower().create_lines_from_parameters(
        net,
        buses.index.get_indexer(lines.bus0),
        buses.index.get_indexer(lines.bus1),
        length_km=km,
        r_ohm_per_km=lines.r.to_numpy() * parallel / km,
        x_ohm_per_km=lines.x.to_numpy() * parallel / km,
        c_nf_per_km=lines.b.to_numpy() * 1e9 / (2 * np.pi * state.f_hz) / parallel / km,
        g_us_per_km=lines.g.to_numpy() * 1e6 / parallel / km,
        max_i_ka=np.where(np.isfinite(current), current / parallel, UNLIMITED_KA),
        parallel=parallel,
        name=lines.index.to_numpy(),
        in_service=lines.active.to_numpy(),
    )
    net.line["max_loading_percent"] = _loading_percent(lines)
    _add_outage_columns(net.line, lines)
    if not is_measured.all():
        net.line["length_known"] = is_measured


def _add_transformers(net: Any, state: GridState) -> None:
    """`hv_bus` is `bus0` whichever voltage is higher, so that taps, shifts and flows keep their sign."""
    table, buses = state.tables["Transformer"], state.tables["Bus"]
    if table.empty:
        return
    rating = table.rating.where(np.isfinite(table.rating) & (table.rating > 0), table.s_nom).to_numpy()
    rebase = rating / table.s_nom.to_numpy()
    z = (table.r + 1j * table.x).to_numpy() * rebase
    # Charging cannot be a magnetising current. It is written as shunts.
    y = (table.g + 1j * np.minimum(table.b, 0)).to_numpy() / rebase
    # PyPSA's DC flow has x in series whatever the `model`. pandapower's has the pi equivalent of a T.
    z, y = z / (1 + z * y / 4), y * (1 + z * y / 4)
    tap = table.tap_ratio.to_numpy() - 1
    parallel = _circuits(state, "Transformer")
    import_pandapower().create_transformers_from_parameters(
        net,
        buses.index.get_indexer(table.bus0),
        buses.index.get_indexer(table.bus1),
        sn_mva=rating / parallel,
        parallel=parallel,
        vn_hv_kv=buses.v_nom[table.bus0].to_numpy(),
        vn_lv_kv=buses.v_nom[table.bus1].to_numpy(),
        vkr_percent=100 * z.real,
        vk_percent=100 * np.abs(z) * np.sign(z.imag),
        pfe_kw=1000 * y.real * rating / parallel,
        i0_percent=100 * np.abs(y),
        shift_degree=table.phase_shift.to_numpy(),
        tap_side=np.where(table.tap_side == 1, "lv", "hv"),
        tap_neutral=0,
        tap_min=-1,
        tap_max=1,
        tap_pos=np.sign(tap),
        tap_step_percent=100 * np.abs(tap),
        tap_changer_type="Ratio",
        name=table.index.to_numpy(),
        in_service=table.active.to_numpy(),
    )
    net.trafo["max_loading_percent"] = np.where(table.rating > 0, _loading_percent(table), _LEAST_LIMIT)
    _add_outage_columns(net.trafo, table)
    # Other formats' unlimited transformers have only a base for their impedance in sn_mva.
    is_rated = net.trafo.max_loading_percent.notna() | (
        state.column("Transformer", "pandapower_index", -1).to_numpy() >= 0
    )
    if not is_rated.all():
        net.trafo["rating_known"] = is_rated


def _add_shunts(net: Any, state: GridState) -> None:
    table, buses = state.tables["ShuntImpedance"], state.tables["Bus"]
    scale = -table.sign * buses.v_nom[table.bus].to_numpy() ** 2
    p = table.g * scale
    # PyPSA's optimiser ignores conductance, whereas its power flows report what it draws.
    is_ignored = state.is_solved & (state.column("ShuntImpedance", "p") == 0) & (p != 0)
    state.note(table.index[is_ignored], "shunt conductance is left out, since the dispatch does not cover it")
    frames = [table[["bus", "active"]].assign(p=p.where(~is_ignored, 0.0), q=-table.b * scale)]
    charged = state.tables["Transformer"].query("b > 0")
    for side in (0, 1):
        ratio = charged.tap_ratio.where((charged.tap_side == 1) == side, 1.0)
        q = -charged.b * charged.s_nom / 2 / ratio**2
        ends = pd.DataFrame({"bus": charged[f"bus{side}"], "active": charged.active, "p": 0.0, "q": q})
        frames.append(ends.rename(lambda name, side=side: f"{name} charging {side}"))
    for shunts in frames:
        if len(shunts):
            import_pandapower().create_shunts(
                net,
                buses.index.get_indexer(shunts.bus),
                q_mvar=shunts.q.to_numpy(),
                p_mw=shunts.p.to_numpy(),
                vn_kv=buses.v_nom[shunts.bus].to_numpy(),
                name=shunts.index.to_numpy(),
                in_service=shunts.active.to_numpy(),
            )
