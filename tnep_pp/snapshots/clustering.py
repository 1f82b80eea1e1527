"""Weighted representative hours, by clustering."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.errors import InputError
from tnep_pp.network import support
from tnep_pp.parallel import require_count
from tnep_pp.snapshots.choice import system_series
from tnep_pp.snapshots.periods import positions_by_period, timesteps

#: A system-wide series and the sign of its extreme, the most telling first.
_EXTREMES = (("net_load", 1), ("load", 1), ("net_load", -1), ("wind", 1), ("solar", 1), ("wind", -1))
#: The most numbers kept of each kind of series.
_MOST_FEATURES = 24
#: How much other inputs that vary, such as ratings and fuel prices, count beside power.
_OTHER_INPUTS = 0.5


def representative_hours(
    n: pypsa.Network, count: int, *, extremes: bool = True, keep: Sequence | pd.Index = ()
) -> pd.Series:
    """Weights for `count` of the network's snapshots that stand for all. They add up to its own weightings.

    Each cluster of similar hours is represented by the real hour nearest to its centre. The hours in `keep`
    stand only for themselves, and so do the extremes: highest net load and load, lowest net load, highest
    wind and solar, and lowest wind, in that order, as far as half of `count` (or two) reaches.
    There are fewer than `count` if the network has fewer hours that differ. The choice is deterministic.
    With investment periods, `count` hours are chosen in each.
    """
    if not isinstance(n, pypsa.Network):
        raise InputError(f"n must be a pypsa.Network (see tnep_pp.read_network), not {type(n).__name__}")
    require_count("count", count)
    support.check_network(n, n.snapshots)
    hours = n.snapshot_weightings["objective"].astype(float).rename("weight")
    periods = positions_by_period(n.snapshots)
    if count >= max(map(len, periods)):
        return hours.copy()
    wanted = n.snapshots.get_indexer(network.select(n, keep)) if len(keep) else np.array([], int)
    series, points = system_series(n), features(n)
    weights: dict[int, float] = {}
    for period in periods:
        kept = list(period) if count >= len(period) else list(wanted[np.isin(wanted, period)])
        if count < len(period) and count <= len(kept):
            raise InputError(
                f"count must be above the {len(kept)} hours in keep, to leave one for all others"
            )
        if extremes and len(kept) < len(period):
            room = min(max(2, count // 2), count - 1 - len(kept))
            kept += [position for position in period[_extremes(series.iloc[period])] if position not in kept][
                :room
            ]
        weights |= dict(zip(kept, hours.iloc[kept], strict=True))
        rest = np.setdiff1d(period[hours.to_numpy()[period] > 0], kept)
        if rest.size:
            found = _cluster(points[rest], hours.to_numpy()[rest], count - len(kept))
            weights |= {rest[position]: weight for position, weight in found.items()}
    order = sorted(weights)
    return pd.Series([weights[position] for position in order], n.snapshots[order], float, "weight")


def representative_days(n: pypsa.Network, count: int) -> pd.Series:
    """By date, how many days each of `count` stands for. All days must have as many snapshots.

    If there is room for two, the day of the highest net load stands for itself. Investment periods with the
    same dates share their days, and each other period gets `count` of its own.
    """
    dates, points = timesteps(n.snapshots).normalize(), features(n)
    net_load = system_series(n)["net_load"].to_numpy()
    alike: dict[pd.Timestamp, list[np.ndarray]] = {}
    for period in positions_by_period(n.snapshots):
        alike.setdefault(dates[period[0]], []).append(period)
    found = []
    for periods in alike.values():
        own = dates[periods[0]].unique()
        by_day = np.hstack([period.reshape(len(own), -1) for period in periods])
        found.append(_days(own, points[by_day].reshape(len(own), -1), net_load[by_day].max(axis=1), count))
    return pd.concat(found)


def _days(dates: pd.Index, points: np.ndarray, peaks: np.ndarray, count: int) -> pd.Series:
    weights = {int(peaks.argmax()): 1.0} if count > 1 else {}
    rest = np.setdiff1d(np.arange(len(dates)), list(weights))
    if rest.size:
        found = _cluster(points[rest], np.ones(rest.size), count - len(weights))
        weights |= {rest[position]: weight for position, weight in found.items()}
    return pd.Series(list(weights.values()), dates[list(weights)]).sort_index()


def _extremes(series: pd.DataFrame) -> list[int]:
    varying = series.max() > series.min()
    return list(
        dict.fromkeys(int((sign * series[name]).argmax()) for name, sign in _EXTREMES if varying[name])
    )


def _cluster(points: np.ndarray, hours: np.ndarray, count: int) -> dict[int, float]:
    """The position of each cluster's most central point, and the hours of the cluster."""
    from sklearn.cluster import KMeans

    count = min(count, len(np.unique(points.round(6), axis=0)))
    fit = KMeans(count, n_init=4, random_state=0).fit(points, sample_weight=hours)
    weights = {}
    for label in np.unique(fit.labels_):
        members = np.flatnonzero(fit.labels_ == label)
        distance = np.linalg.norm(points[members] - fit.cluster_centers_[label], axis=1)
        # Rounded, so that of two hours equally central the first wins on every machine.
        weights[int(members[distance.round(9).argmin()])] = float(hours[members].sum())
    return weights


def features(n: pypsa.Network) -> np.ndarray:
    """A row for each snapshot, such that distance says how differently two of them load the grid.

    System totals and their spread over the grid count equally. Both are in MW, so large units count more.
    """

    def read(component: str, attribute: str) -> np.ndarray:
        values = network.series(n, component, attribute, n.snapshots)
        values = values[..., network.static(n, component)["active"].to_numpy(bool)]
        return np.nan_to_num(np.hstack(list(values)), posinf=0.0, neginf=0.0)

    power = np.hstack([read("Load", "p_set"), read("Generator", "p_max_pu") * read("Generator", "p_nom")])
    blocks = [
        np.zeros((len(n.snapshots), 1)),
        _standardised(system_series(n).to_numpy()),
        _standardised(power),
    ]
    for c in n.components.values():
        inputs = c.defaults.index[c.defaults["status"].str.startswith("Input")]
        for attribute, frame in c.dynamic.items():
            counted = (c.name, attribute) in (("Load", "p_set"), ("Generator", "p_max_pu"))
            if frame.shape[1] and attribute in inputs and not counted and not attribute.startswith("q_"):
                values = np.nan_to_num(frame.reindex(n.snapshots).to_numpy(float), posinf=0.0, neginf=0.0)
                blocks.append(_OTHER_INPUTS * _standardised(values))
    return np.hstack(blocks)


def _standardised(values: np.ndarray) -> np.ndarray:
    """The main directions in which the columns vary, scaled to a total variance of 1."""
    from sklearn.utils.extmath import randomized_svd

    values = values[:, np.ptp(values, axis=0) > 0]
    if not values.size:
        return values
    values = values - values.mean(axis=0)
    if min(values.shape) > _MOST_FEATURES:
        values = values @ randomized_svd(values, _MOST_FEATURES, random_state=0)[2].T
    return values / np.sqrt(values.var(axis=0).sum())
