"""Writes a snapshot's generators, storage, loads and links into a pandapower net."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from converters.demand import SHUNT
from converters.errors import InputError, name_some
from converters.pandapower.library import import_pandapower
from converters.pandapower.prices import CONSUMERS
from converters.pandapower.state import GridState

_COSTS = {"c0": "stand_by_cost", "c1": "marginal_cost", "c2": "marginal_cost_quadratic"}
# pandapower takes a dcline's direction from the sign of p_mw, and 0 as backwards.
_IDLE_MW = 1e-12


def add_dispatch(net: Any, state: GridState) -> None:
    island = state.islands()
    links, ports = _links(state)
    loads = _stack([_loads(state), ports])
    units = _stack([_generators(state), _storage(state, "StorageUnit"), _storage(state, "Store")])
    units["island"] = island[units.bus].to_numpy()
    _share_demand(units, _demand(loads, links, island))
    _choose_tables(units)
    position = state.tables["Bus"].index.get_indexer
    voltage = state.column("Bus", "v_mag_pu_set", 1.0)
    _add_loads(net, loads, position)
    _add_units(net, units.assign(at=position(units.bus), vm=voltage[units.bus].to_numpy()), state)
    _add_dclines(net, links, position, voltage)
    # An island without generators still needs a reference for its angles.
    used = pd.concat([loads.bus[loads.active], units.bus[units.active], links.bus0, links.bus1])
    needs_slack = (island.isin(island[used]) | island.duplicated(keep=False)) & ~island.isin(
        units.island[units.slack]
    )
    for bus in island[needs_slack].drop_duplicates().index:
        import_pandapower().create_ext_grid(
            net, position([bus])[0], voltage[bus], name=f"slack {bus}", min_p_mw=0.0, max_p_mw=0.0
        )


def _stack(frames: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [frame for frame in frames if len(frame)] or frames[:1]
    return pd.concat([frame.rename_axis("name").reset_index() for frame in filled], ignore_index=True)


def _power(state: GridState, component: str, result: str = "p") -> pd.Series:
    """The result if there is one, else the set-point, else NaN."""
    if state.is_solved:
        return state.column(component, result)
    return state.column(component, "p_set", np.nan).fillna(state.column(component, "p_setpoint", np.nan))


def _limits(state: GridState, component: str) -> tuple[pd.Series, pd.Series]:
    capacity = state.capacity(component, "p_nom")
    shares = (state.column(component, "p_min_pu"), state.column(component, "p_max_pu", 1.0))
    low, high = ((share * capacity).fillna(0.0) for share in shares)
    fixed = state.column(component, "p_set", np.nan)
    return fixed.fillna(low), fixed.fillna(high)


def _loads(state: GridState) -> pd.DataFrame:
    table = state.tables["Load"]
    missing = table.index[table.active & ~np.isfinite(table.p_set.astype(float))]
    if len(missing):
        raise InputError(f"Load {name_some(missing)}: p_set is missing at this snapshot.")
    sign = -state.column("Load", "sign", -1.0)
    p, q = state.column("Load", "p_set"), state.column("Load", "q_set")
    return table[["bus", "active"]].assign(p=sign * p, q=sign * q, is_shunt=table.carrier == SHUNT)


def _unit_rows(state: GridState, component: str, low: pd.Series, high: pd.Series) -> pd.DataFrame:
    """Units in MW of injection."""
    table = state.tables[component]
    sign = state.column(component, "sign", 1.0)
    rows = table[["bus", "active", "carrier"]].assign(
        p=sign * _power(state, component),
        q=sign * state.column(component, "q_set"),
        low=np.minimum(sign * low, sign * high),
        high=np.maximum(sign * low, sign * high),
        q_min=state.column(component, "q_min", np.nan),
        q_max=state.column(component, "q_max", np.nan),
        is_fixed=state.column(component, "p_set", np.nan).notna(),
        control=table.get("control", "PQ"),
        origin=table.get("pandapower_table", ""),
        points=None,
    )
    for power, (term, attribute) in enumerate(_COSTS.items()):
        rows[term] = state.column(component, attribute) / sign**power
    return rows


def _generators(state: GridState) -> pd.DataFrame:
    table = state.tables["Generator"]
    low, high = _limits(state, "Generator")
    is_committable = state.column("Generator", "committable").astype(bool)
    state.note(table.index[is_committable], "start-up costs, ramps and minimum times are left out")
    is_off = is_committable & (state.column("Generator", "status", 1.0) < 0.5) & state.is_solved
    is_off &= state.column("Generator", "p").abs() < 1e-6
    rows = _unit_rows(state, "Generator", low, high)
    rows["active"] &= ~is_off
    parent = table.get("segment_of", pd.Series("", table.index))
    is_segment = parent.isin(table.index)
    for name, segments in rows[is_segment & rows.active].groupby(parent[is_segment]):
        parts = pd.concat([segments[segments.low < 0], rows.loc[[name]], segments[segments.low >= 0]])
        parts = parts.sort_values("c1", kind="stable")
        # At each kink, the cheaper parts are full and the dearer ones empty.
        edges = np.array(
            [parts.high.iloc[:k].sum() + parts.low.iloc[k:].sum() for k in range(len(parts) + 1)]
        )
        rows.loc[name, ["p", "low", "high"]] = parts.p.sum(skipna=False), edges[0], edges[-1]
        # pandapower extends the outer pieces.
        edges[0] = edges[0] if np.isfinite(edges[0]) else edges[1] - 1
        edges[-1] = edges[-1] if np.isfinite(edges[-1]) else edges[-2] + 1
        rows.at[name, "points"] = np.column_stack([edges[:-1], edges[1:], parts.c1]).tolist()
    return rows[~is_segment]


def _storage(state: GridState, component: str) -> pd.DataFrame:
    table = state.tables[component]
    if component == "Store":
        energy, level = state.capacity(component, "e_nom"), ("e", "e_initial")
        high = energy
        low = -energy
    else:
        energy = state.capacity(component, "p_nom") * table.max_hours
        level = ("state_of_charge", "state_of_charge_initial")
        low, high = _limits(state, component)
    state.note(table.index, "storage keeps its power and energy, but not its efficiencies or costs")
    charge = 100 * state.column(component, level[0 if state.is_solved else 1]) / energy
    rows = _unit_rows(state, component, low, high)
    return rows.assign(p=rows.p.fillna(0.0), origin="storage", energy=energy, soc=charge, c1=0.0, c2=0.0)


def _links(state: GridState) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Links between two electric buses, and what every other link or process draws at such a bus."""
    buses, table = state.tables["Bus"].index, state.tables["Link"]
    flow = _power(state, "Link", "p0").fillna(0.0)
    far_ends = table.filter(regex=r"^bus([2-9]|\d\d+)$").isin(buses).any(axis=1)
    is_dcline = table.bus0.isin(buses) & table.bus1.isin(buses) & ~far_ends
    low, high = _limits(state, "Link")
    links = table[["bus0", "bus1", "active", "efficiency"]].assign(
        p0=flow, p1=_drawn(state, "Link", 1), low=low, high=high, c1=state.column("Link", "marginal_cost")
    )
    ports = []
    for component, rows in (("Link", table[~is_dcline]), ("Process", state.tables["Process"])):
        for column in rows.columns:
            if found := re.fullmatch(r"bus(\d+)", column):
                here = rows[rows[column].isin(buses)]
                p = _drawn(state, component, int(found[1]))[here.index]
                port = pd.DataFrame({"bus": here[column], "active": here.active, "p": p})
                ports.append(port[p != 0].rename(lambda name, column=column: f"{name} {column}"))
    drawn = _stack(ports).set_index("name").assign(q=0.0, is_shunt=False)
    state.note(drawn.index, "ports of links that are no dcline are fixed loads")
    return links[is_dcline], drawn


