"""Generators, loads, shunts and links of PyPSA from pandapower's elements. Buses are given by position."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from converters.costs import dispatch_limits, piecewise_segments
from converters.demand import LOSS, SHUNT
from converters.errors import InputError
from converters.pandapower.islands import UNSUPPLIED
from converters.pandapower.source import Source, Table

CONSUMERS = ("load", "storage")
_PRICED = ("ext_grid", "gen", "sgen", *CONSUMERS, "dcline")
_POLYNOMIAL = {
    "stand_by_cost": "cp0_eur",
    "marginal_cost": "cp1_eur_per_mw",
    "marginal_cost_quadratic": "cp2_eur_per_mw2",
}
#: What the `type` of a gen or sgen holds, in lower case, for each carrier.
_CARRIERS = {"wind": r"^w[pt]$|wind", "solar": r"solar|photovolt|(?<![a-z])pv(?![a-z])"}


def _place(source: Source, table: Table) -> dict[str, Any]:
    bus = source.positions(table, "bus")
    return {"bus": source.node[bus], "active": table.in_service & source.is_live[bus]}


def _scaled(table: Table, column: str, default: float | None = None) -> pd.Series:
    return (table.numbers(column, default) * table.numbers("scaling", 1.0)).fillna(0.0)


def has_costs(source: Source) -> bool:
    return len(source.table("poly_cost")) + len(source.table("pwl_cost")) > 0


def check_costs(source: Source) -> None:
    polynomial, piecewise = source.table("poly_cost"), source.table("pwl_cost")
    for table in (polynomial, piecewise):
        table.refuse(~table.texts("et").isin(_PRICED), f"et must be one of {', '.join(_PRICED)}")
    reactive = sum(polynomial.numbers(c, 0.0).abs() for c in ("cq1_eur_per_mvar", "cq2_eur_per_mvar2"))
    source.note(polynomial, reactive > 0, "costs of reactive power are left out")
    source.note(piecewise, piecewise.texts("power_type") == "q", "costs of reactive power are left out")
    if not has_costs(source):
        source.notes.append("the net has no costs, so all generation costs 1 per MWh, as in rundcopp")


def _cost_rows(source: Source, kind: str, table: Table) -> tuple[Table, pd.Index]:
    """The rows of a cost table that price these elements' active power, and the elements they price."""
    costs = source.table(kind)
    is_mine = (costs.texts("et") == table.kind) & (costs.texts("power_type") != "q")
    costs = Table({kind: costs.rows[is_mine.to_numpy()]}, kind)
    elements = costs.numbers("element")
    exists = elements.isin(table.index)
    source.note(costs, ~exists, f"left out, since there is no such {table.kind}")
    costs.refuse(elements.duplicated(keep=False), f"they price the same {table.kind}")
    return Table({kind: costs.rows[exists.to_numpy()]}, kind), pd.Index(elements[exists].astype(int))


def _costs(source: Source, table: Table) -> pd.DataFrame:
    """Each element's polynomial, its `curve` of (MW, cost) points or None, and whether it has either."""
    result = pd.DataFrame(0.0, table.index, list(_POLYNOMIAL))
    polynomial, elements = _cost_rows(source, "poly_cost", table)
    for attribute, column in _POLYNOMIAL.items():
        result.loc[elements, attribute] = polynomial.numbers(column).to_numpy()
    piecewise, curved = _cost_rows(source, "pwl_cost", table)
    table.refuse(table.index.isin(elements.intersection(curved)), "it has both a poly_cost and a pwl_cost")
    areas = piecewise.rows.get("points", [])
    curves = {i: _curve(a, f"pandapower {table.kind} {i}") for i, a in zip(curved, areas, strict=True)}
    result["curve"] = pd.Series([curves.get(index) for index in table.index], table.index, dtype=object)
    result["is_priced"] = table.index.isin(elements.union(curved))
    return result


