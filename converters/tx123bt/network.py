"""TX-123BT, the synthetic Texas 123-bus backbone system, as a PyPSA network.

The data are by Jin Lu, Xingpeng Li and colleagues, CC BY 4.0, DOI 10.6084/m9.figshare.22144616.v6.
"""

from __future__ import annotations

import calendar
import math
from collections.abc import Iterable
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pypsa
from pypsa.geo import haversine_pts

from converters.caveats import caveat, one_warning
from converters.errors import InputError, name_some
from converters.files.archive import open_files
from converters.files.tables import parse_integers, parse_numbers, refuse_cells
from converters.tx123bt.release import FOLDER_DEPTH, HOURS, Release

BASE_MVA = 100.0
KM_PER_MILE = 1.609344

_WORKBOOK = "Generator_data.xlsx"
_REACTIVE = {"Qmin (MVar)": "q_min", "Qmax (MVar)": "q_max"}
# C0 is headed $/MWh, but is a no-load cost in $/h.
_NO_LOAD, _START_UP, _RAMP = "C0($/MWh)", "Csu($)", "Ramping Rate(MW/min)"


def read_tx123bt(
    path: str | PathLike[str],
    *,
    year: int = 2019,
    ratings: Literal["static", "daily"] = "static",
    load_scale: float = 1,
    wind_scale: float = 1,
    solar_scale: float = 1,
    lengths: Literal["great_circle", "route"] = "great_circle",
    days: Iterable[int] | None = None,
    commitment: bool = False,
) -> pypsa.Network:
    """Read TX-123BT from the folder or zip of either release, or from a folder above it.

    Buses, loads, lines and generators are named by their numbers. Snapshots are hours, from 00:00.

    year: 2017 to 2021 in the five-year release.
    ratings: "daily" gives each line's rating for the day as `s_max_pu`.
    load_scale, wind_scale, solar_scale: factors on demand and on `p_nom`. Profiles are not clipped to
        `p_nom`, so `p_max_pu` may exceed 1.
    lengths: the distance between a line's buses, or the route length that the data give.
    days: the days of the year to load, from 1. Default: all.
    commitment: make thermal units committable, with no-load costs, start-up costs and ramp limits.
    """
    chosen = check_options(year, ratings, load_scale, wind_scale, solar_scale, lengths, days, commitment)
    with one_warning(path), open_files(Path(path), depth=FOLDER_DEPTH) as files:
        release = Release(files, year)
        n = pypsa.Network(name=f"TX-123BT {year}")
        n.meta = {"f_hz": 60.0}
        hours = np.add.outer((np.array(chosen) - 1) * HOURS, np.arange(HOURS)).ravel()
        n.set_snapshots((pd.Timestamp(year, 1, 1) + pd.to_timedelta(hours, unit="h")).as_unit("ns"))
        _add_buses(n, release)
        _add_lines(n, release, lengths, chosen if ratings == "daily" else None)
        demand = release.profiles("load", chosen, len(n.buses)) * load_scale
        buses = n.buses.index
        n.add("Load", buses, bus=buses, p_set=pd.DataFrame(demand, n.snapshots, buses))
        _add_generators(n, release, chosen, {"wind": wind_scale, "solar": solar_scale}, commitment)
        if commitment and chosen[-1] - chosen[0] >= len(chosen):
            caveat("The days are not consecutive, but ramps and start-ups link them as if they were.")
    return n


