"""Choose the snapshots to plan on. A choice is a Series of weights, indexed by snapshot.

With investment periods, the choice is made in each: counts and total weights are those of one period.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np
import pandas as pd
import pypsa

from converters.pypsa.internals import copy_network
from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.snapshots.periods import period_totals, positions_by_period, timesteps

#: May to October, and November to April.
SEASONS = ((5, 6, 7, 8, 9, 10), (11, 12, 1, 2, 3, 4))
_CARRIERS = {"wind": r"wind", "solar": r"solar|\bpv\b"}


def system_series(n: pypsa.Network) -> pd.DataFrame:
    """MW by snapshot of load, available wind and solar, and net load. Scenarios are averaged."""

    def total(component: str, values: np.ndarray, chosen: np.ndarray | bool = True) -> np.ndarray:
        counted = network.static(n, component)["active"].to_numpy(bool) & chosen
        return network.scenario_weights(n) @ values[:, :, counted].sum(axis=2)

    series = pd.DataFrame(
        {"load": total("Load", network.series(n, "Load", "p_set", n.snapshots))}, n.snapshots
    )
    share, capacity = (network.series(n, "Generator", a, n.snapshots) for a in ("p_max_pu", "p_nom"))
    available = np.where(np.isinf(share), 0.0, share) * np.where(np.isinf(capacity), 0.0, capacity)
    carriers = network.static(n, "Generator")["carrier"].astype(str)
    for kind, pattern in _CARRIERS.items():
        series[kind] = total(
            "Generator", available, carriers.str.contains(pattern, case=False).to_numpy(bool)
        )
    return series.assign(net_load=series["load"] - series["wind"] - series["solar"])


def extreme_hours(
    n: pypsa.Network,
    seasons: Iterable[Iterable[int]] = SEASONS,
    *,
    total_weight: float = 1.0,
    net_load: pd.Series | None = None,
) -> pd.Series:
    """Per season, the hours of highest load, net load, wind and solar, and of lowest wind.

    This is the choice of Wu, Tanneau and Van Hentenryck. Each pick weighs the same, so an hour picked
    twice weighs double. A series that does not vary in a season picks nothing; of equals the first wins.

    seasons: lists of months, from 1 to 12.
    net_load: by snapshot, in place of the network's own, for instance from before it was scaled.
    """
    times = timesteps(n.snapshots)
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError("Choosing hours by season needs time series with dates and times")
    series = system_series(n)
    if net_load is not None:
        series["net_load"] = net_load.reindex(n.snapshots)
    if (holes := series.isna().any(axis=1)).any():
        raise InputError(f"Snapshot {name_some(n.snapshots[holes])}: load, wind, solar or net load is NaN")
    series["calm"] = -series["wind"]
    series = series.reset_index(drop=True)
    picks: list[int] = []
    for months in _checked_seasons(seasons):
        for period in positions_by_period(n.snapshots):
            season = series.iloc[period[times[period].month.isin(months)]]
            if season.empty:
                place = f"Period {n.snapshots[period[0]][0]}" if n.has_periods else "The network"
                raise InputError(f"{place} has no snapshot in the season of months {months}")
            varying = season.loc[:, season.max() > season.min()]
            picks += varying.idxmax().tolist() if varying.shape[1] else [season.index[0]]
    return rescaled(_merged(n, pd.Series(1.0, n.snapshots[picks])), total_weight)


def _checked_seasons(seasons: Iterable[Iterable[int]]) -> list[list[int]]:
    listed = [list(months) if isinstance(months, Iterable) else [] for months in seasons]
    if not listed or not all(
        s and all(isinstance(m, Integral) and m in range(1, 13) for m in s) for s in listed
    ):
        raise InputError(
            f"seasons must be lists of months from 1 to 12, such as [[6, 7, 8]], not {seasons!r}"
        )
    return listed


def even_hours(n: pypsa.Network, count: int, *, total_weight: float = 1.0) -> pd.Series:
    """`count` evenly spaced snapshots of equal weight, from the first to the last."""
    periods = positions_by_period(n.snapshots)
    most = min(map(len, periods))
    if not isinstance(count, Integral) or not 1 <= count <= most:
        span = " in a period" * n.has_periods
        raise InputError(f"count must be from 1 to the network's {most} snapshots{span}, not {count!r}")
    positions = np.concatenate([p[np.linspace(0, len(p) - 1, count).astype(int)] for p in periods])
    return rescaled(pd.Series(1.0, n.snapshots[positions]), total_weight)


def rescaled(weights: pd.Series, total_weight: float) -> pd.Series:
    """The weights in the same proportion, adding up to `total_weight` in each period."""
    if not (math.isfinite(total_weight) and total_weight > 0):
        raise InputError(f"total_weight must be above 0, not {total_weight!r}")
    totals = period_totals(weights)
    if weights.empty or not (totals > 0).all():
        raise InputError("The snapshots' weights add up to 0, so they cannot be rescaled")
    return weights * total_weight / totals.to_numpy()


def _merged(n: pypsa.Network, weights: pd.Series) -> pd.Series:
    """The weights in the network's order, with repeats summed."""
    if weights.index.nlevels != n.snapshots.nlevels:
        wanted = "(period, timestep)" if n.has_periods else "snapshot alone, since the network has no periods"
        raise InputError(f"The weights must be indexed by {wanted}")
    positions = n.snapshots.get_indexer(weights.index)
    if (positions < 0).any():
        raise InputError(
            f"Snapshot {name_some(weights.index[positions < 0])} is not in the network, whose snapshots run "
            f"from {n.snapshots[0]} to {n.snapshots[-1]}"
        )
    summed = weights.astype(float).groupby(positions).sum()
    return summed.set_axis(n.snapshots[summed.index.to_numpy()]).rename("weight")


def subset(n: pypsa.Network, weights: pd.Series) -> pypsa.Network:
    """A copy of `n` on the snapshots of `weights`, in the network's order. Repeats are summed.

    The weights become the `objective` and `generators` weightings. The `stores` weighting is the time that
    passes for storage, and stays.
    """
    if not isinstance(weights, pd.Series) or weights.empty:
        raise InputError("weights must be a pandas Series with a weight for at least one snapshot")
    if (bad := ~(np.isfinite(weights.to_numpy(float)) & (weights.to_numpy(float) >= 0))).any():
        raise InputError(f"Snapshot {name_some(weights.index[bad])}: the weight is NaN, infinite or negative")
    weights = _merged(n, weights)
    part = copy_on(n, weights.index)
    for column in ("objective", "generators"):
        part.snapshot_weightings[column] = weights.to_numpy()
    return part


def copy_on(n: pypsa.Network, snapshots: Sequence | pd.Index) -> pypsa.Network:
    """A copy on some of the network's snapshots, with their weightings, and without its model."""
    chosen = network.select(n, snapshots)
    part = copy_network(n, n.snapshots.get_indexer(chosen))
    if n.has_periods:
        # This also drops the weightings of the periods that have no snapshot left.
        part.set_snapshots(chosen.remove_unused_levels())
    return part