def _drawn(state: GridState, component: str, port: int) -> pd.Series:
    if state.is_solved:
        return state.column(component, f"p{port}")
    flow = _power(state, component).fillna(0.0)
    if component == "Process":
        return -flow * state.column(component, f"rate{port}")
    return -flow * state.column(component, f"efficiency{port if port > 1 else ''}") if port else flow


def _demand(loads: pd.DataFrame, links: pd.DataFrame, island: pd.Series) -> np.ndarray:
    loads, links = loads[loads.active], links[links.active]
    buses = np.concatenate([loads.bus, links.bus0, links.bus1])
    drawn = np.concatenate([loads.p, links.p0, links.p1]).astype(float)
    return np.bincount(island[buses], drawn, minlength=island.max() + 1)


def _share_demand(units: pd.DataFrame, demand: np.ndarray) -> None:
    """Units without a set-point meet the rest of their island's demand, each at one share of its range."""
    is_free = units.p.isna() & units.active
    free = units[is_free]
    floor = np.clip(0.0, free.low, free.high)
    units["p"] = units.p.fillna(floor).fillna(0.0)
    if free.empty:
        return
    rest = (demand - np.bincount(units.island, units.p * units.active, len(demand)))[free.island]
    room = np.clip(free.high - floor, 0, np.abs(demand).sum())
    share = np.clip(rest / room.groupby(free.island).transform("sum"), 0, 1).fillna(0.0)
    units.loc[is_free, "p"] += share * room


def _choose_tables(units: pd.DataFrame) -> None:
    """Pick each unit's pandapower table, and one slack for each island that has generators."""
    is_source = ~units.origin.isin(CONSUMERS) & (
        (units.high > 0) | (units.low >= 0) | (units.control != "PQ")
    )
    # PyPSA's default control is PQ. With no PV unit at all, AC data was never given and all hold voltage.
    has_ac_data = (units.control == "PV").any() or units.origin.isin(["ext_grid", "gen", "sgen"]).any()
    holds_voltage = is_source & ((units.control != "PQ") | (not has_ac_data))
    ranked = units[is_source & units.active].assign(
        is_slack=units.control == "Slack", holds_voltage=holds_voltage
    )
    ranked = ranked.sort_values(["is_slack", "holds_voltage", "high"], ascending=False, kind="stable")
    units["slack"] = units.index.isin(ranked.drop_duplicates("island").index)
    units["table"] = np.select(
        [
            units.origin.isin(CONSUMERS),
            (units.origin == "ext_grid") & (units.slack | ~units.active),
            holds_voltage | units.slack,
        ],
        [units.origin, "ext_grid", "gen"],
        "sgen",
    )


