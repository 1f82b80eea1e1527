"""Let the integer solver plan one region at a time. These searches find plans, and supply no bound."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.heuristics import kernel_search as core
from tnep_pp.solve.master.formulation import Detail


class Regions:
    """Investments are near each other if few short rows lie between them, so this needs no map."""

    def __init__(self, d: Decomposition, detail: Detail) -> None:
        self._d, self._detail = d, detail
        self._random = np.random.default_rng(d.search.seed)
        self._size = float(tuning.REGION_SIZE)
        block = max(d.parts.blocks, key=lambda block: len(block.rows))
        rows = sparse.block_array([[block.link, block.own.matrix], [d.plans.matrix, None]], format="coo")
        self._lengths = np.bincount(rows.row)[rows.row].astype(float)
        self._edges = rows.col.astype(np.int32), (rows.shape[1] + rows.row).astype(np.int32)
        self._nodes = sum(rows.shape)

    def search(self, until: float) -> None:
        """Offer the investments near one that the best plan builds, and all that it builds."""
        d, y = self._d, self._d.best_plan
        built = np.zeros(0, bool) if y is None else d.plans.integer & (y > d.plans.lower)
        if not built.any():
            return
        lengths = self._lengths * self._random.uniform(0.2, 1.8, len(self._lengths))
        graph = sparse.csr_array((lengths, self._edges), (self._nodes, self._nodes))
        centre = self._random.choice(np.flatnonzero(built))
        order = np.argsort(
            csgraph.dijkstra(graph, directed=False, indices=centre)[: len(built)], kind="stable"
        )
        offered = d.plans.integer & ~built
        for twins in d.space.twins:
            for kind in twins.T:
                offered[kind[~built[kind]][tuning.REGION_TWINS :]] = False
        region = built.copy()
        region[order[offered[order]][: int(self._size)]] = True
        detail = replace(
            self._detail,
            awake=region.copy(),
            every_row=self._detail.every_row or d.problem.matrix.shape[0] <= tuning.CORE_ROWS,
        )
        finished = core.search_sites(d, detail, region, until, tuning.REGION_CORE)[1]
        # The largest region that the solver can finish finds most.
        self._size = np.clip(self._size * (1.1 if finished else 0.7), 4, max(4, offered.sum()))
