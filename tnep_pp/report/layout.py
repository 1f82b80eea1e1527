"""Where buses and branches are drawn. The drawing's longer side is 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from tnep_pp.network.branches import EARTH_RADIUS_KM

_PIVOTS = 150
_ITERATIONS = 120
#: Distance between the middles of parallel circuits, and between buses on one site.
_CIRCUIT_SPACING = 0.012
_SITE_RADIUS = 0.005
_NEAR_DEGREES = 10


@dataclass(frozen=True)
class Layout:
    buses: np.ndarray
    #: Per branch a quadratic Bezier curve: start, control point and end.
    curves: np.ndarray
    #: What the drawing's unit length stands for, if it is a true map.
    km_per_unit: float | None

    def along(self, branches: np.ndarray, share: np.ndarray | float) -> np.ndarray:
        start, control, end = self.curves[branches].transpose(1, 0, 2)
        t = np.reshape(share, (-1, 1))
        return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end

    def frame(self, margin: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
        """The lower left corner and the size of a box around everything, never a thin strip."""
        points = np.vstack([self.buses, self.along(np.arange(len(self.curves)), 0.5)])
        low, high = points.min(axis=0), points.max(axis=0)
        size = np.maximum(high - low, [0.75, 0.5]) + 2 * margin
        return (low + high - size) / 2, size


def lay_out(buses: pd.DataFrame, bus0: np.ndarray, bus1: np.ndarray) -> Layout:
    """Use `plot_x` and `plot_y`, else `x` and `y`, else a layout that depends on the topology alone."""
    size = len(buses)
    graph = sparse.coo_array((1.0 * (bus0 != bus1), (bus0, bus1)), shape=(size, size))
    graph = sparse.csr_matrix(graph + graph.T > 0, dtype=float)
    xy, km = _given(buses)
    xy = _complete(xy, graph)
    extent = float(np.ptp(xy, axis=0).max()) or 1.0
    xy = (xy - xy.min(axis=0)) / extent
    site = np.unique(xy.round(5), axis=0, return_inverse=True)[1].ravel()
    rank, count = ranks(site)
    turn = 2 * np.pi * rank / count
    xy = xy + (_SITE_RADIUS * (count > 1))[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    return Layout(xy, _curves(xy, site, bus0, bus1), None if km is None else km * extent)


def ranks(group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each item's position within its group, and that group's size."""
    groups = pd.Series(group).groupby(group)
    return groups.cumcount().to_numpy(), groups.transform("size").to_numpy()


def _given(buses: pd.DataFrame) -> tuple[np.ndarray, float | None]:
    """Stated positions (NaN where there is none), and km per unit if they are geographic."""
    for columns in (["plot_x", "plot_y"], ["x", "y"]):
        xy = np.array(buses.reindex(columns=columns).apply(pd.to_numeric, errors="coerce"), float)
        xy[~np.isfinite(xy).all(axis=1)] = np.nan
        at_origin = (xy == 0).all(axis=1)
        others = xy[~at_origin & ~np.isnan(xy[:, 0])]
        if not len(others):
            continue
        is_schematic = columns[0] == "plot_x" or (np.abs(others) > [360, 90]).any()
        # (0, 0) is the default, so it counts as a place only for one bus, and on a map only near others.
        if at_origin.sum() > 1 or not (is_schematic or (np.abs(others) <= _NEAR_DEGREES).all(axis=1).any()):
            xy[at_origin] = np.nan
        if len(np.unique(xy[~np.isnan(xy[:, 0])], axis=0)) < 2:
            continue
        if is_schematic:
            return xy, None
        xy[:, 0] *= np.cos(np.radians(np.nanmean(xy[:, 1])))
        return xy, np.radians(EARTH_RADIUS_KM)
    return np.full((len(buses), 2), np.nan), None


def _complete(xy: np.ndarray, graph: sparse.csr_matrix) -> np.ndarray:
    """Put each bus without a position amid its neighbours; islands with none at all go alongside."""
    known = ~np.isnan(xy[:, 0])
    _, island = csgraph.connected_components(graph)
    anchored = np.isin(island, island[known])
    between = np.flatnonzero(anchored & ~known)
    if between.size:
        rows = csgraph.laplacian(graph).tocsr()[between]
        xy[between] = splu(rows[:, between].tocsc()).solve(-(rows[:, known] @ xy[known]))
    if not anchored.all():
        loose = _pack(graph[~anchored][:, ~anchored])
        if anchored.any():
            extent = np.ptp(xy[anchored], axis=0).max()
            loose *= extent * np.sqrt((~anchored).mean()) / max(loose.max(), 1.0)
            loose += [xy[anchored, 0].max() + 0.08 * extent, xy[anchored, 1].min()]
        xy[~anchored] = loose
    return xy


