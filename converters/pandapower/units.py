"""Generators, loads, shunts and links of PyPSA from pandapower's elements. Buses are given by position."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from converters.costs import dispatch_limits, piecewise_segments
from converters.demand import LOSS, SHUNT
from converters.errors import InputError
from converters.pandapower.islands import UNSUPPLIED
from converters.pandapower.prices import CONSUMERS, POLYNOMIAL, dcline_price, has_costs, on_output, read_costs
from converters.pandapower.source import Source, Table

#: What the `type` of a gen or sgen holds, in lower case, for each carrier.
_CARRIERS = {"wind": r"^w[pt]$|wind", "solar": r"solar|photovolt|(?<![a-z])pv(?![a-z])"}


def _place(source: Source, table: Table) -> dict[str, Any]:
    bus = source.positions(table, "bus")
    return {"bus": source.node[bus], "active": table.in_service & source.is_live[bus]}


def _scaled(table: Table, column: str, default: float | None = None) -> pd.Series:
    return (table.numbers(column, default) * table.numbers("scaling", 1.0)).fillna(0.0)


def read_generators(source: Source) -> list[pd.DataFrame]:
    """Everything that injects or can be dispatched. Consumers have negative output."""
    return [_generators(source, source.table(kind)) for kind in ("ext_grid", "gen", "sgen", *CONSUMERS)]


def _generators(source: Source, table: Table) -> pd.DataFrame:
    kind = table.kind
    sign = -1.0 if kind in CONSUMERS else 1.0
    is_slack = table.flags("slack", kind == "ext_grid")
    setpoint = sign * _scaled(table, "p_mw", 0.0 if kind == "ext_grid" else None)
    costs = read_costs(source, table)
    is_controllable = table.flags("controllable", kind == "gen") | (kind == "ext_grid")
    if kind != "gen":
        source.note(table, costs.is_priced & ~is_controllable, "not controllable, so its cost is left out")
        costs.loc[~is_controllable, list(POLYNOMIAL)] = 0.0
        costs["curve"] = costs.curve.where(is_controllable, None)
    low, high, is_fixed = _limits(source, table, is_controllable, costs.is_priced | is_slack)
    if sign < 0:
        low, high = -high, -low
        costs = on_output(source, table, costs, high)
    is_scaled = (table.numbers("scaling", 1.0) != 1) & ~is_fixed & table.in_service
    source.note(table, is_scaled, "dispatched within its limits, which scaling does not change")
    if not has_costs(source):
        costs["marginal_cost"] = (is_controllable | (kind == "gen")).astype(float)
    table.refuse(costs.marginal_cost_quadratic < 0, "its quadratic cost is not convex")
    if kind == "storage":
        source.note(table, table.in_service, "a generator with power limits only, as in rundcopp")
    q_limits = [table.numbers("min_q_mvar", np.nan), table.numbers("max_q_mvar", np.nan)]
    q_min, q_max = q_limits if sign > 0 else (-q_limits[1], -q_limits[0])
    types = table.texts("type").str.lower()
    carrier = np.select([types.str.contains(words) for words in _CARRIERS.values()], list(_CARRIERS), "")
    units = table.elements(
        **_place(source, table),
        **costs.drop(columns="is_priced"),
        control=np.where(is_slack, "Slack", "PV" if kind == "gen" else "PQ"),
        carrier=carrier if kind in ("gen", "sgen") else kind,
        p_min=low.where(~is_fixed, setpoint),
        p_max=high.where(~is_fixed, setpoint),
        p_set=setpoint.where(is_fixed),
        p_setpoint=setpoint,
        q_set=sign * _scaled(table, "q_mvar", 0.0),
        q_min=q_min,
        q_max=q_max,
        vm_pu=table.numbers("vm_pu", np.nan),
        va_degree=table.numbers("va_degree", 0.0),
    )
    return units[is_controllable] if kind == "load" else units


def _limits(
    source: Source, table: Table, is_controllable: pd.Series, is_meant: pd.Series
) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Limits in MW, and which elements stay at their set-point instead."""
    low, high = table.numbers("min_p_mw", -np.inf), table.numbers("max_p_mw", np.inf)
    table.refuse(is_controllable & (low > high), "min_p_mw is above max_p_mw")
    # Power-flow data. Free and unlimited output would make any plan pointless.
    is_bare = is_controllable & np.isinf(low) & np.isinf(high) & ~is_meant
    source.note(table, is_bare & table.in_service, "no limits and no cost, so it stays at its set-point")
    is_fixed = is_bare | ~is_controllable
    if table.kind != "ext_grid":
        is_open = ~is_fixed & (np.isinf(low) | np.isinf(high)) & table.in_service
        source.note(table, is_open, "unlimited where min_p_mw or max_p_mw is missing, as in rundcopp")
    return low, high, is_fixed


def with_segments(units: pd.DataFrame) -> pd.DataFrame:
    """Turn named units' limits and cost curves into PyPSA's attributes."""
    units = units.assign(**dispatch_limits(units.p_min, units.p_max), segment_of="")
    firsts, further = [], []
    for unit in units[units.curve.notna()].itertuples():
        where = f"pandapower {unit.pandapower_table} {unit.pandapower_index}"
        first, *rest = piecewise_segments(str(unit.Index), unit.curve, unit.p_min, unit.p_max, where=where)
        firsts.append(first)
        further += rest
    if firsts:
        changed = pd.DataFrame(firsts).set_index("name")
        units.loc[changed.index, changed.columns] = changed
    if further:
        segments = pd.DataFrame(further).set_index("name")
        clashes = segments.index.intersection(units.index)
        if len(clashes):
            raise InputError(f"The generator name {clashes[0]!r} is needed for a cost segment. Rename it.")
        shared = (
            units.filter(["bus", "active", "carrier", UNSUPPLIED])
            .loc[segments.segment_of]
            .set_axis(segments.index)
        )
        units = pd.concat([units, segments.join(shared).assign(control="PQ", p_setpoint=0.0)])
    return units.drop(columns=["curve", "p_min", "p_max", "vm_pu", "va_degree"])


