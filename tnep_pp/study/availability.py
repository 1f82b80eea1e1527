"""A series of available power, on generators that may be segmented, unlimited, fixed or have a minimum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.files.tables import refuse_cells
from tnep_pp import network
from tnep_pp.errors import InputError, name_some

#: Measured output can pass the nameplate rating a little. Far above it, the unit is wrong.
_MOST_AVAILABLE_PU = 1.5


def availability(
    n: pypsa.Network, table: pd.DataFrame, heading: str, values: pd.Series, kind: str, parts: list[str]
) -> Iterator[tuple[str, pd.Series]]:
    """`p_max_pu` of a generator and of its further cost segments, `parts`, which fill cheapest first."""
    refuse_cells(table, heading, values < 0, "is negative")
    units, start = (
        network.static(n, "Generator").loc[parts],
        f"{table.attrs['source']}: Generator {heading!r}",
    )
    if len(parts) > 1 and (units["p_max_pu"] <= 0).any():
        raise InputError(f"{start} consumes by a piecewise cost, which takes no series.")
    is_unlimited = np.isinf(units["p_max_pu"]).any()
    rating = units["p_nom"].sum()
    if kind == "available_pu":
        refuse_cells(table, heading, values > _MOST_AVAILABLE_PU, "is far above 1. For MW, use available_mw")
        if is_unlimited:
            raise InputError(f"{start} has no upper limit of which to take a share. Use available_mw.")
        if len(parts) == 1:
            if rating == 0 and not units["p_nom_extendable"].any():
                caveat(f"{start} has a p_nom of 0, so its shares change nothing. Use available_mw.")
            yield parts[0], values
            return
        values = values * rating
    elif _is_fixed(units).all() and units["p_set"].notna().all():
        # Its p_nom is only the set-point of one moment, which may be 0.
        units["p_nom"] = max(rating, values.max()) or 1.0
        network.write_static(n, "Generator", "p_nom", units.index, units["p_nom"])
    elif not 0 < rating < np.inf:
        raise InputError(f"{start} has a p_nom of {rating:g}. Use available_pu.")
    elif not is_unlimited:
        refuse_cells(
            table, heading, values > _MOST_AVAILABLE_PU * rating, f"is far above p_nom, {rating:g} MW"
        )
    for name, unit in units.iterrows():
        taken = values if name == parts[-1] else values.clip(upper=unit["p_nom"] * unit["p_max_pu"])
        yield str(name), taken / unit["p_nom"]
        values = values - taken


def _is_fixed(units: pd.DataFrame) -> pd.Series:
    """A unit that its reader gave one output only, such as a pandapower sgen that is not controllable."""
    is_idle = (units["p_max_pu"] == 0) & units["p_set"].isna()
    return (units["p_min_pu"] == units["p_max_pu"]) & ~units["committable"] & ~is_idle


def fit_to_availability(n: pypsa.Network, names: list[str]) -> None:
    """Move the set-points and minima that would override the new series of these generators."""
    units = network.static(n, "Generator")
    has_series = units.index.isin(names) & units["active"].to_numpy(bool)
    if not has_series.any():
        return
    top, bottom, capacity = (
        network.series(n, "Generator", attribute, n.snapshots)
        for attribute in ("p_max_pu", "p_min_pu", "p_nom")
    )
    has_setpoint = ~np.isnan(network.series(n, "Generator", "p_set", n.snapshots)).all(axis=(0, 1))
    follows = has_series & _is_fixed(units).to_numpy()
    falls_short = (
        has_series & ~follows & ~units["committable"].to_numpy(bool) & (top < bottom).any(axis=(0, 1))
    )
    for attribute, where, values in (
        ("p_min_pu", follows, top),
        ("p_min_pu", falls_short, np.minimum(top, bottom)),
        ("p_set", follows & has_setpoint, top * np.where(follows, capacity, 1.0)),
    ):
        if where.any():
            write_columns(
                n, "Generator", attribute, pd.DataFrame(values[0][:, where], columns=units.index[where])
            )
    for where, consequence in (
        (follows, "has a fixed output, so it gives all that is available and is never curtailed"),
        (falls_short, "has less available than its minimum at times, and then runs at what is available"),
        (has_series & has_setpoint & ~follows, "is pinned by p_set, which its availability does not move"),
    ):
        if where.any():
            caveat(f"Generator {name_some(units.index[where])} {consequence}.")


def write_columns(n: pypsa.Network, component: str, attribute: str, values: pd.DataFrame) -> None:
    """Give the named components a series, the same in every scenario. The others keep what they have."""
    values = values.set_axis(n.snapshots)
    if n.has_scenarios:
        values = pd.concat(dict.fromkeys(n.scenarios, values), axis=1, names=["scenario", "name"])
    dynamic = n.c[component].dynamic
    kept = dynamic[attribute].loc[:, ~dynamic[attribute].columns.isin(values.columns)]
    joined = pd.concat([kept, values], axis=1) if kept.size else values
    dynamic[attribute] = joined.set_axis(n.snapshots).rename_axis(columns=n.c[component].static.index.names)
