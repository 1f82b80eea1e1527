"""A study's `[snapshots]` table, as weights on the network's snapshots."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.demand import scale_demand
from tnep_pp import network, snapshots
from tnep_pp.errors import InputError, name_some
from tnep_pp.snapshots.periods import period_of, period_totals, timesteps
from tnep_pp.study.periods import YEARLY_LIMITS
from tnep_pp.study.schema import Snapshots


def chosen_network(full: pypsa.Network, spec: Snapshots, net_load: pd.Series | None) -> pypsa.Network:
    """A copy on the chosen snapshots. Energy stays weighted against cost as it is in the network."""
    own = full.snapshot_weightings
    n = snapshots.subset(full, _choose(full, spec, net_load))
    n.snapshot_weightings["generators"] *= (
        (own["generators"] / own["objective"]).where(own["objective"] > 0, 1.0).loc[n.snapshots]
    )
    if spec.select == "all" and spec.total_weight is None:
        n.snapshot_weightings["generators"] = own["generators"].astype(float)
    elif not np.isclose(n.snapshot_weightings["objective"].sum(), own["objective"].sum(), rtol=0.01):
        _name_fixed_totals(n)
    return n


def _name_fixed_totals(n: pypsa.Network) -> None:
    limits, units = network.static(n, "GlobalConstraint"), network.static(n, "Generator")
    has_limit = np.isfinite(units[["e_sum_min", "e_sum_max"]].astype(float)).any(axis=1)
    if names := [
        *limits.index[limits["type"].isin(YEARLY_LIMITS)],
        *units.index[has_limit & units["active"]],
    ]:
        caveat(
            f"The weights add up to another span than the network's, but the energy limits of "
            f"{name_some(names)} stay. stretch_to, in place of total_weight, keeps them in proportion."
        )


def _choose(n: pypsa.Network, spec: Snapshots, net_load: pd.Series | None) -> pd.Series:
    """Unless the study says otherwise, a sample weighs as much as all the snapshots that it stands for."""
    own = n.snapshot_weightings["objective"]
    if spec.select in ("extremes", "even"):
        totals = period_totals(own)
        weights = (
            snapshots.even_hours(n, spec.count, total_weight=totals.max())
            if spec.select == "even"
            else snapshots.extreme_hours(n, spec.seasons, total_weight=totals.max(), net_load=net_load)
        )
        weights *= totals.loc[weights.index] / totals.max()
    elif spec.select == "clustered":
        from tnep_pp.snapshots.clustering import representative_hours

        weights = representative_hours(n, spec.count)
    elif spec.select == "hours":
        found = [own[_matches(timesteps(own.index), hour)] for hour in spec.hours]
        weights = pd.concat(
            found if spec.weights is None else [f * 0 + w for f, w in zip(found, spec.weights, strict=True)]
        )
    elif spec.select == "days":
        weights = _days(own, spec)
    else:
        weights = own
    if len(bare := np.setdiff1d(period_of(own.index), period_of(weights.index))):
        raise InputError(f"none of the {spec.select} lies in the period {name_some(bare)}")
    return weights if spec.total_weight is None else snapshots.rescaled(weights, spec.total_weight)


def _matches(times: pd.Index, hour: Any) -> np.ndarray:
    if isinstance(times, pd.DatetimeIndex):
        try:
            moment = hour if isinstance(hour, datetime) else datetime.fromisoformat(hour)
        except (TypeError, ValueError):
            raise InputError(f"{hour!r} is not a date and time such as 2019-08-12 15:00") from None
        found = times == (moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment)
    else:
        found = times.astype(str) == str(hour)
    if not found.any():
        raise InputError(f"'{hour}' is not a snapshot of the network, {_span(times)}")
    return found


def _span(index: pd.Index) -> str:
    return f"which runs from {index[0]} to {index[-1]}"


def _days(own: pd.Series, spec: Snapshots) -> pd.Series:
    times = timesteps(own.index)
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError("choosing days needs time series with dates and times")
    dates = times.normalize()
    if missing := [day for day in spec.days if day not in set(dates.date)]:
        raise InputError(f"{name_some(missing)} is not a day of the network, {_span(times)}")
    counts = spec.weights or [1.0] * len(spec.days)
    return pd.concat(
        [own[dates == pd.Timestamp(d)] * count for d, count in zip(spec.days, counts, strict=True)]
    )


def set_load_levels(n: pypsa.Network, spec: Snapshots) -> None:
    """Replace the network's one snapshot by one for each level, numbered from 0."""
    if n.has_periods:
        raise InputError("snapshots: load levels need a network without periods. Give those under [periods]")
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
    network.write_series(n, "Load", "p_set", n.snapshots, loads)
    scale_demand(n, pd.Series(spec.levels, n.snapshots), reactive=False)
    for column in ("objective", "generators"):
        n.snapshot_weightings[column] = weights.to_numpy()
