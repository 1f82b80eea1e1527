"""Bounds on angles that hold for every plan. They are the model's big-M values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.investments.candidates import Candidates
from tnep_pp.investments.injections import power_scale

NO_BOUND = (
    "needs a bound on the angle across it, and neither it nor a path around it has a rating or an angle "
    "limit. Give ratings, v_ang_max, or the setting max_angle_deg"
)
_SOURCES_AT_ONCE = 256
#: A bound of this many MW, and this many times the load, counts as none: tolerances would swallow it.
_USELESS_MW, _USELESS_SHARE = 1e7, 1e3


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
    #: On the MW through any branch, whatever its rating. It may be infinite.
    flow_cap: float


def derive_bounds(candidates: Candidates) -> Bounds:
    branches = candidates.branches
    (stretch, shrink), offset = np.ones((2, len(branches))), branches.shift_reach.copy()
    for sites in candidates.devices:
        if sites.device.acts_on == "reactance":
            stretch *= 1 + sites.highest
            shrink *= 1 + sites.lowest
        else:
            offset += np.radians(np.maximum(-sites.lowest, sites.highest))
    size = np.abs(branches.x)
    injected, load = power_scale(branches)
    useless = max(_USELESS_MW, _USELESS_SHARE * load)
    # A shift drives at most its angle through its own reactance.
    cap = injected + _in_mw(offset, size * shrink)[offset > 0].sum()
    cap = cap if 0 < cap < useless else np.inf

    limit = np.maximum(-branches.angle_min, branches.angle_max)
    limit = limit.max(axis=tuple(range(limit.ndim - 1)))
    own = np.minimum(np.minimum(candidates.top_rating, cap) * stretch, _in_mw(limit + offset, size))
    own[own >= useless] = np.inf
    span = np.minimum(limit, size * np.where(size > 0, own.max(axis=(0, 1)), 0.0) + offset)

    certain = branches.in_period & (~candidates.is_new | (candidates.limits(candidates.circuits)[0] > 0))
    needed = candidates.is_new | np.any([s.offer.possible for s in candidates.devices], axis=0)
    paths = {}
    for stands, present in zip(certain, branches.in_period, strict=True):
        if (key := stands.tobytes() + present.tobytes()) not in paths:
            paths[key] = _around(candidates, stands, present, needed, span, offset)
    # One bound for all periods keeps the snapshots' rows alike.
    around, open_angle = np.max(list(paths.values()), axis=0)
    natural = np.minimum(own, _in_mw(around + offset, size))
    return Bounds(own, np.where(natural < useless, natural, np.inf), open_angle, offset, float(cap))


def _in_mw(angle: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.divide(angle, size, out=np.full(len(size), np.inf), where=size > 0)


def _around(
    candidates: Candidates,
    stands: np.ndarray,
    present: np.ndarray,
    needed: np.ndarray,
    span: np.ndarray,
    offset: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """In one period: the angle along the tightest path between each branch's ends, and `open_angle`."""
    branches, needed = candidates.branches, needed & present
    graph = _graph(len(branches.buses), branches.bus0[stands], branches.bus1[stands], span[stands])
    around = np.where(present, np.inf, 0.0)
    around[needed] = _distances(graph, branches.bus0[needed], branches.bus1[needed])
    open_angle = np.where(candidates.is_new, around, 0.0)
    if np.isinf(open_angle).any():
        open_angle[np.isinf(open_angle)] = _across_islands(
            candidates, graph, np.maximum(span, offset), present
        )
    return around, open_angle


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


def _across_islands(
    candidates: Candidates, graph: sparse.csr_array, span: np.ndarray, present: np.ndarray
) -> float:
    """A bound between buses that no bounded, existing path joins.

    Parts that a plan leaves apart can be turned until some open circuits between them have no gap. Any two
    buses are then joined by a path that crosses each island once and one other branch between islands.
    """
    branches = candidates.branches
    _, island = csgraph.connected_components(graph, directed=False)
    between = present & (island[branches.bus0] != island[branches.bus1])
    touched = np.unique(np.concatenate([island[branches.bus0[between]], island[branches.bus1[between]]]))
    centres = np.unique(island, return_index=True)[1][touched]
    reach = csgraph.dijkstra(graph, directed=False, indices=centres, min_only=True)
    diameters = 2 * pd.Series(reach).groupby(island).max().loc[touched].sum()
    return float(diameters + np.sort(span[between])[::-1][: len(touched) - 1].sum())
