"""A group of subproblems with aggregated cuts. Each is solved alone, as pivots cost less in a small LP."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve.presolve.blocks import Block, split
from tnep_pp.solve.problem import SolverResult
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.subproblems.cuts import Cut
from tnep_pp.solve.subproblems.lazy_lp import LazyLp
from tnep_pp.solve.subproblems.subproblem import IntegerResult, Subproblem, SubproblemData, SubproblemResult


class SubproblemGroup:
    """It answers as a `Subproblem` does. Hours with the same matrix share one solver, and keep a basis."""

    def __init__(self, data: SubproblemData, state: SolveState) -> None:
        block, self._state = data.block, state
        # Not the block itself, which would double a worker's memory.
        self._coupled_columns, self._shape = block.coupled_columns, block.own.matrix.shape
        self._hours: list[Block] = []
        self._subproblems: list[Subproblem] = []
        self._solvers: list[LazyLp] = []
        self._last = np.zeros(block.coupling.shape[1])
        like: tuple[Block, LazyLp] | None = None
        for hour in split(block.own, np.zeros(len(block.columns), bool), block.auxiliary).blocks:
            hour = replace(hour, coupling=block.coupling[hour.rows])
            if like is not None and hour.is_like(like[0]):
                hour = replace(hour, own=replace(hour.own, matrix=like[0].own.matrix))
            else:
                like = hour, LazyLp(hour, state, perturbed=False)
                self._solvers.append(like[1])
            own = np.flatnonzero(np.isin(data.directions, hour.columns))
            directions = np.searchsorted(hour.columns, data.directions[own])
            self._hours.append(hour)
            self._subproblems.append(
                Subproblem(SubproblemData(hour, directions, data.owners[own]), state, like[1])
            )

    def _move_to(self, y: np.ndarray) -> None:
        if np.abs(y - self._last)[self._coupled_columns].sum() > self._state.tuning.far_plan:
            for solver in self._solvers:
                solver.forget_bases()
        self._last = y

    def relax(self, y: np.ndarray) -> SubproblemResult:
        self._move_to(y)
        return self._lp_result([subproblem.relax(y) for subproblem in self._subproblems])

    def evaluate_fast(self, y: np.ndarray, slack: float) -> IntegerResult:
        self._move_to(y)
        return self._integer_result(
            [subproblem.evaluate_fast(y, slack / len(self._hours)) for subproblem in self._subproblems]
        )

    def evaluate(self, y: np.ndarray, hint: np.ndarray | None, room: float, slack: float) -> IntegerResult:
        share = slack / len(self._hours)
        hints = [None if hint is None else hint[hour.columns] for hour in self._hours]
        return self._integer_result(
            [w.evaluate(y, own, room, share) for w, own in zip(self._subproblems, hints, strict=True)]
        )

    def _lp_result(self, lps: list[SubproblemResult]) -> SubproblemResult:
        pairs, coupled_columns = list(zip(self._hours, lps, strict=True)), self._coupled_columns
        constant, slope = 0.0, np.zeros(len(self._last))
        for hour, lp in pairs:
            if lp.cut is None:
                return SubproblemResult()
            constant += lp.cut.constant
            slope[hour.coupled_columns] += lp.cut.slope
        return SubproblemResult(
            sum(lp.cost for lp in lps),
            sum(lp.bound for lp in lps),
            Cut(constant, slope[coupled_columns]),
            np.concatenate([hour.rows[lp.rows] for hour, lp in pairs]),
            np.concatenate([lp.duals for lp in lps]),
            np.concatenate([hour.columns[lp.violated] for hour, lp in pairs]),
        )

    def _integer_result(self, hours: list[IntegerResult]) -> IntegerResult:
        duals, x = map(np.zeros, self._shape)
        for hour, solved in zip(self._hours, hours, strict=True):
            if solved.result.x is None:
                return IntegerResult(solved.result, SubproblemResult())
            x[hour.columns], duals[hour.rows] = solved.result.x, solved.result.duals
        lp = self._lp_result([solved.lp for solved in hours])
        return IntegerResult(
            SolverResult("stopped", x, lp.cost, duals=duals), lp, any(s.is_local for s in hours)
        )


def make_subproblem(data: SubproblemData, state: SolveState) -> Subproblem | SubproblemGroup:
    if data.is_aggregated:
        return SubproblemGroup(data, state)
    return Subproblem(data, state, LazyLp(data.block, state))
