"""MATPOWER's generators and DC lines, with their costs, as PyPSA generators and links."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.costs import dispatch_limits, piecewise_segments
from converters.demand import LOSS
from converters.errors import InputError, name_some
from converters.matpower.case import Case
from converters.matpower.fields import place
from converters.pypsa.building import add_table, note_assumed

_PIECEWISE, _POLYNOMIAL = 1, 2
_NO_COST = dict.fromkeys(
    ["marginal_cost", "marginal_cost_quadratic", "stand_by_cost", "start_up_cost", "shut_down_cost"], 0.0
)
_OF_FURTHER_SEGMENTS = {"control": "PQ", "p_setpoint": 0.0, "q_set": 0.0, "q_min": 0.0, "q_max": 0.0}


def add_generators(n: pypsa.Network, case: Case, bus: pd.DataFrame) -> None:
    gen = case.table("gen")
    at = case.buses_of(gen, "bus", bus)
    active = (gen.status > 0) & at.in_service
    control = pd.Series(np.where(at.type == 1, "PQ", "PV"), gen.index, dtype=object)
    control[at.bus_name[active & (at.type == 3)].drop_duplicates().index] = "Slack"
    units = pd.DataFrame(
        {"bus": at.bus_name, "active": active, "control": control, "q_min": gen.qmin, "q_max": gen.qmax}
    )
    units["p_setpoint"] = gen.pg
    units["q_set"] = gen.qg.where(control == "PQ", 0.0)
    # Some cases give each unit's type and fuel beside its name.
    texts = dict(zip(("label", "type", "carrier"), case.texts("gen_name", len(gen), 3), strict=False))
    for field, column in (("genfuel", "carrier"), ("gentype", "type")):
        texts |= zip([column], case.texts(field, len(gen)), strict=False)
    if "carrier" in texts:
        texts["carrier"] = [fuel.lower() for fuel in texts["carrier"]]
    units = units.assign(**texts)
    if gen[["ramp_agc", "ramp_10", "ramp_30"]].to_numpy().any():
        caveat("Generators' ramp rates are not read.")
    if (gen.pc1 != gen.pc2).any():
        caveat("Generators' PQ capability curves are not read.")

    regulating = active & (at.type != 1) & (gen.vg > 0)
    set_points = gen.vg[regulating].groupby(at.bus_name[regulating]).last()
    n.buses.loc[set_points.index, "v_mag_pu_set"] = set_points
    units = _with_costs(case, gen, units, "gencost")
    if len(units) and "marginal_cost" not in units:
        caveat("The file has no mpc.gencost, so all generation is free.")
        note_assumed(n, "costs")
    add_table(n, "Generator", units)


def add_dc_lines(n: pypsa.Network, case: Case, bus: pd.DataFrame) -> None:
    """Add links that deliver P - (LOSS0 + LOSS1 * |P|), where P is the flow at the "from" end."""
    line = case.table("dcline")
    if line.empty:
        return
    start, end = (case.buses_of(line, column, bus) for column in ("f_bus", "t_bus"))
    active = (line.status > 0) & start.in_service & end.in_service
    links = pd.DataFrame(
        {
            "bus0": start.bus_name,
            "bus1": end.bus_name,
            "active": active,
            "efficiency": 1 - line.loss1,
            "carrier": "DC",
            "p_setpoint": line.pf,
        }
    )
    add_table(n, "Link", _losing_both_ways(_with_costs(case, line, links, "dclinecost")))
    losses = pd.DataFrame({"bus": end.bus_name, "p_set": line.loss0, "active": active})[line.loss0 != 0]
    add_table(n, "Load", losses.rename(index="dcline {} loss".format).assign(carrier=LOSS))
    caveat("DC lines' reactive power limits and voltage set-points are not read.")


def _losing_both_ways(links: pd.DataFrame) -> pd.DataFrame:
    """A link has one efficiency, which is a gain backwards. So the flow below 0 gets a link of its own."""
    gains = (links.efficiency < 1) & (links.p_min_pu < 0)
    if not gains.any():
        return links
    parents = links.get("segment_of", pd.Series("", links.index))
    links, parents = links.assign(segment_of=parents), parents.where(parents != "", links.index)
    caveat(
        f"The DC lines {name_some(parents[gains].unique())} lose the share LOSS1 in either direction. In "
        "MATPOWER they gain it when they run backwards."
    )
    both = gains & (links.p_max_pu > 0)
    reverse = links[both].assign(
        p_max_pu=0.0,
        efficiency=2 - links.efficiency[both],
        p_setpoint=links.p_setpoint[both].clip(upper=0.0),
        segment_of=parents[both],
        **dict.fromkeys(
            links.columns.intersection(["stand_by_cost", "start_up_cost", "shut_down_cost"]), 0.0
        ),
    )
    links.loc[gains & ~both, "efficiency"] = 2 - links.efficiency
    links.loc[both, ["p_min_pu", "p_setpoint"]] = links[["p_min_pu", "p_setpoint"]].clip(lower=0.0)
    return pd.concat([links, reverse.rename(index="{} reverse".format)])


def _with_costs(case: Case, table: pd.DataFrame, units: pd.DataFrame, field: str) -> pd.DataFrame:
    """Give `units` the limits in `table` and the costs in `field`, with a row for each further segment."""
    empty = (table.pmin > table.pmax) | (table.pmin == np.inf) | (table.pmax == -np.inf)
    case.refuse(table, empty & units.active, "PMIN of {pmin:g} MW leaves no room up to PMAX of {pmax:g} MW")
    units = units.assign(**dispatch_limits(table.pmin, table.pmax))
    costs = _cost_rows(case, field, len(table))
    if not costs:
        return units
    rows, unusable = [], []
    for name, p_min, p_max, active, (where, cost) in zip(
        table.index, table.pmin, table.pmax, units.active, costs, strict=True
    ):
        try:
            parts = _cost_parts(name, cost, p_min, p_max, where)
        except InputError:
            if active:
                raise
            parts = [{"name": name}]
            unusable.append(name)
        rows += [{"segment_of": "", **_NO_COST, **part} for part in parts]
    if unusable:
        caveat(f"Rows {name_some(unusable)} of mpc.{field} are unusable, but out of service: read as 0.")

    priced = pd.DataFrame(rows).set_index("name")
    is_segment = priced.segment_of != ""
    parents = units.loc[priced.segment_of.where(is_segment, priced.index)].set_axis(priced.index)
    for column, value in _OF_FURTHER_SEGMENTS.items():
        if column in parents:
            parents.loc[is_segment, column] = value
    merged = parents.assign(
        **{c: priced[c].fillna(parents[c]) if c in parents else priced[c] for c in priced}
    )
    return merged if is_segment.any() else merged.drop(columns="segment_of")


def _cost_rows(case: Case, name: str, count: int) -> list[tuple[str, np.ndarray]]:
    field = case.take(name)
    values, lines = field.matrix(ragged=True) if field else (np.empty((0, 0)), [])
    if field is None or not lines:
        return []
    if len(values) == 2 * count:
        caveat(f"The reactive power costs in {field.name} are not read.")
    elif len(values) != count:
        raise field.error(field.line, f"has {len(values)} rows, but needs {count}")
    return [(f"{place(case.source, lines[k])}: row {k + 1} of {field.name}", values[k]) for k in range(count)]


def _cost_parts(name: str, row: np.ndarray, p_min: float, p_max: float, where: str) -> list[dict[str, Any]]:
    if len(row) < 4 or row[0] not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"{where}: needs a cost model of 1 or 2, start-up and shut-down costs, and NCOST.")
    needed = row[3] * (2 if row[0] == _PIECEWISE else 1)
    if not (0 <= needed <= len(row) - 4 and row[3] % 1 == 0 and np.isfinite(row[: 4 + int(needed)]).all()):
        raise InputError(f"{where}: NCOST is {row[3]:g}, but the row lacks that many finite cost terms.")
    terms = row[4 : 4 + int(needed)]
    if row[0] == _PIECEWISE:
        parts = piecewise_segments(name, terms, p_min, p_max, where=where)
    else:
        constant, linear, quadratic, *higher = [*terms[::-1], 0.0, 0.0, 0.0]
        if any(higher):
            raise InputError(f"{where}: polynomial costs above degree 2 are not supported.")
        if quadratic < 0:
            raise InputError(f"{where}: the cost is not convex: its quadratic term is {quadratic:g}.")
        parts = [
            {
                "name": name,
                "stand_by_cost": constant,
                "marginal_cost": linear,
                "marginal_cost_quadratic": quadratic,
            }
        ]
    parts[0].update(start_up_cost=row[1], shut_down_cost=row[2])
    return parts
