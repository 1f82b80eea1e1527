"""A block that joins many hours is still solved hour by hour, since a pivot costs more in a larger matrix."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.presolve.blocks import Block, split
from tnep_pp.solve.problem import Outcome
from tnep_pp.solve.state import Search
from tnep_pp.solve.subproblems.cuts import Cut
from tnep_pp.solve.subproblems.lazy_lp import CompactSolver
from tnep_pp.solve.subproblems.subproblem import Assignment, Lesson, Settled, Worker


class Bundle:
    """It answers as a `Worker` does. Hours with the same matrix share one solver, and keep only a basis."""

    def __init__(self, assignment: Assignment, search: Search) -> None:
        block = assignment.block
        # Not the block itself, which would double a worker's memory.
        self._linked, self._shape = block.linked, block.own.matrix.shape
        self._hours: list[Block] = []
        self._workers: list[Worker] = []
        self._solvers: list[CompactSolver] = []
        self._last = np.zeros(block.link.shape[1])
        like: tuple[Block, CompactSolver] | None = None
        for hour in split(block.own, np.zeros(len(block.columns), bool), block.helper).blocks:
            hour = replace(hour, link=block.link[hour.rows])
            if like is not None and hour.is_like(like[0]):
                hour = replace(hour, own=replace(hour.own, matrix=like[0].own.matrix))
            else:
                like = hour, CompactSolver(hour, search, perturbed=False)
                self._solvers.append(like[1])
            own = np.flatnonzero(np.isin(assignment.signs, hour.columns))
            signs = np.searchsorted(hour.columns, assignment.signs[own])
            self._hours.append(hour)
            self._workers.append(Worker(Assignment(hour, signs, assignment.owners[own]), search, like[1]))

    def _move_to(self, y: np.ndarray) -> None:
        if np.abs(y - self._last)[self._linked].sum() > tuning.FAR_PLAN:
            for solver in self._solvers:
                solver.forget_bases()
        self._last = y

    def relax(self, y: np.ndarray) -> Lesson:
        self._move_to(y)
        return self._lesson([worker.relax(y) for worker in self._workers])

    def steer(self, y: np.ndarray, slack: float) -> Settled:
        self._move_to(y)
        return self._settled([worker.steer(y, slack / len(self._hours)) for worker in self._workers])

    def settle(self, y: np.ndarray, hint: np.ndarray | None, room: float, slack: float) -> Settled:
        share = slack / len(self._hours)
        hints = [None if hint is None else hint[hour.columns] for hour in self._hours]
        return self._settled(
            [w.settle(y, own, room, share) for w, own in zip(self._workers, hints, strict=True)]
        )

    def _lesson(self, lessons: list[Lesson]) -> Lesson:
        pairs, linked = list(zip(self._hours, lessons, strict=True)), self._linked
        constant, slope = 0.0, np.zeros(len(self._last))
        for hour, lesson in pairs:
            if lesson.cut is None:
                return Lesson()
            constant += lesson.cut.constant
            slope[hour.linked] += lesson.cut.slope
        return Lesson(
            sum(lesson.cost for lesson in lessons),
            sum(lesson.bound for lesson in lessons),
            Cut(constant, slope[linked]),
            np.concatenate([hour.rows[lesson.rows] for hour, lesson in pairs]),
            np.concatenate([lesson.prices for lesson in lessons]),
            np.concatenate([hour.columns[lesson.wrong] for hour, lesson in pairs]),
        )

    def _settled(self, hours: list[Settled]) -> Settled:
        duals, x = map(np.zeros, self._shape)
        for hour, settled in zip(self._hours, hours, strict=True):
            if settled.outcome.x is None:
                return Settled(settled.outcome, Lesson())
            x[hour.columns], duals[hour.rows] = settled.outcome.x, settled.outcome.duals
        lesson = self._lesson([settled.lesson for settled in hours])
        return Settled(
            Outcome("stopped", x, lesson.cost, duals=duals), lesson, any(s.directed for s in hours)
        )


def worker_for(assignment: Assignment, search: Search) -> Worker | Bundle:
    if assignment.is_joined:
        return Bundle(assignment, search)
    return Worker(assignment, search, CompactSolver(assignment.block, search))
