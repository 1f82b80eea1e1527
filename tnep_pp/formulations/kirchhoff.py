"""The voltage law: around each cycle, x * flow + shift + what devices add sums to 0."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from tnep_pp.formulations.angles import shifts
from tnep_pp.formulations.grid import Grid
from tnep_pp.network.support import PYPSA_HAS_SHIFTS, PYPSA_VERSION

NAME = "Kirchhoff-Voltage-Law"
#: As in PyPSA's own rows.
_SCALE = 1e5


def find_cycles(grid: Grid, law_is_missing: bool) -> None:
    """Take the cycles from PyPSA's constraint, or find them where that is missing or wrong.

    Before 1.4, PyPSA's cycles pass through inactive branches, which forces the angle across each to 0.
    """
    branches = grid.branches
    has_inactive = not all(active.all() for active in branches.table.active.values())
    # A jumper does not show in PyPSA's rows, and with periods each has cycles of its own.
    unreadable = bool((branches.x == 0).any() or len(grid.periods.years))
    unreadable |= any(idle.any() for idle in branches.table.idle.values())
    if unreadable or (has_inactive and PYPSA_VERSION < (1, 4)):
        grid.m.remove_constraints([name for name in grid.m.constraints if name == NAME])
        law_is_missing = True
    if law_is_missing:
        grid.cycles = _SCALE * short_cycles(grid.branches.bus0, grid.branches.bus1)
    elif NAME in grid.m.constraints:
        grid.cycles = _read_cycles(grid)


def _read_cycles(grid: Grid) -> sparse.csr_array:
    """The basis and the scale differ between PyPSA's versions, so both are read back."""
    law = grid.m.constraints[NAME]
    labels, weights = (grid.series(values, "cycle", "_term")[0, 0] for values in (law.vars, law.coeffs))
    branch = pd.Index(grid.labels("s")[0, 0]).get_indexer(labels.ravel()).reshape(labels.shape)
    used = (branch >= 0) & (np.nan_to_num(weights) != 0)
    entries = weights[used] / grid.branches.x[branch[used]]
    return sparse.csr_array((entries, (np.nonzero(used)[0], branch[used])), (len(labels), len(grid.index)))


def short_cycles(bus0: np.ndarray, bus1: np.ndarray) -> sparse.csr_array:
    """Grow the grid outwards. Each branch that closes a loop does so by the shortest way back."""
    whole = nx.Graph(zip(bus0.tolist(), bus1.tolist(), strict=True))
    rank = np.zeros(max(whole, default=0) + 1, int)
    for island in nx.connected_components(whole):
        rank[list(nx.bfs_tree(whole, min(island)))] = np.arange(len(island))
    graph, entries, count = nx.Graph(), [], 0
    for branch in np.argsort(np.maximum(rank[bus0], rank[bus1]), kind="stable").tolist():
        start, end = int(bus0[branch]), int(bus1[branch])
        if start in graph and end in graph:
            entries.append((1.0, count, branch))
            for a, b in nx.utils.pairwise(nx.bidirectional_shortest_path(graph, end, start)):
                step = graph.edges[a, b]["branch"]
                entries.append((1.0 if bus0[step] == a else -1.0, count, step))
            count += 1
        if not graph.has_edge(start, end):
            graph.add_edge(start, end, branch=branch)
    signs, rows, columns = np.array(entries).reshape(-1, 3).T
    return sparse.csr_array((signs, (rows.astype(int), columns.astype(int))), (count, len(bus0)))


def add_voltage_law(grid: Grid) -> None:
    """Add to PyPSA's constraint what it lacks, or write the whole of it."""
    angle, exists = grid.added_angle, NAME in grid.m.constraints
    if not exists:
        angle += grid.branches.x * grid.flow
    if not (exists and PYPSA_HAS_SHIFTS):
        angle += shifts(grid)
    cycles = grid.cycles
    if not cycles.nnz or not (angle.parts or np.any(angle.constant)):
        return
    # Each cycle's branches, padded to one length: a dense product would grow with the square of the grid.
    lengths = np.diff(cycles.indptr)
    filled = np.arange(lengths.max()) < lengths[:, None]
    members, scales = np.zeros(filled.shape, int), np.zeros(filled.shape)
    members[filled], scales[filled] = cycles.indices, cycles.data
    around = scales * angle.at(members)
    shape = (*grid.shape[:2], *filled.shape)
    weights, labels = (values.reshape(*shape[:3], -1) for values in around.stacked(shape))
    constant = np.broadcast_to(around.constant, shape).sum(axis=-1)
    if exists:
        grid.amend(NAME, "cycle", weights, labels, constant)
    else:
        grid.put_rows(NAME, pd.RangeIndex(len(lengths), name="cycle"), weights, labels, "=", -constant)
