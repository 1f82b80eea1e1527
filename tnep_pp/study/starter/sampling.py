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
#: The same where no sample of the snapshots gives the right answer.
_MOST_SIZE_UNSAMPLED = 100_000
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
    day_count = most // _steps_a_day(n, periods)
    is_spanned = len(days.stocks(n)) > 0 or _is_given(tables, "maintainable")
    outlasts_sample = days.has_storage(n) and not is_committed and (not day_count or _may_outlast_a_day(n))
    if count * size <= (_MOST_SIZE_UNSAMPLED if is_spanned else _MOST_SIZE * outlasts_sample):
        remark = "All snapshots, since a sample would cut through storage, stocks or maintenance."
        draft.assume(remark, "snapshots", select="all")
    elif is_spanned or is_committed or _is_given(tables, r"delay\d*"):
        _one_run(draft, n, periods, min(most, _MOST_HOURS), hours, is_spanned=is_spanned)
    elif linked and day_count:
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


def _is_given(tables: list[pd.DataFrame], pattern: str) -> bool:
    return any((t[t["active"]].filter(regex=f"^{pattern}$").astype(float) > 0).any(axis=None) for t in tables)


def _may_outlast_a_day(n: pypsa.Network) -> bool:
    """A store does not say how many hours it holds."""
    units, stores = (network.static(n, component) for component in days.STORAGE)
    return bool((units["active"] & (units["max_hours"] > 24)).any() or stores["active"].any())


def _steps_a_day(n: pypsa.Network, periods: list[np.ndarray]) -> int:
    """More than any study takes, unless the snapshots are whole days of even steps and weights.

    A study gives a date one weight in all periods, so any two of them must have the same dates or none alike.
    """
    times = timesteps(n.snapshots)
    if isinstance(times, pd.DatetimeIndex) and n.snapshots.is_monotonic_increasing:
        dates = [times[period].normalize() for period in periods]
        sizes = pd.concat([own.value_counts() for own in dates])
        calendars = {tuple(own.unique()) for own in dates}
        is_even = all((n.snapshot_weightings.iloc[period].nunique() == 1).all() for period in periods)
        is_apart = sum(map(len, calendars)) == sizes.index.nunique()
        if sizes.nunique() == 1 and sizes.iloc[0] > 1 and is_even and is_apart:
            return int(sizes.iloc[0])
    return _MOST_LINKED + 1


def _one_run(
    draft: Draft, n: pypsa.Network, periods: list[np.ndarray], length: int, hours: float, *, is_spanned: bool
) -> None:
    """The run whose net load is nearest to the average. Periods with the same times share it."""
    net_load, times = system_series(n)["net_load"].to_numpy(), timesteps(n.snapshots)
    chosen = times[:0]
    for period in periods:
        if not times[period].isin(chosen).any():
            means = np.convolve(net_load[period], np.ones(length) / length, "valid")
            start = int(np.abs(means - net_load[period].mean()).argmin()) if len(period) > length else 0
            chosen = chosen.append(times[period[start : start + length]])
    remark = (
        "Stocks and maintenance need all snapshots, but those are too many for a first study. On these few a "
        'stock hardly runs out and maintenance is coarse; select = "all" mends that.'
        if is_spanned
        else "Commitment and delays need snapshots that follow each other."
    )
    draft.assume(
        f"{remark} These have about the average net load, so they may miss the peak.",
        "snapshots",
        select="hours",
        hours=[str(time) for time in chosen],
        weights=[hours / length] * len(chosen),
    )