def _finite(values: pd.Series) -> np.ndarray:
    return values.where(np.isfinite(values)).to_numpy(dtype=float)


def _add_loads(net: Any, loads: pd.DataFrame, position: Any) -> None:
    pp = import_pandapower()
    for is_shunt, rows in loads.groupby("is_shunt"):
        columns = {"p_mw": rows.p, "q_mvar": rows.q, "name": rows["name"], "in_service": rows.active}
        arrays = {key: values.to_numpy() for key, values in columns.items()}
        if is_shunt:
            pp.create_shunts(
                net, position(rows.bus), vn_kv=net.bus.vn_kv.to_numpy()[position(rows.bus)], **arrays
            )
        else:
            pp.create_loads(net, position(rows.bus), controllable=False, **arrays)


def _add_units(net: Any, units: pd.DataFrame, state: GridState) -> None:
    for kind, rows in units.groupby("table"):
        sign = -1 if kind in CONSUMERS else 1
        elements = _create_units(net, str(kind), rows)
        limits = {"p_mw": (rows.low, rows.high), "q_mvar": (rows.q_min, rows.q_max)}
        for quantity, ends in limits.items():
            for side, end in zip(("min", "max"), ends[::sign], strict=True):
                net[kind].loc[elements, f"{side}_{quantity}"] = sign * _finite(end)
        if kind != "ext_grid":
            net[kind].loc[elements, "controllable"] = ~rows.is_fixed.to_numpy()
        is_priced = (~rows.is_fixed | (kind in ("gen", "ext_grid"))).to_numpy()
        _add_costs(net, str(kind), rows.assign(element=elements)[is_priced], sign)
    is_curved = units.points.notna()
    state.note(units["name"][is_curved & (units.c0 != 0)], "a pwl_cost has no constant term")
    if is_curved.any() and units.c2.any():
        state.notes.append("rundcopp cannot mix the network's piecewise and quadratic costs")


def _create_units(net: Any, kind: str, rows: pd.DataFrame) -> np.ndarray:
    pp = import_pandapower()
    if kind == "ext_grid":
        return np.array(
            [pp.create_ext_grid(net, u.at, u.vm, name=u.name, in_service=u.active) for u in rows.itertuples()]
        )
    at, p, q, vm = (rows[column].to_numpy() for column in ("at", "p", "q", "vm"))
    common = {"name": rows["name"].to_numpy(), "in_service": rows.active.to_numpy(), "controllable": True}
    if kind == "load":
        return pp.create_loads(net, at, -p, -q, **common)
    common["type"] = rows.carrier.to_numpy()
    if kind == "gen":
        return pp.create_gens(net, at, p, vm, slack=rows.slack.to_numpy(), **common)
    if kind == "sgen":
        return pp.create_sgens(net, at, p, q, **common)
    energy, soc = rows.reindex(columns=["energy", "soc"]).to_numpy(dtype=float).T
    return pp.create_storages(net, at, -p, energy, -q, soc_percent=soc, **common)


def _add_costs(net: Any, kind: str, rows: pd.DataFrame, sign: int) -> None:
    pp = import_pandapower()
    plain, curved = rows[rows.points.isna()], rows[rows.points.notna()]
    if len(plain):
        c0, c1, c2 = sign * plain[list(_COSTS)].to_numpy(dtype=float).T
        pp.create_poly_costs(net, plain.element.to_numpy(), kind, c1, c0, cp2_eur_per_mw2=c2, check=False)
    if len(curved):
        points = [[[low, high, sign * price] for low, high, price in areas] for areas in curved.points]
        pp.create_pwl_costs(net, curved.element.to_numpy(), kind, points, check=False)


def _add_dclines(net: Any, links: pd.DataFrame, position: Any, voltage: pd.Series) -> None:
    pp = import_pandapower()
    for link in links.itertuples():
        is_forward = link.p0 > 0 or (link.p0 == 0 and link.high > 0)
        sent, received = (link.p0, -link.p1) if is_forward else (link.p1, -link.p0)
        efficiency = link.efficiency if is_forward else 1 / (link.efficiency or 1)
        limit = link.high if is_forward else -link.low / efficiency
        index = pp.create_dcline(
            net,
            *position([link.bus0, link.bus1]),
            p_mw=max(sent, _IDLE_MW) if is_forward else -sent,
            loss_percent=100 * (1 - efficiency),
            loss_mw=sent * efficiency - received,
            vm_from_pu=voltage[link.bus0],
            vm_to_pu=voltage[link.bus1],
            name=link.Index,
            max_p_mw=limit if np.isfinite(limit) else np.nan,
            in_service=link.active,
        )
        if link.c1:
            pp.create_poly_cost(net, index, "dcline", link.c1, check=False)
