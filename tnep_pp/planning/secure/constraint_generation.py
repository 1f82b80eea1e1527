"""Constraint generation: solve, screen the contingencies, add the violated constraints, and solve again."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tnep_pp.errors import InfeasibleError, SolveError, TimeLimitError
from tnep_pp.planning.secure.model import SecureModel, SecurePoint
from tnep_pp.security.limits import Limits
from tnep_pp.security.review import Review, review
from tnep_pp.security.rows import Addition, relaxation, restriction
from tnep_pp.security.scope import Scope
from tnep_pp.security.symbols import Symbol
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import Goal, SolveState

logger = logging.getLogger(__name__)

Progress = Callable[[float, float, float], None]
#: By contingency case, which is an outage in a snapshot: the flow on each branch.
Flows = dict[int, np.ndarray]


class ConstraintGeneration:
    """The constraints found so far. `state` gets only secure plans, and bounds on the full problem."""

    def __init__(self, model: SecureModel, state: SolveState, progress: Progress | None) -> None:
        self.model, self.state, self.progress, self.symbols = model, state, progress, model.symbols
        self.count, self.tuning = self.symbols.shape[1], state.tuning
        self.is_small = model.problem.matrix.shape[0] <= state.tuning.secure_small_rows
        #: Post-contingency flow limits on single branches, and weighted sums of them for relaxations only.
        self.limits, self.cuts = Limits.none(self.count), Limits.none(self.count)
        self.incumbent: SecurePoint | None = None
        #: A relaxation models the response of these devices exactly in these cases, and relaxes the rest.
        self.exact_devices, self.exact_cases = np.zeros(self.count, bool), np.empty(0, int)
        #: The last solution that was found without any post-contingency constraint.
        self.unlimited: SecurePoint | None = None
        self._dispatch_seconds, self._reserved = 0.0, state.reserved

    def keep_limit(self) -> None:
        """Screening a plan with many devices can take longer than solving for it."""
        if self.state.time_limit is not None and self.state.seconds > self.state.time_limit:
            raise TimeLimitError

    def new_state(self, gap: float, seconds: float = np.inf, goal: Goal = "proof") -> SolveState:
        """With a clock of its own."""
        seconds = min(seconds, self.state.remaining)
        limit = max(seconds, 0.0) if np.isfinite(seconds) else None
        return self.state.afresh(mip_gap=gap, time_limit=limit, goal=goal, started=time.monotonic())

    def is_full(self, problem: Problem) -> bool:
        full = self.model.problem
        return np.array_equal(problem.lower, full.lower) and np.array_equal(problem.upper, full.upper)

    def attempt(
        self, state: SolveState, bounds_all: bool, solve: Callable[[Progress], SecurePoint | None]
    ) -> SecurePoint | None:
        """None if time runs out or nothing is feasible. `bounds_all` marks a relaxation of the problem."""

        def report(*_: float) -> None:
            # A solve can take its bound back while it runs, so until it ends that is only shown.
            if self.progress is not None:
                best, objective_scale = self.state.objective, self.model.matrix.objective_scale
                bound = max(self.state.bound, state.bound if bounds_all else -np.inf)
                self.progress(self.state.seconds, best * objective_scale, min(bound, best) * objective_scale)

        state.debug = self.state.debug if bounds_all else None
        try:
            return solve(report) if state.remaining else None
        except InfeasibleError:
            if bounds_all:
                raise
        except SolveError as error:
            if not isinstance(error, TimeLimitError) and self.incumbent is None:
                raise
            logger.debug("A solve gave nothing: %s", error)
        finally:
            self.state.nodes += state.nodes
            self.state.interrupted |= state.interrupted
            if bounds_all:
                self.state.raise_bound(state.bound)
        return None

    def screen(self, point: SecurePoint, times: np.ndarray | None = None) -> Review:
        """Submit the point if it is secure, or add the violated constraints. Only `times` are screened."""
        run, state, began = self.symbols.operation(point.solution.x), self.state, self.state.seconds
        run = run if times is None else replace(run, trips=run.trips & times[:, None])
        found = review(run, self.limits, self.keep_limit)
        if not found.secure:
            self.limits += found.limits
        elif state.add_solution(point.solution):
            self.incumbent = point
            # The plan is screened once more when it is checked.
            state.reserved = max(state.reserved, self._reserved + state.seconds - began)
        cost = point.solution.objective * self.model.matrix.objective_scale
        sizes = (len(found.failing), len(self.limits))
        logger.debug("%.1f s: cost %.9g, %d cases fail, %d constraints", self.state.seconds, cost, *sizes)
        return found

    def _hold_in_full(self, cases: np.ndarray) -> Limits:
        """The last resort, for cases that fail though the model has every constraint that they violate."""
        at, branch = np.nonzero(self.symbols.limited[self.symbols.outages.time(cases)])
        every = Limits.both_ways(cases[at], branch, self.count)
        added = every[~np.isin(every.keys, self.limits.keys)]
        self.limits += added
        return added

    def flows_of(self, x: np.ndarray) -> Flows:
        return review(self.symbols.operation(x), self.limits, self.keep_limit).flows

    def _restriction(self, scope: Scope, limits: Limits, flows: Flows) -> Addition:
        unknown = np.zeros(self.count)
        known = [flows.get(case, unknown) for case in limits.states.tolist()]
        return restriction(scope, limits, np.reshape(known, (len(known), self.count)))

    def secure_dispatch(self, plan: np.ndarray, flows: Flows | None = None) -> SecurePoint | None:
        """The security-constrained dispatch of `plan`, with flows through TCSCs directed as in `flows`.

        Where that holds a flow at 0, its direction is flipped for as long as the cost falls.
        """
        started, problem, flows = self.state.seconds, self.model.fixed(plan), dict(flows or {})
        best = point = self._secured(problem, flows, None, np.arange(self.symbols.shape[0]))
        if point is not None:
            self._dispatch_seconds = max(self._dispatch_seconds, self.state.seconds - started)
        while point is not None and len(point.stopped):
            for case, branch in point.stopped.tolist():
                flow = flows[case] = flows.get(case, np.zeros(self.count)).copy()
                flow[branch] = 1.0 if flow[branch] < 0 else -1.0
            cost = point.solution.objective
            point = self._secured(problem, flows, point, self.symbols.outages.time(point.stopped[:, 0]))
            if point is None or point.solution.objective > cost - self.state.accuracy / 10 * abs(cost) - 1e-9:
                break
            best = point
        return best

    def _secured(
        self, problem: Problem, flows: Flows, point: SecurePoint | None, due: np.ndarray
    ) -> SecurePoint | None:
        """Solve the times `due` again, until none fails. `flows` gains the cases that are added."""
        model = self.model
        scope = Scope(self.symbols, problem.lower, problem.upper)
        full = self.is_full(problem)
        gap = self.state.mip_gap / 2 if full else max(self.state.mip_gap, self.tuning.secure_loose_gap / 5)
        while self.state.remaining:
            times = model.tied_to(due)
            limits = self.limits[times[self.symbols.outages.time(self.limits.state)]]
            rows = self._restriction(scope, limits, flows)
            state, exact = self.new_state(gap), full and not (scope.tcsc.any() and len(self.limits))
            if point is None or times.all():
                point = self.attempt(state, exact, partial(model.solve, problem, limits, rows, state))
            else:
                again = partial(model.solve_again, problem, limits, rows, state, last=point, times=times)
                point = self.attempt(state, False, again)
            if point is None:
                break
            if exact:
                self.state.raise_bound(point.bound)
            if not len(self.limits):
                self.unlimited = point
            known = flows.keys() & set(self.limits.states.tolist())
            found = self.screen(point, times)
            if found.secure:
                return point
            flows |= {case: flow for case, flow in found.flows.items() if case not in known}
            if not (len(self._hold_in_full(found.stubborn)) or found.stubborn.size < found.failing.size):
                break
            due = self.symbols.outages.time(found.failing)
        return None

    def close(
        self,
        problem: Problem,
        gap: float,
        seconds: float = np.inf,
        relaxed: bool = False,
        goal: Goal = "proof",
    ) -> bool:
        """Seek the best secure plan within the bounds of `problem`, until it is within `gap` of their bound.

        Unless `relaxed`, flows through TCSCs keep the directions that they have in the best plan. For the
        goal "plan", it ends with the first plan that is secure or has been made so.
        Returns False if time ran out.
        """
        model, state = self.model, self.state
        scope, end = Scope(self.symbols, problem.lower, problem.upper), state.seconds + seconds
        relaxed = relaxed or not (scope.tcsc | scope.sssc).any()
        is_hard = model.has_choice(problem) and not self.is_small
        working_gap = max(gap, state.tuning.secure_loose_gap) if is_hard else gap
        flows: Flows = {}
        # The last solution is seldom secure as it is, so time is kept to make it so.
        while not state.done and (left := min(end - state.seconds, self._seconds_to_spend())) > 0:
            if relaxed:
                limits = self.limits + self.cuts[np.full(len(self.cuts), (scope.tcsc | scope.sssc).any())]
                rows = relaxation(
                    scope, limits, np.outer(np.isin(limits.states, self.exact_cases), self.exact_devices)
                )
            else:
                flows |= {} if self.incumbent is None else self.flows_of(self.incumbent.solution.x)
                limits, rows = self.limits, self._restriction(scope, self.limits, flows)
            inner = self.new_state(working_gap, left, goal)
            solve = partial(model.solve, problem, limits, rows, inner, guess=self.guess(problem))
            point = self.attempt(inner, relaxed and self.is_full(problem), solve)
            in_time = bool(inner.remaining) and not inner.ran_out
            if point is None:
                return in_time
            found = self.screen(point)
            progressed = found.secure or self._repair(point, found, relaxed)
            if found.secure and not relaxed:
                self.secure_dispatch(point.solution.x, found.flows)
            flows, cost = found.flows, point.solution.objective
            if state.objective - point.bound <= gap * abs(cost) or not in_time or goal == "plan":
                return in_time
            if working_gap == gap and (found.secure or not progressed):
                return True
            if not progressed or state.objective - cost <= working_gap / 2 * abs(cost):
                working_gap = gap
        return state.proven

    def bound_by_relaxed_response(self, goal: Goal = "proof") -> None:
        """Bound the full problem with each corrective action relaxed to its best case, with no binary."""
        problem, state = self.model.problem, self.new_state(self.state.mip_gap / 2, goal=goal)
        limits = self.limits + self.cuts
        rows = relaxation(Scope(self.symbols, problem.lower, problem.upper), limits)
        self.attempt(state, True, partial(self.model.solve, problem, limits, rows, state))

    def most_directions(self, point: SecurePoint) -> int:
        """The most binaries that one time would need to prove how the point's TCSCs respond."""
        tcscs = (self.symbols.values(point.solution.x)[Symbol.TCSC] > 0.5).sum(axis=1)
        return int(
            (tcscs * np.bincount(self.symbols.outages.time(point.binding.states), minlength=len(tcscs))).max()
        )

    def _seconds_to_spend(self) -> float:
        left = self.state.remaining
        return left - min(1.5 * self._dispatch_seconds, left / 3)

    def _repair(self, point: SecurePoint, found: Review, relaxed: bool) -> bool:
        """Make the plan secure, and tighten the model. Returns whether the model has changed."""
        before = len(self.exact_cases), self.exact_devices.sum()
        if relaxed:
            self.model_exactly(point, found.failing)
        changed = (
            before != (len(self.exact_cases), self.exact_devices.sum())
            or found.stubborn.size < found.failing.size
        )
        changed = changed or bool(len(self._hold_in_full(found.stubborn)))
        if (dispatched := self.secure_dispatch(point.solution.x, found.flows)) is not None and relaxed:
            self.model_exactly(dispatched, dispatched.binding.state)
        return changed

    def model_exactly(self, point: SecurePoint, cases: np.ndarray) -> None:
        """Model exactly what the point's devices do in these cases."""
        devices = (self.symbols.values(point.solution.x)[[Symbol.TCSC, Symbol.SSSC]] > 0.5).any(axis=(0, 1))
        if devices.any():
            self.exact_devices = self.exact_devices | devices
            self.exact_cases = np.union1d(self.exact_cases, cases)

    def guess(self, problem: Problem) -> np.ndarray | None:
        """The incumbent's investments, if these bounds allow them."""
        if self.incumbent is None:
            return None
        plan = np.where(self.model.investments(), np.round(self.incumbent.solution.x), np.nan)
        return None if ((plan < problem.lower) | (plan > problem.upper)).any() else plan
