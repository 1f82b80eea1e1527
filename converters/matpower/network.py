"""A MATPOWER case file as a PyPSA network with the same DC optimal power flow."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat, one_warning
from converters.errors import InputError, name_some
from converters.matpower.case import Case
from converters.matpower.units import add_dc_lines, add_generators

_ISOLATED = 4
_NO_ANGLE_LIMIT = 360.0


def read_matpower(path: str | PathLike[str]) -> pypsa.Network:
    """Read a data-only MATPOWER `.m` file, with its costs and limits.

    Buses and their loads are named by bus number. Generators, branches and DC lines are named by row
    number, from 1, and the candidates in PowerModels' `mpc.ne_branch` as "ne1", "ne2" and so on. Rows that
    are out of service are kept, as inactive. A branch is a transformer if it has an off-nominal tap or a
    shift, or joins different voltages. Its flow is (angle difference - shift) / (x * tap).
    """
    with one_warning(path):
        case = Case(path)
        n = pypsa.Network(name=Path(path).stem)
        bus = _bus_table(case)
        _add_buses(n, case, bus)
        _add_demand(n, bus)
        add_generators(n, case, bus)
        _add_branches(n, case, bus)
        add_dc_lines(n, case, bus)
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
    if unknown := int((bus.base_kv == 0).sum()):
        caveat(f"{unknown} buses have no base voltage and are given 1 kV. Flows in MW do not depend on it.")
    return bus.assign(
        bus_name=[f"{number:.0f}" for number in bus.bus_i],
        v_nom=bus.base_kv.where(bus.base_kv > 0, 1.0),
        in_service=bus.type != _ISOLATED,
    )


def _add_buses(n: pypsa.Network, case: Case, bus: pd.DataFrame) -> None:
    labels = case.texts("bus_name", len(bus))
    bus = bus.set_axis(bus.bus_name.tolist())
    n.add("Carrier", "AC")
    n.add(
        "Bus",
        bus.index,
        v_nom=bus.v_nom,
        v_mag_pu_min=bus.vmin,
        v_mag_pu_max=bus.vmax,
        control=bus.type.map({1: "PQ", 2: "PV", 3: "Slack", _ISOLATED: "PQ"}),
        area=bus.area,
        zone=bus.zone,
        **({"label": labels} if labels else {}),
    )


def _add_demand(n: pypsa.Network, bus: pd.DataFrame) -> None:
    bus = bus.set_axis(bus.bus_name.tolist())
    place = {"bus": bus.bus_name, "active": bus.in_service}
    loads = pd.DataFrame({**place, "p_set": bus["pd"], "q_set": bus.qd})[(bus["pd"] != 0) | (bus.qd != 0)]
    # PyPSA's optimiser ignores shunts, so conductance is a load: its MW at nominal voltage.
    leaks = pd.DataFrame({**place, "p_set": bus.gs})[bus.gs != 0].rename(index="{} shunt".format)
    shunts = pd.DataFrame({**place, "b": bus.bs / bus.v_nom**2})[bus.bs != 0]
    for component, table in (("Load", loads), ("Load", leaks), ("ShuntImpedance", shunts)):
        if len(table):
            n.add(component, table.index, **table)


def _add_branches(n: pypsa.Network, case: Case, bus: pd.DataFrame) -> None:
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
    _note_gaps_in_pypsa(branches)

    is_line = (branches.tap_ratio == 1) & (branches.phase_shift == 0) & (branches.v0 == branches.v1)
    lines, transformers = branches[is_line], branches[~is_line]
    if len(lines):
        ohms = lines.v0**2 / case.base_mva
        lines = lines.assign(r=lines.r * ohms, x=lines.x * ohms, b=lines.b / ohms, carrier="AC")
        n.add("Line", lines.index, **lines.drop(columns=["v0", "v1", "tap_ratio", "phase_shift"]))
    if len(transformers):
        n.add("Transformer", transformers.index, **_on_own_base(transformers, case.base_mva))


def _note_gaps_in_pypsa(branches: pd.DataFrame) -> None:
    if np.isfinite(branches.v_ang_min).any():
        caveat("Some angle limits are asymmetric. The planner honours them; plain PyPSA ignores v_ang_min.")
    if not pypsa.__version__.startswith("1.2."):
        return
    if branches.phase_shift[branches.active].any():
        caveat("Plain n.optimize() ignores phase shifts in PyPSA 1.2. The planner honours them.")
    if not branches.active.all():
        caveat(
            "Plain n.optimize() in PyPSA 1.2 wrongly ties the angles at the ends of an inactive branch. "
            "Remove those branches first, or use the planner."
        )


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
            "v0": start.v_nom,
            "v1": end.v_nom,
            "active": active,
            "r": table.br_r,
            "x": table.br_x,
            "b": table.br_b,
            "s_nom": table.rate_a.where(table.rate_a > 0, np.inf),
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


def _on_own_base(transformers: pd.DataFrame, base_mva: float) -> pd.DataFrame:
    """PyPSA takes a transformer's impedance per unit of its `s_nom`, which must therefore be finite."""
    rated = np.isfinite(transformers.s_nom)
    s_nom = transformers.s_nom.where(rated, base_mva)
    ratio = s_nom / base_mva
    return transformers.drop(columns=["v0", "v1"]).assign(
        s_nom=s_nom,
        s_max_pu=np.where(rated, 1.0, np.inf),
        r=transformers.r * ratio,
        x=transformers.x * ratio,
        b=transformers.b / ratio,
        model="pi",
    )
