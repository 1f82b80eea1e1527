"""Users' tables of time series: a column of times, and one for each load, area or generator."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.demand import is_demand
from converters.files.tables import parse_numbers
from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.snapshots.periods import timesteps
from tnep_pp.study import names, times
from tnep_pp.study.availability import availability, write_columns
from tnep_pp.study.schema import Tables

_TARGETS = {
    "load_mw": ("Load", "p_set"),
    "load_pu": ("Load", "p_set"),
    "area_load_mw": ("Load", "p_set"),
    "available_mw": ("Generator", "p_max_pu"),
    "available_pu": ("Generator", "p_max_pu"),
    "marginal_cost": ("Generator", "marginal_cost"),
}

Columns = Iterator[tuple[str, pd.Series]]


def add_tables(n: pypsa.Network, tables: Tables, folder: Path) -> list[str]:
    """Return the generators that got a series of availability."""
    given: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    zoned: dict[bool, str] = {}
    for kind, (component, attribute) in _TARGETS.items():
        for file in getattr(tables, kind):
            table, moments = times.read_timed(file, folder)
            source = table.attrs["source"]
            zoned[moments.tz is not None] = source
            if len(zoned) > 1:
                raise InputError(f"{zoned[True]} has UTC offsets, but {zoned[False]} has none.")
            moments = moments.tz_localize(None)
            columns, sources = {}, given[component, attribute]
            for name, values in _columns(n, table, kind, component):
                if name in sources:
                    raise InputError(
                        f"{source}: {component} {name!r} already has this series from {sources[name]}."
                    )
                columns[name], sources[name] = values, source
            times.match_snapshots(n, table, moments)
            series = pd.DataFrame(columns).set_axis(moments).loc[timesteps(n.snapshots)]
            write_columns(n, component, attribute, series)
    for (component, _), sources in given.items():
        if tables.put_in_service:
            _put_in_service(n, component, list(sources))
    for (component, _), sources in given.items():
        _name_idle(n, component, sources)
    return list(given["Generator", "p_max_pu"])


def _headings(
    table: pd.DataFrame, lookup: names.Lookup, what: str, *, may_be_none: bool = False
) -> Iterator[tuple[str, str]]:
    """Each column that is no remark, and the name that it stands for."""
    source, seen = table.attrs["source"], set()
    for heading in table:
        if heading != "time" and (lookup.get(heading) or not names.is_remark(heading)):
            name = lookup.find(heading, source)
            if name in seen:
                raise InputError(f"{source}: more than one column is named {name!r}.")
            seen.add(name)
            yield heading, name
    if not seen and not may_be_none:
        raise InputError(f"{source}: has no column for any {what}.")


def _columns(n: pypsa.Network, table: pd.DataFrame, kind: str, component: str) -> Columns:
    if kind == "area_load_mw":
        yield from _area_loads(n, table)
        return
    source, units = table.attrs["source"], network.static(n, component)
    parents = names.parents(units)
    lookup = names.unit_lookup(units, component.lower())
    by_bus = _bus_headings(n, table, lookup) if component == "Load" else {}
    for heading, loads in by_bus.items():
        yield from _bus_loads(loads, parse_numbers(table, heading), kind, source)
    named = table.drop(columns=list(by_bus))
    for heading, name in _headings(named, lookup, component.lower(), may_be_none=bool(by_bus)):
        values = parse_numbers(table, heading)
        segments = units.index[(parents == name) & (units.index != name)]
        if kind.startswith("available"):
            yield from availability(n, table, heading, values, kind, [name, *segments])
            continue
        if len(segments):
            raise InputError(f"{source}: Generator {name!r} has a piecewise cost, which takes no series.")
        if kind == "load_pu":
            if units.at[name, "p_set"] == 0:
                raise InputError(f"{source}: Load {name!r} has no static p_set to multiply. Use load_mw.")
            values = values * units.at[name, "p_set"]
        yield name, values


def _bus_headings(n: pypsa.Network, table: pd.DataFrame, lookup: names.Lookup) -> dict[str, pd.DataFrame]:
    """For each heading that names no load but a bus, its loads: those in service, if it has any."""
    loads, buses = network.static(n, "Load"), network.static(n, "Bus")
    loads, bus_names = loads[is_demand(loads)], names.Lookup(buses.index, "bus", buses.get("label"))
    found = {}
    for heading in table.columns.drop("time", errors="ignore"):
        if lookup.get(heading) is None and len(here := loads[loads["bus"] == bus_names.get(heading)]):
            found[heading] = here[here["active"]] if here["active"].any() else here
    return found


def _bus_loads(loads: pd.DataFrame, values: pd.Series, kind: str, source: str) -> Columns:
    """A bus's total, shared among its loads as their static values are."""
    shares, place = loads["p_set"], f"{source}: bus {loads['bus'].iloc[0]!r}"
    if kind == "load_pu":
        if not shares.any():
            raise InputError(f"{place} has no static load to multiply. Use load_mw.")
    elif len(loads) == 1:
        shares = pd.Series(1.0, loads.index)
    elif shares.sum() > 0:
        shares = shares / shares.sum()
    else:
        raise InputError(
            f"{place} has no static load by which to share its total. Give a column for each of "
            f"{name_some(loads.index)}."
        )
    yield from ((str(name), values * share) for name, share in shares.items())


def _area_loads(n: pypsa.Network, table: pd.DataFrame) -> Columns:
    """Each area's total, shared among its loads as their static values are."""
    source, buses, loads = table.attrs["source"], network.static(n, "Bus"), network.static(n, "Load")
    column = next((column for column in ("area", "zone") if column in buses), None)
    if column is None:
        raise InputError(f"{source}: the network's buses have no column 'area' or 'zone'. Use load_mw.")
    areas = buses[column].dropna().map(lambda area: f"{area:.15g}" if isinstance(area, float) else str(area))
    loads = loads[is_demand(loads) & loads["active"]]
    area_of = loads["bus"].map(areas).fillna("")
    listed = []
    for heading, area in _headings(table, names.Lookup(set(areas) - {""}, column), column):
        shares, total = loads["p_set"][area_of == area], parse_numbers(table, heading)
        if not shares.sum() > 0:
            raise InputError(f"{source}: {column} {area!r} has no static load by which to share its total.")
        yield from ((str(name), total * share) for name, share in (shares / shares.sum()).items())
        listed.append(area)
    if len(others := area_of[~area_of.isin(listed)].unique()):
        caveat(f"{source} has no column for the {column} {name_some(others)}.")


def _put_in_service(n: pypsa.Network, component: str, named: list[str]) -> None:
    units = network.static(n, component)
    network.write_static(n, component, "active", units.index[names.parents(units).isin(named)], True)


def _name_idle(n: pypsa.Network, component: str, sources: dict[str, str]) -> None:
    units = network.static(n, component)
    idle = units[~units["active"] & units.index.isin(sources) & (names.parents(units) == units.index)]
    for source, rows in idle.groupby(idle.index.map(sources)):
        shown = rows["label"].where(rows["label"] != "", rows.index) if "label" in rows else rows.index
        caveat(
            f"{source}: {component} {name_some(shown)} is inactive, so its series changes nothing. "
            "put_in_service = true under [tables] switches such units on."
        )
