"""The shared columns under their own rows, and what the blocks' rows say about them."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tnep_pp.solve import tuning
from tnep_pp.solve.presolve.blocks import Block, Split
from tnep_pp.solve.problem import Problem, Roles


class Plans:
    def __init__(self, problem: Problem, roles: Roles, parts: Split) -> None:
        self.problem = plans = problem.part(parts.shared_rows, parts.shared)
        #: As in the roles, but as positions among the shared columns.
        self.twins = [np.searchsorted(parts.shared, columns) for columns in roles.twins]
        self.charge = _charges(plans)
        charged = np.diff(self.charge.indptr) > 0
        #: Continuous columns that whole investments leave open: capacities, and the dispatch of storage.
        self.free = ~plans.integer & ~charged & ~roles.helper[parts.shared] & (plans.lower < plans.upper)
        #: Investments without which some part of a block stays at 0: devices and new circuits.
        self.switched = np.zeros(len(plans.cost), bool)
        for block in parts.blocks:
            self.switched[block.link[np.flatnonzero(self.switches(block))].indices] = True
        self.free &= ~self.switched

        entries = np.diff(plans.matrix[:, np.flatnonzero(plans.integer)].indptr)
        #: The rows over many investments, such as a budget. The others tie together those of one branch.
        self.rules = plans.part(np.flatnonzero(entries > tuning.LOCAL_ROW), slice(None))
        ties = abs(plans.matrix[np.flatnonzero((entries > 0) & (entries <= tuning.LOCAL_ROW))])
        self.branch = csgraph.connected_components(ties.T @ ties, directed=False)[1]

        self._needing, self._needed = _precedences(plans)

        continuous = plans.matrix[:, np.flatnonzero(~plans.integer)]
        rows = np.flatnonzero(np.diff(continuous.indptr) == 1)
        self._pinning = plans.part(rows, slice(None))
        self._pinned = np.flatnonzero(~plans.integer)[continuous.indices[continuous.indptr[rows]]]
        self._pin_weights = continuous.data[continuous.indptr[rows]]

    def switches(self, block: Block) -> np.ndarray:
        """Rows that hold something at 0 until an investment is made."""
        link, own = block.link, block.own
        one_payer = np.diff((abs(link) @ self.charge).tocsr().indptr) == 1
        all_charged = abs(link) @ (np.diff(self.charge.indptr) == 0) == 0
        only_helps = link.maximum(0).sum(axis=1) == 0
        return (own.row_upper == 0) & np.isinf(own.row_lower) & one_payer & all_charged & only_helps

    def first_switches(self, block: Block) -> np.ndarray:
        """The first switch of each investment: without one, the block would use it for free."""
        rows = np.flatnonzero(self.switches(block))
        payers = (abs(block.link[rows]) @ self.charge).tocsr().indices
        return np.isin(np.arange(len(block.rows)), rows[np.unique(payers, return_index=True)[1]])

    def with_needs(self, y: np.ndarray) -> np.ndarray:
        """Raised to include all that its investments need, such as standing on in later periods."""
        y = y.copy()
        while (y[self._needing] > y[self._needed]).any():
            np.maximum.at(y, self._needed, y[self._needing])
        return y

    def without_needy(self, y: np.ndarray) -> np.ndarray:
        """Lowered to leave out the investments that lack what they need."""
        y = y.copy()
        while (y[self._needing] > y[self._needed]).any():
            np.minimum.at(y, self._needing, y[self._needed])
        return y

    def whole(self, y: np.ndarray) -> np.ndarray:
        return self.with_products(np.where(self.problem.integer, np.round(y), y))

    def with_products(self, y: np.ndarray) -> np.ndarray:
        """The plan with the columns that follow from its integers, such as the product of two."""
        plans, rows = self.problem, self._pinning
        rounded = np.where(plans.integer, y, 0.0)
        used = rows.matrix @ rounded
        ends = (rows.row_lower - used) / self._pin_weights, (rows.row_upper - used) / self._pin_weights
        lower, upper = plans.lower.copy(), plans.upper.copy()
        np.maximum.at(lower, self._pinned, np.minimum(*ends))
        np.minimum.at(upper, self._pinned, np.maximum(*ends))
        return np.where(plans.integer, rounded, np.clip(y, lower, upper)) + 0.0

    def allows(self, y: np.ndarray) -> bool:
        plans = self.problem
        outside = np.concatenate([plans.excess(y), plans.lower - y, y - plans.upper])
        return bool(outside.max(initial=0) <= tuning.BROKEN_ROW)

    def completed(self, y: np.ndarray) -> np.ndarray | None:
        """The whole plan, if its own rows allow it."""
        y = self.whole(y)
        return y if self.allows(y) else None


def _precedences(plans: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The integer columns i and j of each row that says y[i] <= y[j]."""
    matrix = plans.matrix
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & ((plans.row_upper == 0) | (plans.row_lower == 0)))
    entries = matrix.indptr[rows, None] + np.arange(2)
    weights = matrix.data[entries] * np.where(plans.row_upper[rows] == 0, 1, -1)[:, None]
    columns = np.take_along_axis(matrix.indices[entries], np.argsort(-weights), axis=1)
    kept = columns[(weights.sum(axis=1) == 0) & plans.integer[columns].all(axis=1)]
    return kept[:, 0], kept[:, 1]


def _charges(plans: Problem) -> sparse.csr_array:
    """For each shared column j, at most one entry (j, payer) = u, with 0 <= y[j] <= u * y[payer].

    A payer is a priced integer column. It pays for itself, and for a free column that one row ties to it.
    """
    pays = (
        plans.integer & (plans.cost > 0) & (plans.lower == 0) & (plans.upper > 0) & np.isfinite(plans.upper)
    )
    payer, factor = np.where(pays, np.arange(len(pays)), -1), np.ones(len(pays))
    matrix = plans.matrix
    for start in matrix.indptr[:-1][(np.diff(matrix.indptr) == 2) & (plans.row_upper == 0)]:
        order = np.argsort(matrix.data[start : start + 2]) + start
        (owner, tied), (below, above) = matrix.indices[order], matrix.data[order]
        if (
            below < 0 < above
            and pays[owner]
            and not pays[tied]
            and plans.lower[tied] == 0
            and plans.upper[owner] == 1
        ):
            payer[tied], factor[tied] = owner, -below / above
    charged = np.flatnonzero(payer >= 0)
    return sparse.csr_array((factor[charged], (charged, payer[charged])), (len(pays), len(pays)))
