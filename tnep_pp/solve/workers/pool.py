"""Keep each block with one worker from round to round: in threads, local processes or a Dask cluster."""

from __future__ import annotations

import logging
import time
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from tnep_pp.solve import tuning
from tnep_pp.solve.state import Search
from tnep_pp.solve.subproblems.group import Bundle, worker_for
from tnep_pp.solve.subproblems.subproblem import Assignment, Worker
from tnep_pp.solve.workers.executors import Lane, LaneLost, open_lanes

logger = logging.getLogger(__name__)

#: By block, the arguments for one of `Worker`'s methods.
Calls = dict[int, tuple]
#: In a worker process: for each solve and lane, its clock and its blocks.
_KEPT: dict[tuple[str, int], tuple[Search, dict[int, Worker | Bundle]]] = {}


class Crew:
    def __init__(
        self, assignments: list[Assignment], search: Search, threads: ThreadPoolExecutor, lanes: list[Lane]
    ) -> None:
        self._assignments, self._search, self._threads, self._lanes = assignments, search, threads, lanes
        self.is_remote = bool(lanes)
        self._name = uuid.uuid4().hex
        self._here: dict[int, Worker | Bundle] = {}
        #: The time spent waiting for blocks, which is the part that more workers shorten.
        self.seconds = 0.0

    @property
    def size(self) -> int:
        return len(self._lanes) or self._search.threads

    def map(self, method: str, calls: Calls) -> list[Any]:
        started = time.monotonic()
        if self._lanes:
            count = len(self._lanes)
            shares = [{i: call for i, call in calls.items() if i % count == lane} for lane in range(count)]
            found: dict[int, Any] = {}
            for results in self._threads.map(partial(self._in_lane, method), range(count), shares):
                found |= results
            answers = [found[i] for i in calls]
        else:
            # Never in the caller's thread, which may be HiGHS's own, with another thread count.
            answers = list(self._threads.map(partial(self._in_process, method), calls, calls.values()))
        self.seconds += time.monotonic() - started
        return answers

    def _in_process(self, method: str, i: int, call: tuple) -> Any:
        if i not in self._here:
            self._here[i] = worker_for(self._assignments[i], self._search)
        return getattr(self._here[i], method)(*call)

    def _in_lane(self, method: str, number: int, calls: Calls) -> dict[int, Any]:
        lane, key = self._lanes[number], (self._name, number)
        while calls and lane.alive and self._search.remaining:
            try:
                results = lane.run(partial(_work, key, self._search.remaining, method, calls))
                if results is not None:
                    return results
                self._hand_over(lane, key, calls)
            except LaneLost:
                logger.warning("A worker was lost. Its blocks start afresh elsewhere")
                lane.move()
        return {i: self._in_process(method, i, call) for i, call in calls.items()}

    def _hand_over(self, lane: Lane, key: tuple[str, int], blocks: Iterable[int]) -> None:
        """A joined block goes alone, since each is held three times over on its way."""
        own = {i: self._assignments[i] for i in blocks}
        for parcel in [{i: own[i]} for i in own] if self._assignments[0].is_joined else [own]:
            lane.run(partial(_keep, key, parcel))

    def dismiss(self) -> None:
        for number, lane in enumerate(self._lanes):
            lane.tell(partial(_forget, (self._name, number)))


@contextmanager
def open_crew(assignments: list[Assignment], search: Search) -> Iterator[Crew]:
    with ExitStack() as stack:
        # Much of a small solve is Python's own work, which only processes can share out.
        is_large = sum(len(assignment.block.columns) for assignment in assignments) > tuning.PROCESS_COLUMNS
        workers = search.workers or (search.threads if is_large else 1)
        lanes = stack.enter_context(open_lanes(search.client, workers, len(assignments)))
        threads = stack.enter_context(ThreadPoolExecutor(len(lanes) or search.threads))
        crew = Crew(assignments, search, threads, lanes)
        stack.callback(crew.dismiss)
        yield crew
        logger.debug("Blocks took %.1f s of %.1f s, with %d workers", crew.seconds, search.seconds, crew.size)


def _keep(key: tuple[str, int], assignments: dict[int, Assignment]) -> None:
    clock, workers = _KEPT.setdefault(key, (Search(), {}))
    workers |= {i: worker_for(assignment, clock) for i, assignment in assignments.items() if i not in workers}


def _forget(key: tuple[str, int]) -> None:
    _KEPT.pop(key, None)


def _work(key: tuple[str, int], seconds: float, method: str, calls: Calls) -> dict[int, Any] | None:
    """None if this process does not hold all of those blocks."""
    if key not in _KEPT or not calls.keys() <= _KEPT[key][1].keys():
        return None
    clock, workers = _KEPT[key]
    clock.time_limit = clock.seconds + seconds
    return {i: getattr(workers[i], method)(*call) for i, call in calls.items()}
