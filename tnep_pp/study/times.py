"""The times of a user's table of series, and how they meet the network's snapshots."""

from __future__ import annotations

import calendar
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from converters.files.tables import cell_error, name_key, parse_timestamps, refuse_cells
from converters.files.timestamps import parse_dates, parse_day_steps
from tnep_pp.errors import InputError, name_some
from tnep_pp.snapshots.periods import timesteps
from tnep_pp.study import names
from tnep_pp.study.schema import TableFile

_TIME = ("time", "timestamp", "snapshot", "datetime", "date")
_DATE_PARTS = ("year", "month", "day")
_STEPS = ("period", "hour")
_CLOCKS = "If clocks change, give UTC offsets"
_DAY = pd.Timedelta(days=1)


def read_timed(file: TableFile, folder: Path) -> tuple[pd.DataFrame, pd.DatetimeIndex]:
    """A table whose one column of time is named "time", and its times."""
    table = names.read(file, folder, [], hints=(*_TIME, *_DATE_PARTS))
    headings: dict[str, str] = {}
    for heading in table:
        headings.setdefault(name_key(heading), heading)
    whole = [headings[key] for key in _TIME if key in headings]
    step = [headings[key] for key in _STEPS if key in headings][:1]
    if len(whole) > 1:
        raise InputError(f"{table.attrs['source']}: the columns {name_some(whole)} could all be the time.")
    if not whole and set(_DATE_PARTS) <= headings.keys():
        used = [headings[key] for key in _DATE_PARTS]
        times = parse_dates(table, *used)
    elif whole or table.columns[0] == "":  # pandas writes its index without a heading
        used = whole or [""]
        times = parse_timestamps(table, used[0])
        step = step if (times == times.normalize()).all() else []
    else:
        raise InputError(
            f"{table.attrs['source']}: has no column 'time', nor 'Year', 'Month' and 'Day'. "
            f"It has {name_some(table.columns, 12)}."
        )
    if step:
        times += parse_day_steps(table, step[0], times, is_hour=name_key(step[0]) == "hour")
    shown = table[used[0]] if len(used + step) == 1 else times.astype(str)
    table = table.drop(columns=used + step).assign(time=shown)
    refuse_cells(table, "time", times.duplicated(), f"occurs twice. {_CLOCKS}")
    return table, times


def match_snapshots(n: pypsa.Network, table: pd.DataFrame, times: pd.DatetimeIndex) -> None:
    """A network without series takes the table's times. Otherwise they must be the same."""
    source = table.attrs["source"]
    has_series = any(frame.size for c in n.components.values() for frame in c.dynamic.values())
    if not has_series and len(n.snapshots) == 1 and not n.has_periods:
        hours = _even_step(table, times) / pd.Timedelta(hours=1)
        n.set_snapshots(times.sort_values())
        for column in n.snapshot_weightings:
            n.snapshot_weightings[column] = hours
        return
    own = timesteps(n.snapshots)
    if not isinstance(own, pd.DatetimeIndex):
        raise InputError(f"{source}: the network has series of its own, whose snapshots are not dates.")
    if len(lacking := own.difference(times)):
        raise InputError(f"{source}: lacks the times {name_some(lacking, 3)}, which the other series have.")
    if len(extra := times.difference(own)):
        raise InputError(f"{source}: has the times {name_some(extra, 3)}, which the other series lack.")


def _even_step(table: pd.DataFrame, times: pd.DatetimeIndex) -> pd.Timedelta:
    """The time from each row to the next. The only gap allowed is a whole 29 February."""
    order = times.argsort()
    ordered = times[order]
    steps = pd.Series(ordered[1:] - ordered[:-1])
    if steps.empty:
        return pd.Timedelta(hours=1)
    if steps.nunique() > 1 or len(steps) == 1:
        for year in filter(calendar.isleap, ordered.year.unique()):
            # Noon, so that it is also found in times that were moved to UTC.
            noon = pd.Timestamp(year, 2, 29, 12)
            skips = (ordered[:-1] < noon) & (noon < ordered[1:]) & (steps > _DAY)
            steps = steps.mask(skips, steps - _DAY)
    if (uneven := np.flatnonzero(steps != steps.min())).size:
        k = uneven[0]
        problem = (
            f"there is a gap between {ordered[k]} and {ordered[k + 1]}; other rows are "
            f"{steps.min() / pd.Timedelta(minutes=1):g} minutes apart. {_CLOCKS}"
        )
        raise cell_error(table, table.index[order[k + 1]], "time", problem)
    return steps.min()
