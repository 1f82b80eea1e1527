"""Cut a network's snapshots into chunks, only where that leaves the answer as it is."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.snapshots import days

#: Sizes count about one for each variable. This many keep a worker's memory well under 1 GB.
CHUNK_SIZE = 400_000
#: Past this, one model of coupled snapshots takes hours and tens of GB.
MOST_COUPLED_SIZE = 5_000_000
_PIECES_PER_QUADRATIC_COST = 50

UNITS = ("Generator", "Link", "Process")
_SWITCHING = ("start_up_cost", "shut_down_cost", "min_up_time", "min_down_time")
#: These cap what is built, which a plan has settled.
EXPANSION_LIMITS = (
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


def _active(n: pypsa.Network, component: str) -> pd.DataFrame:
    table = n.c[component].static
    return table[table["active"].to_numpy(bool)]


def _named(component: str, rows: pd.Index, cause: str) -> list[str]:
    return [f"{cause} ({component} {name_some(rows.get_level_values(-1).unique())})"] if len(rows) else []


def chronological_ties(n: pypsa.Network) -> list[str]:
    """What ties each snapshot to the one before it."""
    ties = []
    for component in ("StorageUnit", "Store"):
        ties += _named(component, _active(n, component).index, "storage")
    for component in UNITS:
        table, series = _active(n, component), n.c[component].dynamic
        limits = [f"ramp_limit_{way}" for way in ("up", "down", "start_up", "shut_down")]
        ramped = table[limits[:2]].notna().any(axis=1) | (table[limits[2:]] < 1).any(axis=1)
        for limit in limits[:2]:
            ramped |= table.index.isin(list(series[limit].columns[series[limit].notna().any()]))
        switched = (table[list(_SWITCHING)] != 0).any(axis=1)
        for cost in _SWITCHING[:2]:
            switched |= table.index.isin(list(series.get(cost, ())))
        ties += _named(component, table.index[ramped], "ramp limits")
        ties += _named(component, table.index[table["committable"] & switched], "commitment")
    return ties


def overall_ties(n: pypsa.Network) -> list[str]:
    """What ties snapshots together in a way that a rolling horizon cannot carry along."""
    limits, generators = n.c["GlobalConstraint"].static, _active(n, "Generator")
    capped = np.isfinite(generators[["e_sum_min", "e_sum_max"]].astype(float)).any(axis=1)
    ties = _named("GlobalConstraint", limits.index[~limits["type"].isin(EXPANSION_LIMITS)], "a global limit")
    ties += _named("Generator", generators.index[capped], "a limit on total energy")
    for component in UNITS:
        table = _active(n, component)
        for pattern, cause in ((r"^delay\d*$", "a delay"), ("^maintainable$", "maintenance")):
            given = table.filter(regex=pattern).astype(float).fillna(0) != 0
            ties += _named(component, table.index[given.any(axis=1)], cause)
    return ties


def snapshot_size(n: pypsa.Network) -> int:
    counted = ("Bus", "Bus", *network.BRANCH_COMPONENTS, *UNITS, "StorageUnit", "Store")
    curved = int((n.c["Generator"].static["marginal_cost_quadratic"] != 0).sum())
    size = sum(len(n.c[c].static) for c in counted) + _PIECES_PER_QUADRATIC_COST * curved
    return max(1, size)


def independent_blocks(n: pypsa.Network, chronological: bool) -> np.ndarray:
    """A number for each snapshot, which rises wherever the one before has no hold on it."""
    every = n.meta.get(days.MARK)
    if not chronological or every == "snapshot":
        return np.arange(len(n.snapshots))
    return np.zeros(len(n.snapshots), int) if every is None else days.day_numbers(n.snapshots, every)


def period_spans(n: pypsa.Network) -> list[slice]:
    """The positions of each investment period's snapshots, or of all if there are no periods."""
    periods = n.snapshots.get_level_values(0) if n.has_periods else np.zeros(len(n.snapshots))
    edges = [0, *(np.flatnonzero(np.diff(periods)) + 1), len(periods)]
    return [slice(int(first), int(last)) for first, last in itertools.pairwise(edges)]


def chunks(n: pypsa.Network, blocks: np.ndarray) -> list[slice]:
    """Runs of whole blocks. They depend on the network alone, so any number of workers gives one result."""
    edges = np.append(np.flatnonzero(np.diff(blocks, prepend=-1)), len(blocks))
    # A marked day that is alone in its model would not be treated as a separate one.
    most = max(1, (len(edges) - 1) // (2 if days.MARK in n.meta else 1))
    parts = min(most, -(-len(blocks) * snapshot_size(n) // CHUNK_SIZE))
    ends = edges[np.arange(parts + 1) * (len(edges) - 1) // parts]
    return [slice(int(first), int(last)) for first, last in itertools.pairwise(ends)]


def refuse_if_too_large(n: pypsa.Network, tie: str) -> None:
    count = len(n.snapshots)
    if count * snapshot_size(n) > MOST_COUPLED_SIZE:
        raise InputError(
            f"These {count:,} snapshots are tied together by {tie}, and are too many for one model. "
            f"Give a horizon, such as 24, to solve them in turn, or horizon={count} to try all at once"
        )
