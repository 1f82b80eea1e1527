"""Bounds on angles that hold for every plan. They are the model's big-M values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.investments.candidates import Candidates

_SOURCES_AT_ONCE = 256


@dataclass(frozen=True)
class Bounds:
    #: On |angle across the reactance / x|, in MW by scenario, snapshot and branch, from its own limits.
    own_natural_flow: np.ndarray
    #: The same, lowered by the paths around the branch.
    natural_flow: np.ndarray
    #: On the angle between the ends of a candidate circuit that is not built.
    open_angle: np.ndarray
    #: The largest angle that shifts and devices add to the one across the reactance.
    offset: np.ndarray


def derive_bounds(candidates: Candidates) -> Bounds:
    branches = candidates.branches
    stretch, offset = np.ones(len(branches)), branches.shift_reach.copy()
    for sites in candidates.devices:
        if sites.device.acts_on == "reactance":
            stretch *= 1 + sites.highest
        else:
            offset += np.radians(np.maximum(-sites.lowest, sites.highest))
    size = np.abs(branches.x)
    limit = np.maximum(-branches.angle_min, branches.angle_max)
    own = np.minimum(candidates.top_rating * stretch, (limit + offset) / size)
    span = np.minimum(limit, size * own.max(axis=(0, 1)) + offset)

    always = ~candidates.is_new | (candidates.circuits.least > 0)
    graph = _graph(len(branches.buses), branches.bus0[always], branches.bus1[always], span[always])
    needed = candidates.is_new | np.any([s.offer.possible for s in candidates.devices], axis=0)
    around = np.full(len(branches), np.inf)
    around[needed] = _distances(graph, branches.bus0[needed], branches.bus1[needed])
    open_angle = np.where(candidates.is_new, around, 0.0)
    if np.isinf(open_angle).any():
        open_angle[np.isinf(open_angle)] = _across_islands(candidates, graph, np.maximum(span, offset))
    return Bounds(own, np.minimum(own, (around + offset) / size), open_angle, offset)


def _graph(size: int, start: np.ndarray, end: np.ndarray, span: np.ndarray) -> sparse.csr_array:
    edges = pd.DataFrame({"a": np.minimum(start, end), "b": np.maximum(start, end), "span": span})
    edges = edges[np.isfinite(span)].groupby(["a", "b"], as_index=False).min()
    # SciPy reads a weight of 0 as no edge.
    weights = np.maximum(edges["span"].to_numpy(), 1e-15)
    return sparse.csr_array((weights, (edges["a"].astype("int32"), edges["b"].astype("int32"))), (size, size))


def _distances(graph: sparse.csr_array, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    distances = np.empty(len(start))
    sources, row = np.unique(start, return_inverse=True)
    for first in range(0, len(sources), _SOURCES_AT_ONCE):
        found = csgraph.dijkstra(graph, directed=False, indices=sources[first : first + _SOURCES_AT_ONCE])
        here = (row >= first) & (row < first + _SOURCES_AT_ONCE)
        distances[here] = found[row[here] - first, end[here]]
    return distances


def _across_islands(candidates: Candidates, graph: sparse.csr_array, span: np.ndarray) -> float:
    """A bound between buses that no bounded, existing path joins.

    Parts that a plan leaves apart can be turned until some open circuits between them have no gap. Any two
    buses are then joined by a path that crosses each island once and one other branch between islands.
    """
    branches = candidates.branches
    _, island = csgraph.connected_components(graph, directed=False)
    between = island[branches.bus0] != island[branches.bus1]
    touched = np.unique(np.concatenate([island[branches.bus0[between]], island[branches.bus1[between]]]))
    centres = np.unique(island, return_index=True)[1][touched]
    reach = csgraph.dijkstra(graph, directed=False, indices=centres, min_only=True)
    diameters = 2 * pd.Series(reach).groupby(island).max().loc[touched].sum()
    return float(diameters + np.sort(span[between])[::-1][: len(touched) - 1].sum())
