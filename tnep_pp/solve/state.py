"""The state of one solve: the incumbent, the best proven bound, and the reason to stop."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np

from tnep_pp.solve.debug_solution import DebugSolution
from tnep_pp.solve.gap import relative_gap
from tnep_pp.solve.statistics import Statistics, relative_gain
from tnep_pp.solve.tolerances import COARSEST_GAP
from tnep_pp.solve.tuning import Tuning, default

#: For a "plan", the solve ends after the root. For a "bound", it starts with the bound phase, which needs a
#: time limit.
Goal = Literal["proof", "plan", "bound"]

_OPTIONS = (
    *("solver_name", "mip_gap", "time_limit", "threads", "seed", "solver_options"),
    *("client", "workers", "goal", "started", "tuning", "statistics"),
)
#: Between reports of progress, which is also how soon Ctrl-C is noticed.
_POLL_SECONDS = 0.1
#: How long a solver may take to notice a stop before its incumbent is returned without it.
_GRACE_SECONDS = 1.5

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Solution:
    """Feasible for the full problem. It has duals once it was re-solved with its integers fixed."""

    x: np.ndarray
    objective: float
    duals: np.ndarray | None = None


@dataclass
class SolveState:
    solver_name: str = "highs"
    mip_gap: float = 1e-4
    time_limit: float | None = None
    threads: int = 1
    seed: int = 0
    solver_options: dict[str, Any] = field(default_factory=dict)
    #: A Dask client or a number of local processes, to solve blocks on. None keeps them in threads.
    client: Any = None
    workers: int | None = None
    goal: Goal = "proof"
    started: float = field(default_factory=lambda: time.monotonic())
    tuning: Tuning = field(default_factory=default)
    statistics: Statistics = field(default_factory=Statistics)

    #: Seconds of the time limit that are kept for storing and checking the plan.
    reserved: float = 0.0
    #: For the checking mode. It is not passed on `afresh`, since a heuristic may cut off what it likes.
    debug: DebugSolution | None = None

    incumbent: Solution | None = None
    bound: float = -np.inf
    #: The cost of building nothing that is not forced, once that is known.
    baseline: float | None = None
    no_investment: Solution | None = None
    nodes: int = 0
    incumbents_found: int = 0
    interrupted: bool = False
    #: The solve ended for lack of time. Some may be left, which it had kept for its last steps.
    ran_out: bool = False
    history: list[tuple[float, float, float]] = field(default_factory=list)
    #: The seconds that had passed when solving began.
    began: float = 0.0
    parent: SolveState | None = None
    #: Called after each change of the incumbent, the bound or the baseline.
    watcher: Callable[[], None] | None = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        if self.interrupted or (self.parent is not None and self.parent.remaining == 0):
            return 0.0
        return np.inf if self.time_limit is None else max(0.0, self.time_limit - self.reserved - self.seconds)

    @property
    def objective(self) -> float:
        return np.inf if self.incumbent is None else self.incumbent.objective

    @property
    def target(self) -> float:
        """The bound that would prove the incumbent optimal within the gap."""
        return self._below_incumbent(self.mip_gap)

    @property
    def cutoff(self) -> float:
        """A solution is worth finding below this cost, even under a wide gap: a poor one is hard to prove."""
        return self._below_incumbent(self.accuracy)

    def _below_incumbent(self, share: float) -> float:
        if self.incumbent is None:
            return np.inf
        return self.objective - max(share, 1e-9) * abs(self.objective) - 1e-9

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def accuracy(self) -> float:
        """The scale of the errors that relaxations may make. A wide gap is better spent on pruning."""
        return min(self.mip_gap, COARSEST_GAP)

    @property
    def proven(self) -> bool:
        return self.incumbent is not None and self.bound >= self.target

    @property
    def done(self) -> bool:
        return self.proven or self.remaining == 0

    def deadline(self, share: float) -> float:
        """The seconds at which this share of the time limit has passed, counted from when solving began."""
        if self.time_limit is None:
            return np.inf
        return self.began + share * (self.time_limit - self.reserved - self.began)

    def afresh(self, **changes: Any) -> SolveState:
        """A state with the same options and clock, which has found nothing yet."""
        return SolveState(**{name: getattr(self, name) for name in _OPTIONS} | changes)

    def child(self, **changes: Any) -> SolveState:
        """A fresh state within this one, which stops when this one does."""
        return self.afresh(**{"parent": self, "began": self.seconds, "reserved": self.reserved} | changes)

    def step(self, name: str, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | None:
        """Run and measure a step, or return None if its switch in the tuning is off."""
        if not getattr(self.tuning, name):
            return None
        with self.measure(name):
            return work(*args, **kwargs)

    @contextmanager
    def measure(self, name: str) -> Iterator[None]:
        seconds, found, objective, bound = self.seconds, self.incumbents_found, self.objective, self.bound
        try:
            yield
        finally:
            gains = relative_gain(self.objective, objective), relative_gain(bound, self.bound)
            self.statistics.add(name, self.seconds - seconds, self.incumbents_found - found, *gains)

    def add_solution(self, solution: Solution) -> bool:
        with self._lock:
            better = solution.objective < self.objective
            if better:
                self.incumbent = solution
                self.incumbents_found += 1
                self._note()
            return better

    def raise_bound(self, bound: float) -> None:
        """Take a bound that is valid for the full problem."""
        if self.debug is not None:
            self.debug.check_bound("bound", bound)
        with self._lock:
            if bound > self.bound:
                self.bound = bound
                self._note()

    def note_baseline(self, solution: Solution) -> None:
        """Take the best solution that builds nothing."""
        with self._lock:
            self.baseline, self.no_investment = solution.objective, solution
            self._note()

    def retract_bound(self, bound: float = -np.inf) -> None:
        """Go back to a bound that can be trusted, in the history too."""
        with self._lock:
            self.bound = bound
            self.history[:] = [(seconds, best, min(low, bound)) for seconds, best, low in self.history]

    def _note(self) -> None:
        moment = (self.seconds, self.objective, min(self.bound, self.objective))
        if len(self.history) > 1 and moment[0] - self.history[-2][0] < 0.2:
            self.history.pop()
        self.history.append(moment)
        if self.watcher is not None:
            self.watcher()

    def run(self, task: Callable[[], object], report: Callable[[], None] = lambda: None) -> None:
        """Run a task in a new thread, until it ends, time runs out or the user presses Ctrl-C.

        The caller's thread stays free for signals, and HiGHS, which fixes its thread count per calling
        thread, starts afresh whatever ran before.
        """
        failures: list[BaseException] = []
        done = threading.Event()

        def work() -> None:
            try:
                task()
            except BaseException as error:
                failures.append(error)
            finally:
                done.set()

        threading.Thread(target=work, name="tnep-pp solve").start()
        # Solvers with no callbacks hand over their plan only when they end.
        give_up, grace = np.inf, _GRACE_SECONDS * (1 if self.solver_name in ("highs", "gurobi") else 6)
        while not done.is_set() and self.seconds < give_up:
            try:
                if self.remaining == 0:
                    give_up = min(give_up, self.seconds + grace)
                done.wait(_POLL_SECONDS)
                report()
            except KeyboardInterrupt:
                self.interrupted = True
            except BaseException:
                self.interrupted = True
                raise
        if failures:
            raise failures[0]
