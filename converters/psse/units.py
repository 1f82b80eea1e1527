"""A RAW file's generators, loads, shunts and DC lines as PyPSA tables."""

from __future__ import annotations

from collections import Counter
from os import PathLike
from typing import Any

import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.costs import dispatch_limits
from converters.demand import SHUNT
from converters.errors import InputError, name_some
from converters.psse.costs import with_costs
from converters.psse.elements import Elements, unit_name
from converters.psse.library import Tables
from converters.psse.records import RawFile
from converters.pypsa.building import add_table, note_assumed

#: PSS/E's default for PT, and with a minus sign for PB.
_NO_LIMIT = 9999.0
_ASSUMED_COST = 1.0


def add_generators(
    n: pypsa.Network, raw: RawFile, tables: Tables, buses: pd.DataFrame, costs: str | PathLike[str] | None
) -> None:
    units = _machines(raw, tables, buses)
    if units.empty:
        caveat("The file has no generators.")
        return
    if costs is None:
        units["marginal_cost"] = _ASSUMED_COST
        note_assumed(n, "costs")
        caveat(
            f"A RAW file has no costs, so every generator is given {_ASSUMED_COST:g} per MWh. A plan then "
            "only serves the load, and sees no gain in cheaper power. The option costs takes a table with "
            "the columns bus, id and marginal_cost."
        )
    else:
        units = with_costs(units, costs)
    units = _with_limits(units, raw.source)
    code = units.bus.map(buses.code)
    units["control"] = code.map({1: "PQ"}).fillna("PV")
    units.loc[units.bus[units.active & (code == 3)].drop_duplicates().index, "control"] = "Slack"
    units["q_set"] = units.q_set.where(code == 1, 0.0)
    if len(at_load_buses := units.index[units.active & (code == 1)]):
        caveat(f"The generators {name_some(at_load_buses)} are at buses of type 1, but are kept in service.")
    regulating = units[units.active & (code != 1) & (units.voltage > 0)]
    set_points = regulating.voltage.groupby(regulating.bus).last()
    n.buses.loc[set_points.index, "v_mag_pu_set"] = set_points
    add_table(n, "Generator", units.drop(columns=["voltage", "id"]))


def _machines(raw: RawFile, tables: Tables, buses: pd.DataFrame) -> pd.DataFrame:
    machines = Elements("generator", buses)
    limits_at = 17 if raw.version >= 35 else 16
    for (row,), machine in zip(raw.sections["generator"], tables["generators"], strict=True):
        is_remote = machine.get("regulated_bus") not in (None, machine["bus"])
        machines.add(
            row,
            unit_name(row),
            bus=row.bus(0),
            id=row.text(1, "1"),
            active=machine["in_service"],
            # powerio would read a missing limit as 0.
            p_max_mw=row.number(limits_at, _NO_LIMIT),
            p_min_mw=row.number(limits_at + 1, -_NO_LIMIT),
            q_max=row.number(4, _NO_LIMIT),
            q_min=row.number(5, -_NO_LIMIT),
            p_setpoint=machine["pg"],
            q_set=machine["qg"],
            voltage=buses.voltage[row.bus(0)] if is_remote else machine["vg"],
        )
    return machines.table()


def _with_limits(units: pd.DataFrame, source: str) -> pd.DataFrame:
    low, high = units.p_min_mw, units.p_max_mw
    if len(unlimited := units.index[units.active & (high >= _NO_LIMIT)]):
        caveat(
            f"The generators {name_some(unlimited)} have a PT of {_NO_LIMIT:g} MW or more, which may stand "
            "for no data. The column p_max_mw of the costs table replaces it."
        )
    # Otherwise a dear unit would earn money by consuming without limit.
    is_unset = low <= -_NO_LIMIT
    if len(unset := units.index[units.active & is_unset]):
        caveat(
            f"The generators {name_some(unset)} have a PB of {-_NO_LIMIT:g} MW or less, which is read as no "
            "data: their minimum is 0, or PG if that is negative."
        )
    low = low.mask(is_unset, units.p_setpoint.clip(upper=0.0))
    if len(crossed := units.index[units.active & (low > high)]):
        name = crossed[0]
        raise InputError(
            f"{source}: generator {name!r} has a minimum of {low[name]:g} MW, above its maximum of "
            f"{high[name]:g} MW."
        )
    return units.drop(columns=["p_min_mw", "p_max_mw"]).assign(**dispatch_limits(low, high))