def check_options(
    year: int,
    ratings: str,
    load_scale: float,
    wind_scale: float,
    solar_scale: float,
    lengths: str,
    days: Iterable[int] | None,
    commitment: bool,
) -> list[int]:
    """Refuse unusable options, and return the days to load in order."""
    if not _is_whole(year) or not 1900 < year < 2200:
        raise InputError(f"TX-123BT: year must be a year such as 2019, not {year!r}.")
    for name, value, allowed in (
        ("ratings", ratings, ("static", "daily")),
        ("lengths", lengths, ("great_circle", "route")),
        ("commitment", commitment, (True, False)),
    ):
        if value not in allowed:
            raise InputError(f"TX-123BT: {name} must be {allowed[0]!r} or {allowed[1]!r}, not {value!r}.")
    for name, scale in (("load_scale", load_scale), ("wind_scale", wind_scale), ("solar_scale", solar_scale)):
        if (
            isinstance(scale, bool)
            or not isinstance(scale, Real)
            or not (math.isfinite(scale) and scale >= 0)
        ):
            raise InputError(f"TX-123BT: {name} must be a number of at least 0, not {scale!r}.")
    last = 365 + calendar.isleap(year)
    if days is None:
        return list(range(1, last + 1))
    listed = list(days) if isinstance(days, Iterable) else []
    if not listed or not all(_is_whole(day) and 1 <= day <= last for day in listed):
        raise InputError(f"TX-123BT: days must be a list of days of {year}, from 1 to {last}, not {days!r}.")
    if len(set(listed)) < len(listed):
        raise InputError(
            f"TX-123BT: days lists {name_some({d for d in listed if listed.count(d) > 1})} twice."
        )
    return sorted(map(int, listed))


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _numbered(table: pd.DataFrame, column: str) -> tuple[pd.DataFrame, pd.Index]:
    """Sort a table by its numbers, which the rows and columns of the profiles follow, and name its rows."""
    numbers = parse_integers(table, column)
    refuse_cells(table, column, numbers.duplicated(), "occurs twice")
    refuse_cells(
        table,
        column,
        ~numbers.between(1, len(table)),
        f"is above the count of rows, {len(table)}, or below 1",
    )
    numbers = numbers.sort_values()
    return table.loc[numbers.index], pd.Index(numbers.astype(str).tolist())


def _values(table: pd.DataFrame, column: str, low: float = -np.inf, high: float = np.inf) -> np.ndarray:
    values = parse_numbers(table, column).to_numpy()
    refuse_cells(table, column, values < low, f"is below {low:g}")
    refuse_cells(table, column, values > high, f"is above {high:g}")
    return values


def _references(table: pd.DataFrame, column: str, known: pd.Index, what: str) -> list[str]:
    names = parse_integers(table, column).astype(str)
    refuse_cells(table, column, ~names.isin(known), f"is not {what}")
    return names.tolist()


def _add_buses(n: pypsa.Network, release: Release) -> None:
    voltage = "Nominal Voltage (KV)"
    columns = ["Bus Number", "Bus Name", "Bus latitude", "Bus longitude", voltage]
    table, names = _numbered(release.table("Bus_data.csv", columns, optional=["Weather Zone"]), "Bus Number")
    v_nom = _values(table, voltage)
    refuse_cells(table, voltage, v_nom <= 0, "is not above 0")
    zone = {"zone": table["Weather Zone"].tolist()} if "Weather Zone" in table else {}
    n.add("Carrier", "AC")
    n.add(
        "Bus",
        names,
        v_nom=v_nom,
        x=_values(table, "Bus longitude", -180, 180),
        y=_values(table, "Bus latitude", -90, 90),
        label=table["Bus Name"].tolist(),
        **zone,
    )


def _add_lines(n: pypsa.Network, release: Release, lengths: str, rated_days: list[int] | None) -> None:
    ends = ["From Bus Number", "To Bus Number"]
    columns = ["line_num", *ends, "R, pu", "X, pu", "B, pu", "Capacity (MW)"]
    columns += ["Length (Mile)"] if lengths == "route" else []
    table, names = _numbered(release.table("Line_data.csv", columns), "line_num")
    # The table's own coordinate columns are mixed up, so they come from the buses.
    start, end = (n.buses.loc[_references(table, column, n.buses.index, "a bus")] for column in ends)
    ohms = start.v_nom.to_numpy() ** 2 / BASE_MVA
    s_nom = _values(table, "Capacity (MW)")
    refuse_cells(table, "Capacity (MW)", s_nom <= 0, "is not above 0")
    s_max_pu: float | pd.DataFrame = 1.0
    if rated_days:
        s_max_pu = pd.DataFrame(release.daily_ratings(rated_days, len(names)) / s_nom, n.snapshots, names)
    n.add(
        "Line",
        names,
        bus0=start.index.tolist(),
        bus1=end.index.tolist(),
        r=_values(table, "R, pu") * ohms,
        x=_values(table, "X, pu") * ohms,
        b=_values(table, "B, pu") / ohms,
        s_nom=s_nom,
        s_max_pu=s_max_pu,
        length=_values(table, "Length (Mile)", 0) * KM_PER_MILE
        if lengths == "route"
        else _distance(start, end),
        carrier="AC",
    )