def _shunt_power(source: Source, table: Table) -> tuple[pd.Series, pd.Series]:
    """MW and Mvar drawn at the bus's nominal voltage."""
    if table.kind != "shunt":
        return table.numbers("pz_mw", 0.0), table.numbers("qz_mvar", 0.0)
    step = table.numbers("step", 1.0)
    power = pd.DataFrame({column: table.numbers(column, 0.0) * step for column in ("p_mw", "q_mvar")})
    is_tabled = table.flags("step_dependency_table", False)
    if is_tabled.any():
        steps = source.table("shunt_characteristic_table")
        known = pd.MultiIndex.from_arrays([steps.numbers("id_characteristic"), steps.numbers("step")])
        steps.refuse(known.duplicated(), "the step is repeated")
        wanted = pd.MultiIndex.from_arrays([table.numbers("id_characteristic_table", np.nan), step])
        found = known.get_indexer(wanted)
        table.refuse(is_tabled & (found < 0), "its step is not in shunt_characteristic_table")
        for column in power:
            power.loc[is_tabled, column] = steps.numbers(column, 0.0).to_numpy()[found[is_tabled]]
    kv = pd.Series(source.kv[source.positions(table, "bus")], table.index)
    ratio = (kv / table.numbers("vn_kv", kv)) ** 2
    return power.p_mw * ratio, power.q_mvar * ratio


def read_shunts(source: Source) -> list[pd.DataFrame]:
    """Susceptances only. PyPSA's optimiser ignores conductance, so that becomes a load."""
    frames = []
    for table in map(source.table, ("shunt", "ward", "xward")):
        place, q = _place(source, table), _shunt_power(source, table)[1]
        frames.append(table.elements(**place, b=-q / source.kv[place["bus"]] ** 2)[q != 0])
    return frames


def read_loads(source: Source) -> list[pd.DataFrame]:
    load, motor, shunt = source.table("load"), source.table("motor"), source.table("shunt")
    dependence = sum(load.numbers(c, 0.0).abs() for c in load.rows if str(c).startswith("const_"))
    source.note(load, dependence > 0, "dependence on voltage is left out")
    loads = load.elements(
        **_place(source, load), p_set=_scaled(load, "p_mw"), q_set=_scaled(load, "q_mvar", 0.0)
    )
    p = _scaled(motor, "pn_mech_mw") * motor.numbers("loading_percent") / motor.numbers("efficiency_percent")
    q = p * np.tan(np.arccos(motor.numbers("cos_phi", 1.0)))
    drawn = _shunt_power(source, shunt)[0]
    frames = [
        loads[~load.flags("controllable", False)],
        motor.elements(**_place(source, motor), p_set=p, q_set=q),
        shunt.elements(**_place(source, shunt), p_set=drawn, carrier=SHUNT)[drawn != 0],
    ]
    for ward in map(source.table, ("ward", "xward")):
        place, drawn = _place(source, ward), _shunt_power(source, ward)[0]
        frames.append(ward.elements(**place, p_set=ward.numbers("ps_mw"), q_set=ward.numbers("qs_mvar", 0.0)))
        names = [f"{name or f'{ward.kind} {index}'} shunt" for index, name in ward.texts("name").items()]
        frames.append(ward.elements(**place, name=names, p_set=drawn, carrier=SHUNT)[drawn != 0])
    xward = source.table("xward")
    source.note(xward, xward.in_service, "its voltage source is left out, which changes no DC flow")
    return frames


def read_dclines(source: Source) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Links from the sending to the receiving bus, and loads for their constant losses."""
    table = source.table("dcline")
    start, end = source.positions(table, "from_bus"), source.positions(table, "to_bus")
    active = table.in_service & source.is_live[start] & source.is_live[end]
    table.refuse(table.in_service & ~active, "it is in service at a bus that is not")
    setpoint, loss = table.numbers("p_mw").fillna(0.0), table.numbers("loss_mw", 0.0)
    is_forward = setpoint > 0
    source.note(table, active & (setpoint == 0), "p_mw is 0, which pandapower takes as to_bus -> from_bus")
    efficiency = 1 - table.numbers("loss_percent", 0.0) / 100
    limit, costs = table.numbers("max_p_mw", np.inf), read_costs(source, table)
    table.refuse(limit < 0, "max_p_mw is negative")
    price = dcline_price(table, costs)
    is_fixed = np.isinf(limit) & ~costs.is_priced
    source.note(table, is_fixed & active, "no limit and no cost, so it stays at its set-point")
    sent = setpoint.abs()
    receiver = source.node[np.where(is_forward, end, start)]
    links = table.elements(
        bus0=source.node[np.where(is_forward, start, end)],
        bus1=receiver,
        active=active,
        carrier="DC",
        efficiency=efficiency,
        **dispatch_limits(sent.where(is_fixed, 0.0), sent.where(is_fixed, limit)),
        p_set=sent.where(is_fixed),
        p_setpoint=sent,
        # The price is on the power that from_bus gives.
        marginal_cost=price.where(is_forward, -price * efficiency),
    )
    return links, table.elements(bus=receiver, active=active, p_set=loss, carrier=LOSS)[loss != 0]
