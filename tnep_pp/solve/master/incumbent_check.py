"""Check the master's incumbents on the full problem, and record what the next master must retain."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.master.formulation import Master, MasterSpec
from tnep_pp.solve.subproblems.subproblem import SubproblemResult
from tnep_pp.solve.tolerances import DIRECTION_ERROR, MIP_FEASIBILITY


class IncumbentCheck:
    def __init__(self, d: Decomposition, spec: MasterSpec, master: Master, proving: bool) -> None:
        self.d, self.spec, self.master, self.proving = d, spec, master, proving
        #: Whether the next master will be tighter.
        self.tightened = False
        self.last_plan: np.ndarray | None = None
        #: The master's objective at its own incumbent.
        self.master_objective = np.inf
        self._best_before = d.state.objective

    @property
    def improved(self) -> bool:
        return self.d.state.objective < self._best_before

    @property
    def is_cut_off(self) -> bool:
        """The master's incumbent is too cheap to be true, so this tree cannot prove optimality."""
        return self.tightened and self.master_objective < self.d.state.cutoff

    def should_restart(self, bound: float, restart_ratio: float) -> bool:
        """Its incumbent is cut off, by an error that is not small beside the gap that this tree has left."""
        return self.is_cut_off and self.master_objective - bound < restart_ratio * (
            self.d.state.objective - self.master_objective
        )

    def check(self, solution: np.ndarray) -> None:
        d, master, state = self.d, self.master, self.d.state
        master_objective = master.problem.value(solution)
        if master_objective >= self.master_objective:
            return
        self.master_objective = master_objective
        if master_objective >= state.objective - d.tolerance(master_objective):
            return
        x = master.to_full(solution)
        self.last_plan = y = d.first_stage.completed(x[d.structure.y_columns])
        self.tightened |= self._activate(x)
        if y is None:
            return
        relaxed = d.evaluate(y, hint=np.where(~d.annotations.direction | master.binary, x, np.nan))
        if master_objective < state.objective - d.tolerance(master_objective) and state.remaining:
            # Under binary directions, a row can bind that has no dual in any of the subproblems' LPs.
            has_binary = [i for i in master.retained if master.binary[d.structure.blocks[i].columns].any()]
            self._add_violated_rows(x, has_binary)
            self.tightened |= self._gave_rows_or_cuts(relaxed, solution[len(master.columns) :])
            if self.proving:
                self.tightened |= self._require_integers(y, relaxed)

    def repair(self, solution: np.ndarray) -> bool:
        """Add the rows that a solution of the master's LP violates, and activate what it uses, if any."""
        x = self.master.to_full(solution)
        self._add_violated_rows(x, self.master.retained)
        return self._activate(x) or self._lacks_rows()

    def _lacks_rows(self) -> bool:
        return any(np.delete(self.d.recourses[i].binding, held).any() for i, held in self.master.rows.items())

    def _activate(self, x: np.ndarray) -> bool:
        """Activate the dualised investments that this solution builds, or uses without building."""
        first_stage, master = self.d.structure.y_columns, self.master
        dualised = self.d.problem.part(master.dualised_rows, slice(None))
        violated = np.flatnonzero(dualised.excess(x) > MIP_FEASIBILITY)
        used = (
            abs(dualised.matrix[violated][:, first_stage]).sum(axis=0) + np.abs(x[first_stage])
            > MIP_FEASIBILITY
        )
        self.spec.active |= master.dualised & used
        return bool((master.dualised & used).any())

    def _add_violated_rows(self, x: np.ndarray, blocks: list[int]) -> None:
        d = self.d
        for i in blocks:
            block = d.structure.blocks[i]
            excess = block.given(x[d.structure.y_columns]).excess(x[block.columns])
            d.recourses[i].binding |= excess > MIP_FEASIBILITY

    def _gave_rows_or_cuts(self, relaxed: list[SubproblemResult], estimates: np.ndarray) -> bool:
        d, master = self.d, self.master
        costs = np.array([relaxed[i].bound for i in master.projected])
        return self._lacks_rows() or bool((costs > estimates + 3 * d.tolerance(self.master_objective)).any())

    def _require_integers(self, y: np.ndarray, relaxed: list[SubproblemResult]) -> bool:
        """If the plan is cheap only with relaxed directions, make those binary, or retain their blocks."""
        d, spec, master = self.d, self.spec, self.master
        allowance = DIRECTION_ERROR * d.state.accuracy * abs(self.master_objective)
        if d.y_problem.value(y) + sum(result.bound for result in relaxed) >= d.state.objective - allowance:
            return False
        needed = d.needed_directions(y)
        if len(spec.retained) == len(d.recourses) and master.binary.any():
            # The second time, in a problem this small, making all binary costs less than further restarts.
            needed = d.annotations.direction
        errors = np.full(len(relaxed), np.inf) if spec.every_row else d.direction_errors(y, relaxed)
        order = np.argsort(errors, kind="stable")
        worst_first = order[np.cumsum(errors[order]) > allowance][::-1].tolist()

        changed = False
        for i in (i for i in worst_first if i in master.rows):
            columns = d.structure.blocks[i].columns
            changed |= bool((needed & ~master.binary)[columns].any())
            spec.binary[columns] |= needed[columns]
            if np.isinf(relaxed[i].cost) and len(master.rows[i]) < len(d.structure.blocks[i].rows):
                # An infeasible block has no duals to tell which rows were missing.
                d.recourses[i].binding[:] = changed = True
        projected = [i for i in worst_first if i not in master.rows]
        if projected and (not changed or projected[0] == worst_first[0]):
            columns = d.structure.blocks[projected[0]].columns
            spec.retained.add(projected[0])
            spec.binary[columns] |= needed[columns]
            changed = True
        return changed
