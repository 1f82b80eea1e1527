"""Test a master's solutions on the whole problem, and record what the next master must hold."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.master.formulation import Detail, Master
from tnep_pp.solve.subproblems.subproblem import Lesson


class Audit:
    def __init__(self, d: Decomposition, detail: Detail, master: Master, proving: bool) -> None:
        self.d, self.detail, self.master, self.proving = d, detail, master, proving
        #: Whether the next master will be tighter.
        self.tightened = False
        self.last_plan: np.ndarray | None = None
        #: The master's cost for its best solution.
        self.claimed = np.inf
        self._best_before = d.search.objective

    @property
    def improved(self) -> bool:
        return self.d.search.objective < self._best_before

    @property
    def misled(self) -> bool:
        """The master holds a solution that is too cheap to be true, so it cannot prove the best plan."""
        return self.tightened and self.claimed < self.d.search.to_beat

    def hopeless(self, bound: float, haste: float) -> bool:
        """Misled, and by an error that is not small beside the gap that this tree has left."""
        return self.misled and self.claimed - bound < haste * (self.d.search.objective - self.claimed)

    def examine(self, solution: np.ndarray) -> None:
        d, master, search = self.d, self.master, self.d.search
        claimed = master.problem.value(solution)
        if claimed >= self.claimed:
            return
        self.claimed = claimed
        if claimed >= search.objective - d.tolerance(claimed):
            return
        x = master.whole(solution)
        self.last_plan = y = d.space.completed(x[d.parts.shared])
        self.tightened |= self._wake(x)
        if y is None:
            return
        relaxed = d.try_plan(y, hint=np.where(~d.roles.sign | master.binary, x, np.nan))
        if claimed < search.objective - d.tolerance(claimed) and search.remaining:
            # Under binary signs a row can matter that has no price in any of the blocks' own solves.
            signed = [i for i in master.explicit if master.binary[d.parts.blocks[i].columns].any()]
            self._hold_broken_rows(x, signed)
            self.tightened |= self._gave_rows_or_cuts(relaxed, solution[len(master.columns) :])
            if self.proving:
                self.tightened |= self._require_integers(y, relaxed)

    def mend(self, solution: np.ndarray) -> bool:
        """Hold the rows that a solution of the linear relaxation breaks, and wake what it uses, if any."""
        x = self.master.whole(solution)
        self._hold_broken_rows(x, self.master.explicit)
        return self._wake(x) or self._lacks_rows()

    def _lacks_rows(self) -> bool:
        return any(np.delete(self.d.recourses[i].binding, held).any() for i, held in self.master.rows.items())

    def _wake(self, x: np.ndarray) -> bool:
        """Wake the sleeping investments that this solution builds, or uses without building."""
        shared, master = self.d.parts.shared, self.master
        priced = self.d.problem.part(master.priced_rows, slice(None))
        broken = np.flatnonzero(priced.excess(x) > tuning.BROKEN_IN_MASTER)
        used = abs(priced.matrix[broken][:, shared]).sum(axis=0) + np.abs(x[shared]) > tuning.BROKEN_IN_MASTER
        self.detail.awake |= master.asleep & used
        return bool((master.asleep & used).any())

    def _hold_broken_rows(self, x: np.ndarray, blocks: list[int]) -> None:
        d = self.d
        for i in blocks:
            block = d.parts.blocks[i]
            excess = block.given(x[d.parts.shared]).excess(x[block.columns])
            d.recourses[i].binding |= excess > tuning.BROKEN_IN_MASTER

    def _gave_rows_or_cuts(self, relaxed: list[Lesson], estimates: np.ndarray) -> bool:
        d, master = self.d, self.master
        costs = np.array([relaxed[i].bound for i in master.implicit])
        return self._lacks_rows() or bool((costs > estimates + 3 * d.tolerance(self.claimed)).any())

    def _require_integers(self, y: np.ndarray, relaxed: list[Lesson]) -> bool:
        """If the plan is cheap only in relaxed blocks, make their signs binary, or hold them in full."""
        d, detail, master = self.d, self.detail, self.master
        allowance = tuning.SIGN_ALLOWANCE * d.search.accuracy * abs(self.claimed)
        if d.plans.value(y) + sum(outcome.bound for outcome in relaxed) >= d.search.objective - allowance:
            return False
        needed = d.needed_signs(y)
        if len(detail.explicit) == len(d.recourses) and master.binary.any():
            # The second time, in a problem this small, all signs cost less than further restarts.
            needed = d.roles.sign
        errors = np.full(len(relaxed), np.inf) if detail.every_row else d.sign_errors(y, relaxed)
        order = np.argsort(errors, kind="stable")
        worst_first = order[np.cumsum(errors[order]) > allowance][::-1].tolist()

        changed = False
        for i in (i for i in worst_first if i in master.rows):
            columns = d.parts.blocks[i].columns
            changed |= bool((needed & ~master.binary)[columns].any())
            detail.binary[columns] |= needed[columns]
            if np.isinf(relaxed[i].cost) and len(master.rows[i]) < len(d.parts.blocks[i].rows):
                # An infeasible block has no prices to tell which rows were missing.
                d.recourses[i].binding[:] = changed = True
        implicit = [i for i in worst_first if i not in master.rows]
        if implicit and (not changed or implicit[0] == worst_first[0]):
            columns = d.parts.blocks[implicit[0]].columns
            detail.explicit.add(implicit[0])
            detail.binary[columns] |= needed[columns]
            changed = True
        return changed
