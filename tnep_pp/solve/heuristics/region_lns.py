"""Large neighbourhood search: a sub-MIP over the investments in one region of the grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.heuristics.kernel_search import search_sites
from tnep_pp.solve.master.formulation import MasterSpec


class RegionLns:
    """Distance is measured in the constraint graph, with short rows as short edges, so it needs no map."""

    def __init__(self, d: Decomposition, spec: MasterSpec) -> None:
        self._d, self._detail = d, spec
        self._random = np.random.default_rng(d.state.seed)
        self._size = float(tuning.REGION_SIZE)
        block = max(d.structure.blocks, key=lambda block: len(block.rows))
        rows = sparse.block_array(
            [[block.coupling, block.own.matrix], [d.y_problem.matrix, None]], format="coo"
        )
        self._lengths = np.bincount(rows.row)[rows.row].astype(float)
        self._edges = rows.col.astype(np.int32), (rows.shape[1] + rows.row).astype(np.int32)
        self._nodes = sum(rows.shape)

    def run(self, until: float) -> None:
        """Free the incumbent's investments, and the candidates nearest to one of them."""
        d, y = self._d, self._d.incumbent_y
        built = np.zeros(0, bool) if y is None else d.y_problem.integer & (y > d.y_problem.lower)
        if not built.any():
            return
        lengths = self._lengths * self._random.uniform(0.2, 1.8, len(self._lengths))
        graph = sparse.csr_array((lengths, self._edges), (self._nodes, self._nodes))
        centre = self._random.choice(np.flatnonzero(built))
        order = np.argsort(
            csgraph.dijkstra(graph, directed=False, indices=centre)[: len(built)], kind="stable"
        )
        offered = d.y_problem.integer & ~built
        for orbit in d.first_stage.orbits:
            for kind in orbit.T:
                offered[kind[~built[kind]][tuning.REGION_COPIES :]] = False
        region = built.copy()
        region[order[offered[order]][: int(self._size)]] = True
        spec = replace(
            self._detail,
            active=region.copy(),
            every_row=self._detail.every_row or d.problem.matrix.shape[0] <= tuning.KERNEL_ROWS,
        )
        finished = search_sites(d, spec, region, until, tuning.REGION_EFFORT)[1]
        # The largest region that the solver can finish finds most.
        self._size = np.clip(self._size * (1.1 if finished else 0.7), 4, max(4, offered.sum()))
