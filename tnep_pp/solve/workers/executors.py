"""A stateful executor runs all its jobs in one other process, so that they can leave state there."""

from __future__ import annotations

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from tnep_pp import parallel

#: Between checks that a Dask worker is still there.
WORKER_POLL_SECONDS = 2.0
#: The workers that one executor may lose, before the planner's own process takes over its jobs.
MOST_LOSSES = 3
#: A larger job goes straight to its worker, and not through the scheduler's graph.
SCATTER_BYTES = 1_000_000


class WorkerLost(Exception):
    """The executor's process is gone, and its state with it."""


class Executor(ABC):
    #: Once false, its jobs must run in the caller's process.
    alive = True

    @abstractmethod
    def run(self, job: Callable[[], Any]) -> Any:
        """The job's result."""

    def move(self) -> None:
        """Find another process after a loss."""
        self.alive = False

    def tell(self, job: Callable[[], Any]) -> None:  # noqa: B027 (a process that ends with its executor needs none)
        """Start a last job, and do not wait for it."""


class _ProcessExecutor(Executor):
    def __init__(self, stack: ExitStack) -> None:
        self._submit = stack.enter_context(parallel.local_processes(1))

    def run(self, job: Callable[[], Any]) -> Any:
        try:
            return self._submit(job).result()
        except BrokenExecutor:
            raise WorkerLost from None


class _DaskExecutor(Executor):
    def __init__(self, client: Any, address: str, number: int) -> None:
        self._client, self._address, self._number, self._losses = client, address, number, 0

    def _submit(self, job: Callable[[], Any]) -> Any:
        # As bytes, so that Dask neither walks through the arrays nor sends them with the graph.
        sent: Any = pickle.dumps(job)
        if len(sent) > SCATTER_BYTES:
            sent = self._client.scatter(
                sent, workers=[self._address], hash=False, timeout=WORKER_POLL_SECONDS
            )
        return self._client.submit(_call, sent, workers=[self._address], pure=False)

    def run(self, job: Callable[[], Any]) -> Any:
        from distributed import KilledWorker

        try:
            future = self._submit(job)
            while True:
                with suppress(TimeoutError):
                    return future.result(WORKER_POLL_SECONDS)
                # A job that is bound to a worker would wait for ever for it to come back.
                if self._address not in self._client.nthreads():
                    future.cancel()
                    break
        except (KilledWorker, CancelledError, OSError):
            pass
        raise WorkerLost

    def move(self) -> None:
        self._losses += 1
        addresses = []
        with suppress(OSError, RuntimeError):
            addresses = _threads(self._client)
        self.alive = bool(addresses) and self._losses <= MOST_LOSSES
        if self.alive:
            self._address = addresses[self._number % len(addresses)]

    def tell(self, job: Callable[[], Any]) -> None:
        from distributed import fire_and_forget

        with suppress(OSError, RuntimeError):
            if self.alive and self._address in self._client.nthreads():
                fire_and_forget(self._submit(job))


def _call(job: bytes) -> Any:
    """The bytes come from `_submit` in the planner's own process, as all of Dask's tasks do."""
    return pickle.loads(job)()


def _threads(client: Any) -> list[str]:
    """The address of each worker, once for each of its threads. Every worker comes before any repeats."""
    counts = sorted(client.nthreads().items())
    return [
        address for turn in range(max((n for _, n in counts), default=0)) for address, n in counts if turn < n
    ]


@contextmanager
def open_executors(client: Any, workers: int, blocks: int) -> Iterator[list[Executor]]:
    """With no executors, the subproblems stay in this process."""
    with ExitStack() as stack:
        if client is not None:
            client = stack.enter_context(parallel.connected(client))
            addresses = _threads(client)[:blocks]
            yield [_DaskExecutor(client, address, number) for number, address in enumerate(addresses)]
        else:
            count = min(blocks, workers)
            yield [_ProcessExecutor(stack) for _ in range(count if count > 1 else 0)]


# Earlier names.
LaneLost, open_lanes, _ProcessLane = WorkerLost, open_executors, _ProcessExecutor