def _curve(areas: Any, where: str) -> np.ndarray:
    try:
        lower, upper, slope = np.array(areas, dtype=float).T
        is_consecutive = np.array_equal(lower[1:], upper[:-1])
    except (TypeError, ValueError, IndexError):
        raise InputError(f"{where}: its pwl_cost must be a list of [from MW, to MW, price].") from None
    if not is_consecutive:
        raise InputError(f"{where}: the ranges of its pwl_cost do not follow on from each other.")
    cost = np.cumsum(np.append(lower[0] * slope[0], (upper - lower) * slope))
    return np.column_stack([np.append(lower[0], upper), cost])


def read_generators(source: Source) -> list[pd.DataFrame]:
    """Everything that injects or can be dispatched. Consumers have negative output."""
    return [_generators(source, source.table(kind)) for kind in ("ext_grid", "gen", "sgen", *CONSUMERS)]


def _generators(source: Source, table: Table) -> pd.DataFrame:
    kind = table.kind
    sign = -1.0 if kind in CONSUMERS else 1.0
    is_slack = table.flags("slack", kind == "ext_grid")
    setpoint = sign * _scaled(table, "p_mw", 0.0 if kind == "ext_grid" else None)
    costs = _costs(source, table)
    is_controllable = table.flags("controllable", kind == "gen") | (kind == "ext_grid")
    if kind != "gen":
        source.note(table, costs.is_priced & ~is_controllable, "not controllable, so its cost is left out")
        costs.loc[~is_controllable, list(_POLYNOMIAL)] = 0.0
        costs["curve"] = costs.curve.where(is_controllable, None)
    low, high, is_fixed = _limits(source, table, is_controllable, costs.is_priced | is_slack)
    if sign < 0:
        low, high = -high, -low
        costs = _on_output(source, table, costs, high)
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


def _on_output(source: Source, table: Table, costs: pd.DataFrame, highest: pd.Series) -> pd.DataFrame:
    """A consumer's costs, as functions of its output, which is negative.

    rundcopp negates the cost and reads it on the output. That is followed where it gives a convex cost.
    Bids that fall as consumption rises give none, and are read on the consumption, as they are written.
    """
    is_bid = np.array([curve is not None and _steepens(curve) for curve in costs.curve], bool)
    is_bent = costs.marginal_cost_quadratic > 0
    source.note(table, is_bid | is_bent, "its bids fall as it consumes more, which rundcopp would misread")
    is_cut = [
        curve is not None and not bid and len(curve) > 2 and curve[1, 0] >= top
        for curve, bid, top in zip(costs.curve, is_bid, highest, strict=True)
    ]
    source.note(table, is_cut, "as in rundcopp, its ranges are of output, so only the first price counts")
    return costs.assign(
        stand_by_cost=costs.stand_by_cost.where(is_bent, -costs.stand_by_cost),
        marginal_cost=-costs.marginal_cost,
        marginal_cost_quadratic=costs.marginal_cost_quadratic.abs(),
        curve=pd.Series(
            [
                None if curve is None else curve[::-1] * [-1, 1] if bid else curve * [1, -1]
                for curve, bid in zip(costs.curve, is_bid, strict=True)
            ],
            costs.index,
            dtype=object,
        ),
    )


def _slopes(curve: np.ndarray) -> np.ndarray:
    return np.diff(curve[:, 1]) / np.diff(curve[:, 0])


def _steepens(curve: np.ndarray) -> bool:
    first, last = _slopes(curve)[[0, -1]]
    return bool(last > first and not np.isclose(last, first))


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
    limit, costs = table.numbers("max_p_mw", np.inf), _costs(source, table)
    table.refuse(limit < 0, "max_p_mw is negative")
    price = _dcline_price(table, costs)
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


def _dcline_price(table: Table, costs: pd.DataFrame) -> pd.Series:
    price = costs.marginal_cost.copy()
    is_linear = (costs.marginal_cost_quadratic == 0) & (costs.stand_by_cost == 0)
    for index, curve in costs.curve.dropna().items():
        slopes = _slopes(curve)
        price[index], is_linear[index] = slopes[0], np.allclose(slopes, slopes[0])
    table.refuse(~is_linear, "only one price per MW is supported on a dcline")
    return price