def add_loads(n: pypsa.Network, raw: RawFile, tables: Tables, buses: pd.DataFrame) -> None:
    """Each load draws its three parts at nominal voltage. Generation behind it is a fixed unit."""
    loads, behind = Elements("load", buses), Elements("load", buses)
    for (row,), load in zip(raw.sections["load"], tables["loads"], strict=True):
        place = {"bus": row.bus(0), "active": load["in_service"]}
        # YQ, unlike QL and IQ, is negative for an inductive load.
        reactive = row.number(6) + row.number(8) - row.number(10)
        # powerio's own figure is net of the generation behind the load.
        drawn = row.number(5) + row.number(7) + row.number(9)
        loads.add(row, unit_name(row), **place, p_set=drawn, q_set=reactive)
        if raw.version >= 34 and row.number(16) and (output := row.number(14)):
            limits = {key: value.item() for key, value in dispatch_limits(output, output).items()}
            name = f"{unit_name(row)} distributed"
            behind.add(row, name, **place, **limits, p_setpoint=output, q_set=row.number(15))
    add_table(n, "Load", loads.table())
    add_table(n, "Generator", behind.table())


def add_shunts(
    n: pypsa.Network, raw: RawFile, tables: Tables, buses: pd.DataFrame, branch_mw: pd.Series
) -> None:
    """Conductance becomes one load at each bus, with `branch_mw`: PyPSA's optimiser ignores shunts."""
    records = raw.sections["fixed shunt"] + raw.sections["switched shunt"]
    elements, count = Elements("shunt", buses), Counter[str]()
    for position, ((row,), shunt) in enumerate(zip(records, tables["shunts"], strict=True)):
        bus, name = row.bus(0), unit_name(row)
        if position >= len(raw.sections["fixed shunt"]):
            count[bus] += 1
            name = f"{bus} switched {count[bus]}"
        elements.add(row, name, bus=bus, active=shunt["in_service"], b=shunt["b"], mw=shunt["g"])
    shunts, drawn = elements.table(), branch_mw
    if len(shunts):
        drawn = drawn.add(shunts.mw[shunts.active].groupby(shunts.bus).sum(), fill_value=0.0)
        shunts = shunts.assign(b=shunts.b / shunts.bus.map(buses.v_nom) ** 2).drop(columns="mw")
        add_table(n, "ShuntImpedance", shunts[shunts.b != 0])
    if count:
        caveat("Switched shunts are held at the file's values.")
    drawn = drawn[drawn != 0]
    leaks = pd.DataFrame({"bus": drawn.index, "p_set": drawn, "carrier": SHUNT})
    add_table(n, "Load", leaks.rename(index="{} shunt".format))


def add_dc_lines(n: pypsa.Network, raw: RawFile, tables: Tables, buses: pd.DataFrame) -> None:
    links = Elements("DC line", buses)
    scheduled, converters = raw.sections["two-terminal dc"], raw.sections["vsc dc line"]
    for (row, rectifier, inverter), line in zip(scheduled, tables["hvdc"], strict=True):
        sent = abs(line["pf"])
        efficiency = abs(line["pt"]) / sent if sent and line["pf"] * line["pt"] > 0 else 1.0
        is_on = line["in_service"] and row.number(1) != 0  # PSS/E's default is blocked; powerio's is not
        ends: dict[str, Any] = {"bus0": rectifier.bus(0), "bus1": inverter.bus(0), "active": is_on}
        name = row.text(0, f"{rectifier.bus(0)}-{inverter.bus(0)}")
        links.add(row, name, **ends, p_nom=sent, p_min_pu=0.0, efficiency=efficiency, p_setpoint=sent)
    if scheduled:
        caveat(
            "Two-terminal DC lines have no rating in a RAW file. Each may carry from 0 up to its scheduled "
            "power, from rectifier to inverter, and loses the share that its resistance takes at that power."
        )
    # powerio does not read these. A converter's TYPE is 0 when it is off, and 2 when it holds DCSET MW.
    for row, start, end in converters:
        sent = end.number(3) if end.number(1) == 2 else -start.number(3) * (start.number(1) == 2)
        p_nom = min((side.number(8) for side in (start, end) if side.number(8) > 0), default=abs(sent))
        is_on = all((row.number(1, 1), start.number(1), end.number(1)))
        ends = {"bus0": start.bus(0), "bus1": end.bus(0), "active": is_on}
        name = row.text(0, f"{start.bus(0)}-{end.bus(0)}")
        links.add(row, name, **ends, p_nom=p_nom, p_min_pu=-1.0, efficiency=1.0, p_setpoint=sent)
    if converters:
        caveat(
            "VSC DC lines may carry their converters' SMAX in either direction, or their scheduled power if "
            "there is no SMAX. Their losses and reactive power are not read."
        )
    add_table(n, "Link", links.table().assign(carrier="DC"))
