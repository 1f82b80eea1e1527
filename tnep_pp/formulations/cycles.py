"""Kirchhoff's voltage law over active branches only.

PyPSA 1.2 lets its cycles pass through inactive branches, which forces the angle across each of them to 0.
"""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression

from tnep_pp.formulations.grid import KIRCHHOFF, Grid

_PYPSA_SKIPS_INACTIVE = tuple(int(part) for part in pypsa.__version__.split(".")[:2]) >= (1, 4)
#: As in PyPSA's own rows.
_SCALE = 1e5


def exclude_inactive_branches(grid: Grid, *, with_shifts: bool) -> None:
    """Write the law anew where PyPSA's is wrong. Call it before anything reads `grid.cycles`.

    with_shifts: whether PyPSA's own rows hold the phase shifts.
    """
    branches = grid.branches
    all_active = all(active.all() for active in branches.table.active.values())
    if _PYPSA_SKIPS_INACTIVE or all_active or KIRCHHOFF not in grid.m.constraints:
        return
    grid.m.remove_constraints(KIRCHHOFF)
    cycles = _cycle_basis(branches.bus0, branches.bus1)
    if not cycles:
        return
    angle = grid.array(branches.x) * grid.flow
    if with_shifts:
        optimised = grid.array(np.radians(1.0 * branches.shift_is_optimised)) * grid.gather("phase_shift")
        angle = angle + optimised + grid.array(branches.fixed_shift)

    padded = np.zeros((len(cycles), max(map(len, cycles)), 2), int)
    for row, cycle in zip(padded, cycles, strict=True):
        row[: len(cycle)] = cycle
    coords = {"cycle": pd.RangeIndex(len(cycles))}
    members, signs = (xr.DataArray(padded[..., i], coords, ("cycle", "member")) for i in range(2))
    terms = LinearExpression(angle.data.isel(branch=members).drop_vars("branch"), grid.m)
    grid.m.add_constraints((terms * (_SCALE * signs)).sum("member") == 0, name=KIRCHHOFF)


def _cycle_basis(bus0: np.ndarray, bus1: np.ndarray) -> list[list[tuple[int, int]]]:
    """Each cycle as pairs of a branch and the direction, 1 or -1, in which it is passed."""
    graph = nx.Graph()

    def step(start: int, end: int) -> tuple[int, int]:
        branch = graph.edges[start, end]["branch"]
        return branch, 1 if bus0[branch] == start else -1

    cycles = []
    for branch, (start, end) in enumerate(zip(bus0.tolist(), bus1.tolist(), strict=True)):
        if graph.has_edge(start, end):
            cycles.append([(branch, 1), step(end, start)])
        else:
            graph.add_edge(start, end, branch=branch)
    for buses in nx.cycle_basis(graph):
        cycles.append([step(*ends) for ends in zip(buses, buses[1:] + buses[:1], strict=True)])
    return cycles
