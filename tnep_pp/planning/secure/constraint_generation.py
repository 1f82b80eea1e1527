"""Solve, screen the outages, add the limits that broke, and solve again."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tnep_pp.errors import InfeasibleError, SolveError, TimeLimitError
from tnep_pp.planning.secure.model import Point, SecureModel
from tnep_pp.security.limits import Limits
from tnep_pp.security.review import Review, review
from tnep_pp.security.rows import Addition, relaxation, restriction
from tnep_pp.security.scope import Scope
from tnep_pp.security.symbols import Symbol
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import Goal, Search

logger = logging.getLogger(__name__)

Progress = Callable[[float, float, float], None]
#: By state, the flow on each branch.
Flows = dict[int, np.ndarray]
#: While solutions still break limits, a proof to a finer gap than this is wasted.
_LOOSE_GAP = 5e-3


class Rounds:
    """What the solves have learnt. `search` gets only secure plans, and bounds on the whole problem."""

    def __init__(self, model: SecureModel, search: Search, progress: Progress | None) -> None:
        self.model, self.search, self.progress, self.symbols = model, search, progress, model.symbols
        self.count = self.symbols.shape[1]
        #: Limits on single branches, and weighted sums of them that only a relaxation needs.
        self.limits, self.cuts = Limits.none(self.count), Limits.none(self.count)
        self.best: Point | None = None
        #: In a relaxation, devices on these branches are awake in these states.
        self.used, self.hot = np.zeros(self.count, bool), np.empty(0, int)
        #: The last solution that was found while no limit was held.
        self.unlimited: Point | None = None
        self._settling_seconds, self._reserved = 0.0, search.reserved

    def keep_limit(self) -> None:
        """Screening a plan with many devices can take longer than solving for it."""
        if self.search.time_limit is not None and self.search.seconds > self.search.time_limit:
            raise TimeLimitError

    def new_search(self, gap: float, seconds: float = np.inf, goal: Goal = "proof") -> Search:
        """With a clock of its own."""
        seconds = min(seconds, self.search.remaining)
        limit = max(seconds, 0.0) if np.isfinite(seconds) else None
        return self.search.afresh(mip_gap=gap, time_limit=limit, goal=goal, started=time.monotonic())

    def is_whole(self, problem: Problem) -> bool:
        whole = self.model.problem
        return np.array_equal(problem.lower, whole.lower) and np.array_equal(problem.upper, whole.upper)

    def attempt(
        self, search: Search, bounds_all: bool, solve: Callable[[Progress], Point | None]
    ) -> Point | None:
        """None if time runs out or nothing is feasible. `bounds_all` marks a relaxation of the whole."""

        def report(*_: float) -> None:
            # A solve can take its bound back while it runs, so until it ends that is only shown.
            if self.progress is not None:
                best, unit = self.search.objective, self.model.matrix.unit
                bound = max(self.search.bound, search.bound if bounds_all else -np.inf)
                self.progress(self.search.seconds, best * unit, min(bound, best) * unit)

        search.debug = self.search.debug if bounds_all else None
        try:
            return solve(report) if search.remaining else None
        except InfeasibleError:
            if bounds_all:
                raise
        except SolveError as error:
            if not isinstance(error, TimeLimitError) and self.best is None:
                raise
            logger.debug("A solve gave nothing: %s", error)
        finally:
            self.search.nodes += search.nodes
            self.search.interrupted |= search.interrupted
            if bounds_all:
                self.search.raise_bound(search.bound)
        return None

    def learn(self, point: Point, times: np.ndarray | None = None) -> Review:
        """Keep the point if it is secure, and else hold the limits that it breaks. Other times are secure."""
        run, search, began = self.symbols.operation(point.solution.x), self.search, self.search.seconds
        run = run if times is None else replace(run, trips=run.trips & times[:, None])
        found = review(run, self.limits, self.keep_limit)
        if not found.secure:
            self.limits += found.limits
        elif search.offer(point.solution):
            self.best = point
            # The plan is screened once more when it is checked.
            search.reserved = max(search.reserved, self._reserved + search.seconds - began)
        cost, sizes = (
            point.solution.objective * self.model.matrix.unit,
            (len(found.failing), len(self.limits)),
        )
        logger.debug("%.1f s: cost %.9g, %d states fail, %d limits held", self.search.seconds, cost, *sizes)
        return found

    def _hold_in_full(self, states: np.ndarray) -> Limits:
        """The last resort, for states that fail though every limit that they break is held."""
        at, branch = np.nonzero(self.symbols.limited[self.symbols.outages.time(states)])
        every = Limits.both_ways(states[at], branch, self.count)
        added = every[~np.isin(every.keys, self.limits.keys)]
        self.limits += added
        return added

    def flows_of(self, x: np.ndarray) -> Flows:
        return review(self.symbols.operation(x), self.limits, self.keep_limit).flows

    def _restriction(self, scope: Scope, limits: Limits, flows: Flows) -> Addition:
        unknown = np.zeros(self.count)
        known = [flows.get(state, unknown) for state in limits.states.tolist()]
        return restriction(scope, limits, np.reshape(known, (len(known), self.count)))

    def settle(self, plan: np.ndarray, flows: Flows | None = None) -> Point | None:
        """Operate the investments of `plan` securely, with flows through TCSCs directed as in `flows`.

        Where that holds a flow at 0, it is turned round for as long as that pays.
        """
        started, problem, flows = self.search.seconds, self.model.fixed(plan), dict(flows or {})
        best = point = self._secured(problem, flows, None, np.arange(self.symbols.shape[0]))
        if point is not None:
            self._settling_seconds = max(self._settling_seconds, self.search.seconds - started)
        while point is not None and len(point.stopped):
            for state, branch in point.stopped.tolist():
                flow = flows[state] = flows.get(state, np.zeros(self.count)).copy()
                flow[branch] = 1.0 if flow[branch] < 0 else -1.0
            cost = point.solution.objective
            point = self._secured(problem, flows, point, self.symbols.outages.time(point.stopped[:, 0]))
            if (
                point is None
                or point.solution.objective > cost - self.search.accuracy / 10 * abs(cost) - 1e-9
            ):
                break
            best = point
        return best

    def _secured(self, problem: Problem, flows: Flows, point: Point | None, due: np.ndarray) -> Point | None:
        """Solve the times `due` again, until none fails. `flows` gains the states that are added."""
        model, scope, whole = (
            self.model,
            Scope(self.symbols, problem.lower, problem.upper),
            self.is_whole(problem),
        )
        gap = self.search.mip_gap / 2 if whole else max(self.search.mip_gap, _LOOSE_GAP / 5)
        while self.search.remaining:
            times = model.tied_to(due)
            limits = self.limits[times[self.symbols.outages.time(self.limits.state)]]
            rows = self._restriction(scope, limits, flows)
            search, exact = self.new_search(gap), whole and not (scope.tcsc.any() and len(self.limits))
            if point is None or times.all():
                point = self.attempt(search, exact, partial(model.solve, problem, limits, rows, search))
            else:
                again = partial(model.solve_again, problem, limits, rows, search, last=point, times=times)
                point = self.attempt(search, False, again)
            if point is None:
                break
            if exact:
                self.search.raise_bound(point.bound)
            if not len(self.limits):
                self.unlimited = point
            known = flows.keys() & set(self.limits.states.tolist())
            found = self.learn(point, times)
            if found.secure:
                return point
            flows |= {state: flow for state, flow in found.flows.items() if state not in known}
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
        model, search = self.model, self.search
        scope, end = Scope(self.symbols, problem.lower, problem.upper), search.seconds + seconds
        relaxed = relaxed or not (scope.tcsc | scope.sssc).any()
        working_gap = max(gap, _LOOSE_GAP) if model.has_choice(problem) and not model.is_small else gap
        flows: Flows = {}
        # The last solution is seldom secure as it is, so time is kept to make it so.
        while not search.over and (left := min(end - search.seconds, self._seconds_to_spend())) > 0:
            if relaxed:
                limits = self.limits + self.cuts[np.full(len(self.cuts), (scope.tcsc | scope.sssc).any())]
                rows = relaxation(scope, limits, np.outer(np.isin(limits.states, self.hot), self.used))
            else:
                flows |= {} if self.best is None else self.flows_of(self.best.solution.x)
                limits, rows = self.limits, self._restriction(scope, self.limits, flows)
            inner = self.new_search(working_gap, left, goal)
            solve = partial(model.solve, problem, limits, rows, inner, guess=self.guess(problem))
            point = self.attempt(inner, relaxed and self.is_whole(problem), solve)
            in_time = bool(inner.remaining) and not inner.ran_out
            if point is None:
                return in_time
            found = self.learn(point)
            progressed = found.secure or self._mend(point, found, relaxed)
            if found.secure and not relaxed:
                self.settle(point.solution.x, found.flows)
            flows, cost = found.flows, point.solution.objective
            if search.objective - point.bound <= gap * abs(cost) or not in_time or goal == "plan":
                return in_time
            if working_gap == gap and (found.secure or not progressed):
                return True
            if not progressed or search.objective - cost <= working_gap / 2 * abs(cost):
                working_gap = gap
        return search.proven

    def bound_by_credit(self, goal: Goal = "proof") -> None:
        """Bound the whole problem with every device asleep, which takes no binary after any outage."""
        problem, search = self.model.problem, self.new_search(self.search.mip_gap / 2, goal=goal)
        limits = self.limits + self.cuts
        rows = relaxation(Scope(self.symbols, problem.lower, problem.upper), limits)
        self.attempt(search, True, partial(self.model.solve, problem, limits, rows, search))

    def most_directions(self, point: Point) -> int:
        """The most binaries that one time would need to prove how the point's TCSCs respond."""
        tcscs = (self.symbols.values(point.solution.x)[Symbol.TCSC] > 0.5).sum(axis=1)
        return int(
            (tcscs * np.bincount(self.symbols.outages.time(point.binding.states), minlength=len(tcscs))).max()
        )

    def _seconds_to_spend(self) -> float:
        left = self.search.remaining
        return left - min(1.5 * self._settling_seconds, left / 3)

    def _mend(self, point: Point, found: Review, relaxed: bool) -> bool:
        """Make the plan secure, and the model less wrong. Returns whether the model has changed."""
        before = len(self.hot), self.used.sum()
        if relaxed:
            self.wake(point, found.failing)
        changed = before != (len(self.hot), self.used.sum()) or found.stubborn.size < found.failing.size
        changed = changed or bool(len(self._hold_in_full(found.stubborn)))
        if (settled := self.settle(point.solution.x, found.flows)) is not None and relaxed:
            self.wake(settled, settled.binding.state)
        return changed

    def wake(self, point: Point, states: np.ndarray) -> None:
        """Model exactly what the point's devices do in these states."""
        devices = (self.symbols.values(point.solution.x)[[Symbol.TCSC, Symbol.SSSC]] > 0.5).any(axis=(0, 1))
        if devices.any():
            self.used, self.hot = self.used | devices, np.union1d(self.hot, states)

    def guess(self, problem: Problem) -> np.ndarray | None:
        """The best plan's investments, if these bounds allow them."""
        if self.best is None:
            return None
        plan = np.where(self.model.investments(), np.round(self.best.solution.x), np.nan)
        return None if ((plan < problem.lower) | (plan > problem.upper)).any() else plan
