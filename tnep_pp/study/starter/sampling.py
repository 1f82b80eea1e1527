"""The snapshots of a first study: a year's weights, on as many hours as the grid's size allows."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.snapshots import days, system_series
from tnep_pp.snapshots.clustering import representative_days
from tnep_pp.snapshots.periods import period_totals, positions_by_period, timesteps
from tnep_pp.study.starter.draft import Draft, counted

YEAR = 8760
#: Components times snapshots that plan within minutes.
_MOST_SIZE = 15_000
_FEWEST, _MOST_HOURS, _MOST_LINKED = 4, 24, 72


def span(n: pypsa.Network) -> float:
    """The hours that the snapshots of a period stand for."""
    return float(period_totals(n.snapshot_weightings["objective"]).max())


def is_year(hours: float) -> bool:
    return abs(hours - YEAR) <= 48


def draft_snapshots(draft: Draft, n: pypsa.Network) -> None:
    periods = positions_by_period(n.snapshots)
    count, linked = max(map(len, periods)), days.links_snapshots(n)
    size = sum(len(n.c[component].static) for component in ("Bus", *network.RATINGS)) * len(periods)
    most = int(np.clip(_MOST_SIZE // size, _FEWEST, _MOST_LINKED if linked else _MOST_HOURS))
    hours = span(n) if is_year(span(n)) else YEAR
    if hours != span(n):
        draft.assume(
            f"The network's {span(n):,.6g} h of operation count as a year. Any capital costs of its own "
            "grow alike.",
            "snapshots",
            stretch_to=YEAR,
        )
    if len(n.snapshots) == 1:
        draft.lack(
            "Load over the year: one snapshot, often the peak, counts for every hour, which overstates "
            "savings. Give a table with a column of times and one for each load, and under [snapshots] "
            "choose among "
            'many hours with select = "clustered" and count = 24.',
            "tables",
            load_mw="loads.csv",
        )
    tables = [network.static(n, component) for component in days.CONVERTERS]
    is_committed = any((table["committable"] & table["active"]).any() for table in tables)
    if is_committed:
        draft.assume(
            "Unit commitment is relaxed, which is far faster.", "model", linearized_unit_commitment=True
        )
    if count <= most:
        return
    if is_committed or any((table.filter(regex=r"^delay\d*$") > 0).any(axis=None) for table in tables):
        _one_run(draft, n, periods, min(most, _MOST_HOURS), hours)
    elif linked and (day_count := most // _steps_a_day(n)):
        chosen = representative_days(n, day_count)
        draft.assume(
            f"{counted(len(chosen), 'representative day')}, each weighted by the days that it stands for. "
            "Storage ends each day as it began.",
            "snapshots",
            select="days",
            days=[day.date() for day in chosen.index],
            weights=chosen.tolist(),
        )
    else:
        remark = f"Representative hours, of the network's {count:,}. More take longer."
        remark += ' Storage shifts no energy between them; select = "all" lets it.' * linked
        draft.assume(remark, "snapshots", select="clustered", count=min(most, _MOST_HOURS))


def _steps_a_day(n: pypsa.Network) -> int:
    """More than any study takes, unless the snapshots are whole days of even steps and weights."""
    if isinstance(n.snapshots, pd.DatetimeIndex) and n.snapshots.is_monotonic_increasing:
        sizes = n.snapshots.normalize().value_counts()
        if sizes.nunique() == 1 and sizes.iloc[0] > 1 and (n.snapshot_weightings.nunique() == 1).all():
            return int(sizes.iloc[0])
    return _MOST_LINKED + 1


def _one_run(draft: Draft, n: pypsa.Network, periods: list[np.ndarray], length: int, hours: float) -> None:
    """The run whose net load is nearest to the average. Periods with the same times share it."""
    net_load, times = system_series(n)["net_load"].to_numpy(), timesteps(n.snapshots)
    chosen = times[:0]
    for period in periods:
        if not times[period].isin(chosen).any():
            means = np.convolve(net_load[period], np.ones(length) / length, "valid")
            start = int(np.abs(means - net_load[period].mean()).argmin()) if len(period) > length else 0
            chosen = chosen.append(times[period[start : start + length]])
    draft.assume(
        "Commitment and delays need snapshots that follow each other. These have about the average net "
        "load, so they may miss the peak.",
        "snapshots",
        select="hours",
        hours=[str(time) for time in chosen],
        weights=[hours / length] * len(chosen),
    )
