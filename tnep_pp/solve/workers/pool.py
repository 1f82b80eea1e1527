"""A worker pool with a fixed assignment of subproblems: threads, local processes or a Dask cluster."""

from __future__ import annotations

import logging
import time
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from tnep_pp.solve.state import SolveState
from tnep_pp.solve.statistics import Statistics
from tnep_pp.solve.subproblems.group import SubproblemGroup, make_subproblem
from tnep_pp.solve.subproblems.subproblem import Subproblem, SubproblemData
from tnep_pp.solve.tuning import Tuning
from tnep_pp.solve.workers.executors import Executor, WorkerLost, open_executors

logger = logging.getLogger(__name__)

#: By block, the arguments for one of `Subproblem`'s methods.
Calls = dict[int, tuple]
#: In a worker process: for each solve and executor, its clock and its subproblems.
_KEPT: dict[tuple[str, int], tuple[SolveState, dict[int, Subproblem | SubproblemGroup]]] = {}


class SubproblemPool:
    def __init__(
        self,
        data: list[SubproblemData],
        state: SolveState,
        threads: ThreadPoolExecutor,
        executors: list[Executor],
    ) -> None:
        self._data, self._state, self._threads, self._executors = data, state, threads, executors
        self.is_remote = bool(executors)
        self._name = uuid.uuid4().hex
        self._here: dict[int, Subproblem | SubproblemGroup] = {}
        #: The time spent waiting for subproblems, which is the part that more workers shorten.
        self.seconds = 0.0

    @property
    def size(self) -> int:
        return len(self._executors) or self._state.threads

    def map(self, method: str, calls: Calls) -> list[Any]:
        started = time.monotonic()
        if self._executors:
            count = len(self._executors)
            shares = [{i: call for i, call in calls.items() if i % count == at} for at in range(count)]
            found: dict[int, Any] = {}
            for results in self._threads.map(partial(self._in_executor, method), range(count), shares):
                found |= results
            answers = [found[i] for i in calls]
        else:
            # Never in the caller's thread, which may be HiGHS's own, with another thread count.
            answers = list(self._threads.map(partial(self._in_process, method), calls, calls.values()))
        self.seconds += time.monotonic() - started
        return answers

    def _in_process(self, method: str, i: int, call: tuple) -> Any:
        if i not in self._here:
            self._here[i] = make_subproblem(self._data[i], self._state)
        return getattr(self._here[i], method)(*call)

    def _in_executor(self, method: str, number: int, calls: Calls) -> dict[int, Any]:
        executor, key = self._executors[number], (self._name, number)
        while calls and executor.alive and self._state.remaining:
            try:
                answer = executor.run(partial(_work, key, self._state.remaining, method, calls))
                if answer is not None:
                    self._state.statistics.merge(answer[1])
                    return answer[0]
                self._hand_over(executor, key, calls)
            except WorkerLost:
                logger.warning("A worker was lost. Its blocks start afresh elsewhere")
                executor.move()
        return {i: self._in_process(method, i, call) for i, call in calls.items()}

    def _hand_over(self, executor: Executor, key: tuple[str, int], blocks: Iterable[int]) -> None:
        """An aggregated block goes alone, since each is copied three times on its way."""
        own = {i: self._data[i] for i in blocks}
        for batch in [{i: own[i]} for i in own] if self._data[0].is_aggregated else [own]:
            executor.run(partial(_keep, key, batch, self._state.tuning))

    def close(self) -> None:
        for number, executor in enumerate(self._executors):
            executor.tell(partial(_forget, (self._name, number)))


@contextmanager
def open_pool(data: list[SubproblemData], state: SolveState) -> Iterator[SubproblemPool]:
    with ExitStack() as stack:
        # Much of a small solve is Python's own work, which only processes can share out.
        is_large = sum(len(item.block.columns) for item in data) > state.tuning.process_columns
        workers = state.workers or (state.threads if is_large else 1)
        executors = stack.enter_context(open_executors(state.client, workers, len(data)))
        threads = stack.enter_context(ThreadPoolExecutor(len(executors) or state.threads))
        pool = SubproblemPool(data, state, threads, executors)
        stack.callback(pool.close)
        yield pool
        logger.debug(
            "Subproblems took %.1f s of %.1f s, with %d workers", pool.seconds, state.seconds, pool.size
        )


def _keep(key: tuple[str, int], data: dict[int, SubproblemData], tuning: Tuning) -> None:
    clock, held = _KEPT.setdefault(key, (SolveState(tuning=tuning), {}))
    held |= {i: make_subproblem(item, clock) for i, item in data.items() if i not in held}


def _forget(key: tuple[str, int]) -> None:
    _KEPT.pop(key, None)


def _work(
    key: tuple[str, int], seconds: float, method: str, calls: Calls
) -> tuple[dict[int, Any], Statistics] | None:
    """The results and their statistics, or None if this process does not hold all of those blocks."""
    if key not in _KEPT or not calls.keys() <= _KEPT[key][1].keys():
        return None
    clock, held = _KEPT[key]
    clock.time_limit, clock.statistics = clock.seconds + seconds, Statistics()
    return {i: getattr(held[i], method)(*call) for i, call in calls.items()}, clock.statistics