def _pack(graph: sparse.csr_matrix) -> np.ndarray:
    """Lay out each island by itself, and shelve them, the largest first."""
    _, island = csgraph.connected_components(graph)
    members = sorted(pd.Series(island).groupby(island).indices.values(), key=len, reverse=True)
    drawings = [_stress(graph[at][:, at]) if len(at) > 1 else np.zeros((1, 2)) for at in members]
    sizes = np.array([np.ptp(drawing, axis=0) + 1 for drawing in drawings])
    shelf = max(sizes[:, 0].max(), 1.3 * np.sqrt(sizes.prod(axis=1).sum()))
    xy, x, y, top = np.zeros((len(island), 2)), 0.0, 0.0, 0.0
    for at, drawing, (width, height) in zip(members, drawings, sizes, strict=True):
        if x + width > shelf:
            x, y = 0.0, top
        xy[at] = drawing - drawing.min(axis=0) + [x, y]
        x, top = x + width, max(top, y + height)
    return xy


def _stress(graph: sparse.csr_matrix) -> np.ndarray:
    """Positions whose distances follow the hop counts to near neighbours and to a few far-flung pivots.

    The work is linear in the buses. networkx's layouts of this quality are quadratic or worse.
    """
    size = graph.shape[0]
    pivots, rows, nearest = [0], [], np.full(size, np.inf)
    for _ in range(min(size, _PIVOTS)):
        rows.append(csgraph.dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
        pivots.append(int(nearest.argmax()))
    hops = np.array(rows).T

    squares = hops**2 - (hops**2).mean(axis=0)
    axes, scales, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    start = axes[:, :2] * np.sqrt(scales[:2])
    # A singular vector's sign is arbitrary, and twin buses start on one spot.
    start = start * np.where(start[0] < 0, -1, 1) * hops.max() / np.ptp(start)
    z = start @ [1, 1j] + np.random.default_rng(0).normal(scale=0.1, size=(size, 2)) @ [1, 1j]

    near = (graph + graph @ graph).tocoo()
    one = np.concatenate([near.row, np.repeat(np.arange(size), len(rows))])
    other = np.concatenate([near.col, np.tile(pivots[:-1], size)])
    wanted = np.concatenate([2 - np.asarray(graph[near.row, near.col]).ravel(), hops.ravel()])
    # A far pivot stands for all the buses around it.
    weight = np.where(wanted > 2, np.sqrt(size / len(rows)), 1) * (one != other) / np.maximum(wanted, 1) ** 2
    total = np.bincount(one, weight)
    for _ in range(_ITERATIONS):
        apart = z[one] - z[other]
        pull = apart * (weight * (wanted / np.maximum(np.abs(apart), 1e-9) - 1))
        z += 0.9 * (np.bincount(one, pull.real) + 1j * np.bincount(one, pull.imag)) / total
    return np.column_stack([z.real, z.imag])


def _curves(xy: np.ndarray, site: np.ndarray, bus0: np.ndarray, bus1: np.ndarray) -> np.ndarray:
    """A lone branch is straight. Those between the same two sites fan out, whichever way they run."""
    start, end = xy[bus0], xy[bus1]
    rank, count = ranks(np.minimum(site[bus0], site[bus1]) * len(xy) + np.maximum(site[bus0], site[bus1]))
    forward = np.where(site[bus0] == site[bus1], bus0 < bus1, site[bus0] < site[bus1])
    direction = (end - start) * np.where(forward, 1, -1)[:, None]
    length = np.maximum(np.hypot(*direction.T), 1e-12)
    spacing = np.clip(0.25 * length, _CIRCUIT_SPACING / 3, np.maximum(_CIRCUIT_SPACING, 0.07 * length))
    bulge = (rank - (count - 1) / 2) * spacing * np.minimum(1, 6 / count)
    normal = direction[:, ::-1] * [-1, 1] / length[:, None]
    return np.stack([start, (start + end) / 2 + 2 * bulge[:, None] * normal, end], axis=1)
