"""A MATPOWER case file as a PyPSA network with the same DC optimal power flow."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat, one_warning
from converters.demand import SHUNT
from converters.errors import InputError, name_some
from converters.matpower.case import Case
from converters.matpower.units import add_dc_lines, add_generators
from converters.pypsa.building import Ratings, add_branches, add_carriers, add_table, nominal_voltages

_ISOLATED = 4
_NO_ANGLE_LIMIT = 360.0


def read_matpower(
    path: str | PathLike[str], *, rating: str = "A", emergency_rating: str | None = None
) -> pypsa.Network:
    """Read a MATPOWER `.m` or `.mat` file, with its costs and limits.

    Buses and their loads are named by bus number. Generators, branches and DC lines are named by row
    number, from 1, and the candidates in PowerModels' `mpc.ne_branch` as "ne1", "ne2" and so on. Rows that
    are out of service are kept, as inactive. A branch is a transformer if it has an off-nominal tap or a
    shift, or joins different voltages. Its flow is (angle difference - shift) / (x * tap).

    rating: which of RATE_A, RATE_B and RATE_C limits the flows.
    emergency_rating: which of them holds after an outage. It fills the branch column `emergency_rating`.
    """
    ratings = Ratings(rating, emergency_rating)
    with one_warning(path):
        case = Case(path)
        n = pypsa.Network(name=Path(path).stem)
        bus = _bus_table(case)
        _add_buses(n, case, bus)
        _add_demand(n, bus)
        add_generators(n, case, bus)
        _add_branches(n, case, bus, ratings)
        add_dc_lines(n, case, bus)
        add_carriers(n)
        case.take("areas")  # price reference buses, which MATPOWER itself no longer uses
        if unread := case.unread():
            caveat(f"These fields are not read: {name_some(unread, 20)}.")
    return n


def _bus_table(case: Case) -> pd.DataFrame:
    bus = case.table("bus")
    if bus.empty:
        raise InputError(f"{case.source}: mpc.bus has no rows.")
    case.refuse(bus, (bus.bus_i % 1 != 0) | (bus.bus_i < 0), "bus number {bus_i:g} is negative or not whole")
    case.refuse(bus, bus.bus_i.duplicated(), "bus number {bus_i:.15g} occurs twice")
    case.refuse(bus, ~bus.type.isin([1, 2, 3, _ISOLATED]), "bus type {type:g} is not 1, 2, 3 or 4")
    case.refuse(bus, bus.base_kv < 0, "BASE_KV of {base_kv:g} is negative")
    return bus.assign(
        bus_name=[f"{number:.0f}" for number in bus.bus_i],
        v_nom=nominal_voltages(bus.base_kv),
        in_service=bus.type != _ISOLATED,
    )


def _add_buses(n: pypsa.Network, case: Case, bus: pd.DataFrame) -> None:
    labels = case.texts("bus_name", len(bus))
    bus = bus.set_axis(bus.bus_name.tolist())
    n.add(
        "Bus",
        bus.index,
        v_nom=bus.v_nom,
        v_mag_pu_min=bus.vmin,
        v_mag_pu_max=bus.vmax,
        control=bus.type.map({1: "PQ", 2: "PV", 3: "Slack", _ISOLATED: "PQ"}),
        area=bus.area,
        zone=bus.zone,
        **({"label": labels[0]} if labels else {}),
    )


def _add_demand(n: pypsa.Network, bus: pd.DataFrame) -> None:
    bus = bus.set_axis(bus.bus_name.tolist())
    place = {"bus": bus.bus_name, "active": bus.in_service}
    loads = pd.DataFrame({**place, "p_set": bus["pd"], "q_set": bus.qd})[(bus["pd"] != 0) | (bus.qd != 0)]
    # PyPSA's optimiser ignores shunts, so conductance is a load: its MW at nominal voltage.
    leaks = pd.DataFrame({**place, "p_set": bus.gs, "carrier": SHUNT})[bus.gs != 0]
    shunts = pd.DataFrame({**place, "b": bus.bs / bus.v_nom**2})[bus.bs != 0]
    add_table(n, "Load", loads)
    add_table(n, "Load", leaks.rename(index="{} shunt".format))
    add_table(n, "ShuntImpedance", shunts)


def _add_branches(n: pypsa.Network, case: Case, bus: pd.DataFrame, ratings: Ratings) -> None:
    branches = _branches(case, case.table("branch"), bus)
    new = case.table("ne_branch")
    if len(new):
        case.refuse(new, new.construction_cost < 0, "the construction cost is negative")
        candidates = _branches(case, new, bus).assign(build_cost=new.construction_cost)
        candidates = candidates.rename(index="ne{}".format)
        branches = pd.concat([branches, candidates]) if len(branches) else candidates
        caveat(
            f"The {len(new)} candidates of mpc.ne_branch are active branches with a build_cost. The planner "
            "decides whether to build them; plain PyPSA sees them as built."
        )
    if np.isfinite(branches.v_ang_min).any():
        caveat("Some angle limits are asymmetric. The planner honours them; plain PyPSA ignores v_ang_min.")
    add_branches(n, ratings.apply(branches), case.base_mva)


def _branches(case: Case, table: pd.DataFrame, bus: pd.DataFrame) -> pd.DataFrame:
    """Put a branch table in PyPSA's terms, with impedances still per unit of the system's base."""
    start, end = (case.buses_of(table, column, bus) for column in ("f_bus", "t_bus"))
    active = (table.br_status != 0) & start.in_service & end.in_service
    case.refuse(table, ~table.br_status.isin([0, 1]), "the status is {br_status:g}, not 0 or 1")
    case.refuse(table, active & (table.f_bus == table.t_bus), "both ends are at bus {f_bus:.15g}")
    case.refuse(table, table.rate_a < 0, "RATE_A of {rate_a:g} is negative")
    case.refuse(table, table.tap < 0, "the tap ratio {tap:g} is negative")
    case.refuse(
        table, active & (table.angmin > table.angmax), "ANGMIN of {angmin:g} is above ANGMAX of {angmax:g}"
    )
    return pd.DataFrame(
        {
            "bus0": start.bus_name,
            "bus1": end.bus_name,
            "active": active,
            "r": table.br_r,
            "x": table.br_x,
            "b": table.br_b,
            "rate_a": table.rate_a,
            "rate_b": table.rate_b,
            "rate_c": table.rate_c,
            "tap_ratio": table.tap.where(table.tap > 0, 1.0),
            "phase_shift": table["shift"],
            **_angle_limits(table.angmin, table.angmax),
        }
    )


def _angle_limits(low: pd.Series, high: pd.Series) -> dict[str, pd.Series]:
    """Follow MATPOWER: two zeros mean no limit, and a side at 360 degrees or beyond is open."""
    unset = (low == 0) & (high == 0)
    low = low.mask(unset | (low <= -_NO_ANGLE_LIMIT), -np.inf)
    high = high.mask(unset | (high >= _NO_ANGLE_LIMIT), np.inf)
    # An open lower side must be written out, or it would mirror the upper one.
    return {"v_ang_max": high, "v_ang_min": low.clip(lower=-_NO_ANGLE_LIMIT).mask(low == -high, -np.inf)}