def _distance(start: pd.DataFrame, end: pd.DataFrame) -> np.ndarray:
    return haversine_pts(start[["x", "y"]].to_numpy(), end[["x", "y"]].to_numpy())


def _add_generators(
    n: pypsa.Network, release: Release, days: list[int], scales: dict[str, float], commitment: bool
) -> None:
    columns = ["Gen Number", "Bus Number", "Pmax (MW)", "Pmin (MW)", "Fuel type", "C1($/MWh)"]
    columns += [_NO_LOAD, _START_UP, _RAMP] if commitment else []
    table, names = _numbered(
        release.table(_WORKBOOK, columns, optional=list(_REACTIVE), sheet="Gen data"), "Gen Number"
    )
    p_max, p_min = _values(table, "Pmax (MW)", 0), _values(table, "Pmin (MW)", 0)
    refuse_cells(table, "Pmin (MW)", p_min > p_max, "is above Pmax")
    refuse_cells(table, "Fuel type", table["Fuel type"] == "", "is not a fuel")
    units = pd.DataFrame(
        {
            "bus": _references(table, "Bus Number", n.buses.index, "a bus"),
            "carrier": [" ".join(fuel.lower().split()) for fuel in table["Fuel type"]],
            "control": "PV",
            "p_nom": p_max,
            "p_min_pu": p_min / np.where(p_max > 0, p_max, 1),
            "marginal_cost": _values(table, "C1($/MWh)"),
            **{name: _values(table, column) for column, name in _REACTIVE.items() if column in table},
        },
        index=names,
    )
    if commitment:
        units = units.assign(**_commitment(table, units))
    availability = pd.concat([_availability(release, kind, days, units) for kind in scales], axis="columns")
    units.loc[availability.columns, "p_min_pu"] = 0.0
    for column in units.columns.intersection(["p_nom", *_REACTIVE.values()]):
        units[column] *= [scales.get(carrier, 1.0) for carrier in units.carrier]
    n.add("Carrier", sorted(set(units.carrier)))
    n.add("Generator", names, **units)
    n.generators_t.p_max_pu = availability.set_axis(n.snapshots).rename_axis(columns=n.generators.index.name)


def _availability(release: Release, kind: str, days: list[int], units: pd.DataFrame) -> pd.DataFrame:
    plant, unit = f"{kind.title()} Plant Number", "Generator Number"
    table, _ = _numbered(release.table(_WORKBOOK, [plant, unit], sheet=plant), plant)
    of_kind = units.index[units.carrier == kind]
    names = pd.Index(_references(table, unit, of_kind, f"a generator whose fuel type is {kind}"))
    refuse_cells(table, unit, names.duplicated(), "occurs twice")
    if len(names) < len(of_kind):
        raise InputError(
            f"{table.attrs['source']}: lacks the generators {name_some(of_kind.difference(names))}."
        )
    output = release.profiles(kind, days, len(names))
    p_max = units.p_nom[names].to_numpy()
    refuse_cells(table, unit, (p_max == 0) & output.any(axis=0), "has output in its profile, but a Pmax of 0")
    return pd.DataFrame(output / np.where(p_max > 0, p_max, 1), columns=names)


def _commitment(table: pd.DataFrame, units: pd.DataFrame) -> dict[str, np.ndarray]:
    thermal = ~units.carrier.isin(["wind", "solar", "hydro"]).to_numpy()
    hourly = _values(table, _RAMP, 0) * 60 / np.where(units.p_nom > 0, units.p_nom, 1)
    # A ramp that covers the whole range within the hour limits nothing.
    ramp = np.where(~units.carrier.isin(["wind", "solar"]) & (hourly < 1), hourly, np.nan)
    # A unit must be able to reach its minimum in the hour that it starts, and to leave it when it stops.
    switching = np.where(thermal, np.maximum(ramp, units.p_min_pu), np.nan)
    return {
        "committable": thermal,
        "stand_by_cost": _values(table, _NO_LOAD) * thermal,
        "start_up_cost": _values(table, _START_UP) * thermal,
        "ramp_limit_up": ramp,
        "ramp_limit_down": ramp,
        "ramp_limit_start_up": switching,
        "ramp_limit_shut_down": switching,
    }
