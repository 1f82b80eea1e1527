"""Read and write PyPSA's tables in one shape, with or without scenarios.

Series are arrays of shape (scenario, snapshot, component); a network without scenarios has one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import ArrayLike

from tnep_pp.errors import InputError, name_some
from tnep_pp.network.years import Periods

BRANCH_COMPONENTS = ("Line", "Transformer")
#: The rating of each component that PyPSA can size.
RATINGS = {
    **dict.fromkeys(("Generator", "StorageUnit"), "p_nom"),
    "Store": "e_nom",
    **dict.fromkeys(("Link", "Process"), "p_nom"),
    **dict.fromkeys(BRANCH_COMPONENTS, "s_nom"),
}


def scenario_weights(n: pypsa.Network) -> np.ndarray:
    return n.scenario_weightings["weight"].to_numpy(float) if n.has_scenarios else np.ones(1)


def hours(n: pypsa.Network, snapshots: pd.Index) -> np.ndarray:
    """What each snapshot counts for in the objective: its own weighting times its period's."""
    periods = Periods.of(n, snapshots)
    own = n.snapshot_weightings["objective"].loc[snapshots].to_numpy(float)
    return own * periods.weights[periods.of_snapshot]


def weights(n: pypsa.Network, snapshots: pd.Index) -> np.ndarray:
    """Expected `hours` of each scenario and snapshot, shaped to multiply a series."""
    return np.outer(scenario_weights(n), hours(n, snapshots))[:, :, None]


def in_service(n: pypsa.Network, component: str, snapshots: pd.Index) -> np.ndarray:
    """As a series: whether each is active, built, and not yet retired."""
    periods = Periods.of(n, snapshots)
    return periods.spread(periods.in_service(static(n, component)))


def model_snapshots(n: pypsa.Network) -> pd.Index:
    """The snapshots of the network's model, as the network labels them."""
    return select(n, n.model.parameters["snapshots"].to_index())


def static(n: pypsa.Network, component: str) -> pd.DataFrame:
    """A component's table by name, from the first scenario if there are any."""
    table = n.c[component].static
    if not isinstance(table.index, pd.MultiIndex):
        return table
    return table.droplevel("scenario") if table.empty else table.xs(n.scenarios[0], level="scenario")


def _columns(n: pypsa.Network, names: pd.Index) -> pd.Index:
    if n.has_scenarios:
        return pd.MultiIndex.from_product([n.scenarios, names], names=["scenario", "name"])
    return names.rename("name")


def series(n: pypsa.Network, component: str, attribute: str, snapshots: pd.Index) -> np.ndarray:
    """An attribute over snapshots: its time series where there is one, else its static value, else 0."""
    c = n.c[component]
    columns = _columns(n, static(n, component).index)
    values = np.zeros((len(snapshots), len(columns)))
    if attribute in c.static and len(columns):
        values[:] = c.static[attribute].reindex(columns).to_numpy(float)
    varying = c.dynamic.get(attribute)
    if varying is not None and varying.shape[1] and len(columns):
        found = varying.columns.get_indexer(columns)
        values[:, found >= 0] = varying.reindex(snapshots).to_numpy(float)[:, found[found >= 0]]
    count = len(scenario_weights(n))
    return values.reshape(len(snapshots), count, len(columns) // count).transpose(1, 0, 2)


def write_series(
    n: pypsa.Network, component: str, attribute: str, snapshots: pd.Index, values: np.ndarray
) -> None:
    """Set an attribute for every component in these snapshots, and keep the other snapshots."""
    whole = np.nan_to_num(series(n, component, attribute, n.snapshots))
    whole[:, n.snapshots.get_indexer(snapshots)] = values
    n.c[component].dynamic[attribute] = as_frame(n, component, whole)


def as_frame(n: pypsa.Network, component: str, values: np.ndarray) -> pd.DataFrame:
    """A series over all snapshots, as PyPSA stores it."""
    # pandas 3 cannot join periods' snapshots where both sides have a name besides those of their levels.
    index = pd.MultiIndex.from_frame(n.snapshots.to_frame()) if n.has_periods else n.snapshots
    return pd.DataFrame(
        values.transpose(1, 0, 2).reshape(len(n.snapshots), -1),
        index=index,
        columns=_columns(n, static(n, component).index),
    )


def write_static(n: pypsa.Network, component: str, column: str, names: pd.Index, values: ArrayLike) -> None:
    """Set a column for the named components, in every scenario. A new column is NaN for the others."""
    table = n.c[component].static
    found = pd.Index(names).get_indexer(table.index.get_level_values(-1))
    given = np.broadcast_to(np.asarray(values), len(names))
    whole = table[column].to_numpy() if column in table else np.full(len(table), np.nan)
    if (found >= 0).all():
        whole = given[found]
    elif len(names):
        whole = np.where(found >= 0, given[found], whole)
    table[column] = whole


def select(n: pypsa.Network, snapshots: Sequence | pd.Index | None) -> pd.Index:
    """The given snapshots as an index, checked against the network's."""
    if snapshots is None:
        return n.snapshots
    if not pd.api.types.is_list_like(snapshots):
        raise InputError(f"snapshots must be a list or an index of snapshots, not {snapshots!r}")
    wanted = pd.Index(snapshots)
    found = n.snapshots.get_indexer(wanted)
    if (found < 0).any():
        raise InputError(f"Snapshot {name_some(wanted[found < 0])} is not in the network")
    if not len(found) or len(set(found)) < len(found):
        raise InputError("snapshots must name at least one snapshot, and none twice")
    chosen = n.snapshots[found]
    chosen.name = n.snapshots.name
    return chosen
