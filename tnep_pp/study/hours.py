"""A study's `[snapshots]` table, as weights on the network's snapshots."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network, snapshots
from tnep_pp.errors import InputError, name_some
from tnep_pp.study.schema import Snapshots


def choose(n: pypsa.Network, spec: Snapshots, net_load: pd.Series | None) -> pd.Series:
    """Unless the study says otherwise, a sample weighs as much as all the snapshots that it stands for."""
    own = n.snapshot_weightings["objective"]
    if spec.select == "extremes":
        weights = snapshots.extreme_hours(n, spec.seasons, total_weight=own.sum(), net_load=net_load)
    elif spec.select == "even":
        weights = snapshots.even_hours(n, spec.count, total_weight=own.sum())
    elif spec.select == "clustered":
        from tnep_pp.snapshots.clustering import representative_hours

        weights = representative_hours(n, spec.count)
    elif spec.select == "hours":
        chosen = network.select(n, None)[[_position(n, hour) for hour in spec.hours]]
        weights = own.loc[chosen] if spec.weights is None else pd.Series(spec.weights, chosen)
    elif spec.select == "days":
        weights = _days(own, spec)
    else:
        weights = own
    return weights if spec.total_weight is None else snapshots.rescaled(weights, spec.total_weight)


def _position(n: pypsa.Network, hour: Any) -> int:
    if isinstance(n.snapshots, pd.DatetimeIndex):
        try:
            moment = hour if isinstance(hour, datetime) else datetime.fromisoformat(hour)
        except (TypeError, ValueError):
            raise InputError(f"{hour!r} is not a date and time such as 2019-08-12 15:00") from None
        found = n.snapshots == (moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment)
    else:
        found = n.snapshots.astype(str) == str(hour)
    if not found.any():
        raise InputError(f"'{hour}' is not a snapshot of the network, {_span(n.snapshots)}")
    return int(found.argmax())


def _span(index: pd.Index) -> str:
    return f"which runs from {index[0]} to {index[-1]}"


def _days(own: pd.Series, spec: Snapshots) -> pd.Series:
    if not isinstance(own.index, pd.DatetimeIndex):
        raise InputError("choosing days needs time series with dates and times")
    dates = own.index.normalize()
    if missing := [day for day in spec.days if day not in set(dates.date)]:
        raise InputError(f"{name_some(missing)} is not a day of the network, {_span(own.index)}")
    counts = spec.weights or [1.0] * len(spec.days)
    return pd.concat(
        [own[dates == pd.Timestamp(d)] * count for d, count in zip(spec.days, counts, strict=True)]
    )


def set_load_levels(n: pypsa.Network, spec: Snapshots) -> None:
    """Replace the network's one snapshot by one for each level, numbered from 0."""
    if len(n.snapshots) > 1:
        raise InputError(f"snapshots: load levels need a network with one snapshot, not {len(n.snapshots)}")
    weights = pd.Series(spec.weights or [1.0] * len(spec.levels))
    if spec.total_weight is not None:
        weights = snapshots.rescaled(weights, spec.total_weight)
    loads = network.series(n, "Load", "p_set", n.snapshots)
    held = [
        (c, name, frame) for c in n.components.values() for name, frame in c.dynamic.items() if frame.size
    ]
    n.set_snapshots(weights.index)
    for c, name, frame in held:
        c.dynamic[name] = frame.iloc[[0] * len(weights)].set_axis(n.snapshots)
    network.write_series(n, "Load", "p_set", n.snapshots, loads * np.array(spec.levels)[:, None])
    for column in ("objective", "generators"):
        n.snapshot_weightings[column] = weights.to_numpy()
