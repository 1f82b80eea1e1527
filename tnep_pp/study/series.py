"""Users' tables of time series: a column of times, and one for each load or generator."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from converters.files.tables import cell_error, parse_numbers, parse_timestamps, refuse_cells
from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.study import names
from tnep_pp.study.schema import Tables

_TIME = ("time", "timestamp", "snapshot", "datetime", "date")
_TARGETS = {
    "load_mw": ("Load", "p_set"),
    "load_pu": ("Load", "p_set"),
    "available_mw": ("Generator", "p_max_pu"),
    "available_pu": ("Generator", "p_max_pu"),
    "marginal_cost": ("Generator", "marginal_cost"),
}
#: Measured output can pass the nameplate rating a little. Far above it, the unit is wrong.
_MOST_AVAILABLE_PU = 1.5


def add_tables(n: pypsa.Network, tables: Tables, folder: Path) -> None:
    given: dict[tuple[str, str, str], str] = {}
    zoned: dict[bool, str] = {}
    for kind, (component, attribute) in _TARGETS.items():
        for file in getattr(tables, kind):
            table = _read(file, folder)
            source = table.attrs["source"]
            times = parse_timestamps(table, "time")
            zoned[times.tz is not None] = source
            if len(zoned) > 1:
                raise InputError(f"{zoned[True]} has UTC offsets, but {zoned[False]} has none.")
            times = times.tz_localize(None)
            _refuse_repeats_and_gaps(table, times)
            values = _values(n, table, kind, component).set_axis(times).sort_index()
            for name in values:
                if (component, attribute, name) in given:
                    other = given[component, attribute, name]
                    raise InputError(f"{source}: {component} {name!r} already has this series from {other}.")
                given[component, attribute, name] = source
            _match_snapshots(n, values.index, source)
            _write(n, component, attribute, values.loc[n.snapshots])


def _read(file: names.TableFile, folder: Path) -> pd.DataFrame:
    try:
        return names.read(file, folder, [_TIME])
    except InputError as error:
        # pandas writes its index without a heading.
        if "has no column" not in str(error):
            raise
        table = names.read(file, folder, [])
        if table.columns[0] != "":
            raise
        return table.rename(columns={"": "time"})


def _refuse_repeats_and_gaps(table: pd.DataFrame, times: pd.DatetimeIndex) -> None:
    clocks = "If clocks change, give UTC offsets"
    refuse_cells(table, "time", times.duplicated(), f"occurs twice. {clocks}")
    order = times.argsort()
    steps = np.diff(times[order])
    if len(steps) and (steps != steps.min()).any():
        k = int((steps != steps.min()).argmax())
        problem = (
            f"there is a gap between {times[order[k]]} and {times[order[k + 1]]}; other rows are "
            f"{steps.min() / np.timedelta64(1, 'm'):g} minutes apart. {clocks}"
        )
        raise cell_error(table, table.index[order[k + 1]], "time", problem)


def _values(n: pypsa.Network, table: pd.DataFrame, kind: str, component: str) -> pd.DataFrame:
    source, units = table.attrs["source"], network.static(n, component)
    lookup = names.Lookup(units.index, component.lower())
    segmented = set(units["segment_of"]) if "segment_of" in units else set()
    headings = [h for h in table if h != "time" and (lookup.get(h) or not names.is_remark(h))]
    if not headings:
        raise InputError(f"{source}: has no column for any {component.lower()}.")
    columns = {}
    for heading in headings:
        name = lookup.find(heading, source)
        if name in columns:
            raise InputError(f"{source}: more than one column is named {name!r}.")
        if name in segmented:
            raise InputError(f"{source}: Generator {name!r} has a piecewise cost, which takes no series.")
        values = parse_numbers(table, heading)
        if kind == "load_pu":
            if units.at[name, "p_set"] == 0:
                raise InputError(f"{source}: Load {name!r} has no static p_set to multiply. Use load_mw.")
            values = values * units.at[name, "p_set"]
        elif kind.startswith("available"):
            values = _availability(table, heading, values, kind, units.loc[name])
        columns[name] = values
    return pd.DataFrame(columns)


def _availability(
    table: pd.DataFrame, heading: str, values: pd.Series, kind: str, unit: pd.Series
) -> pd.Series:
    refuse_cells(table, heading, values < 0, "is negative")
    if kind == "available_pu":
        refuse_cells(table, heading, values > _MOST_AVAILABLE_PU, "is far above 1. For MW, use available_mw")
        return values
    rating = unit["p_nom"]
    if not 0 < rating < np.inf:
        raise InputError(
            f"{table.attrs['source']}: Generator {heading!r} has a p_nom of {rating:g}. Use available_pu."
        )
    refuse_cells(table, heading, values > _MOST_AVAILABLE_PU * rating, f"is far above p_nom, {rating:g} MW")
    return values / rating


def _match_snapshots(n: pypsa.Network, times: pd.Index, source: str) -> None:
    """A network without series takes the table's times. Otherwise they must be the same."""
    has_series = any(frame.size for c in n.components.values() for frame in c.dynamic.values())
    if not has_series and len(n.snapshots) == 1:
        n.set_snapshots(times)
        hours = (times[1] - times[0]) / pd.Timedelta(hours=1) if len(times) > 1 else 1.0
        for column in n.snapshot_weightings:
            n.snapshot_weightings[column] = hours
        return
    if not isinstance(n.snapshots, pd.DatetimeIndex):
        raise InputError(f"{source}: the network has series of its own, whose snapshots are not dates.")
    if len(lacking := n.snapshots.difference(times)):
        raise InputError(f"{source}: lacks the times {name_some(lacking, 3)}, which the other series have.")
    if len(extra := times.difference(n.snapshots)):
        raise InputError(f"{source}: has the times {name_some(extra, 3)}, which the other series lack.")


def _write(n: pypsa.Network, component: str, attribute: str, values: pd.DataFrame) -> None:
    if n.has_scenarios:
        values = pd.concat(dict.fromkeys(n.scenarios, values), axis=1, names=["scenario", "name"])
    dynamic = n.c[component].dynamic
    kept = dynamic[attribute].loc[:, ~dynamic[attribute].columns.isin(values.columns)]
    joined = pd.concat([kept, values], axis=1) if kept.size else values
    dynamic[attribute] = joined.set_axis(n.snapshots).rename_axis(columns=n.c[component].static.index.names)
