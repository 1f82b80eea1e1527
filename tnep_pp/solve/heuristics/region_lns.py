"""Large neighbourhood search: a sub-MIP over the investments in one region of the grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.heuristics.kernel_search import search_sites
from tnep_pp.solve.master.formulation import MasterSpec


class RegionLns:
    """Distance is measured in the constraint graph, with short rows as short edges, so it needs no map."""

    def __init__(self, d: Decomposition, spec: MasterSpec) -> None:
        self._d, self._spec = d, spec
        self._random = np.random.default_rng(d.state.seed)
        self._size = float(d.tuning.region_size)
        block = max(d.structure.blocks, key=lambda block: len(block.rows))
        rows = sparse.block_array(
            [[block.coupling, block.own.matrix], [d.y_problem.matrix, None]], format="coo"
        )
        self._lengths = np.bincount(rows.row)[rows.row].astype(float)
        self._edges = rows.col.astype(np.int32), (rows.shape[1] + rows.row).astype(np.int32)
        self._nodes = sum(rows.shape)

    def run(self, until: float) -> None:
        """Free the incumbent's investments, and the candidates nearest to one of them."""
        tuning = self._d.tuning
        d, y = self._d, self._d.incumbent_y
        built = np.zeros(0, bool) if y is None else d.y_problem.integer & (y > d.y_problem.lower)
        if not built.any():
            return
        lengths = self._lengths * self._random.uniform(*tuning.region_noise, len(self._lengths))
        graph = sparse.csr_array((lengths, self._edges), (self._nodes, self._nodes))
        centre = self._random.choice(np.flatnonzero(built))
        order = np.argsort(
            csgraph.dijkstra(graph, directed=False, indices=centre)[: len(built)], kind="stable"
        )
        offered = d.y_problem.integer & ~built
        for orbit in d.first_stage.orbits:
            for kind in orbit.T:
                offered[kind[~built[kind]][tuning.region_copies :]] = False
        region = built.copy()
        region[order[offered[order]][: int(self._size)]] = True
        spec = replace(
            self._spec,
            active=region.copy(),
            every_row=self._spec.every_row or d.problem.matrix.shape[0] <= tuning.kernel_rows,
        )
        finished = search_sites(d, spec, region, until, tuning.region_effort)[1]
        # The largest region that the solver can finish finds most.
        size = self._size * (tuning.region_growth if finished else tuning.region_decay)
        self._size = max(tuning.smallest_region, min(size, offered.sum()))
