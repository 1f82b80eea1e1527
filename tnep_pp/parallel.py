"""Run independent jobs in this process, in local worker processes, or on a Dask cluster."""

from __future__ import annotations

import itertools
import logging
import math
import os
import signal
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

from tnep_pp.errors import InputError, SolveError

logger = logging.getLogger(__name__)

T = TypeVar("T")
#: True draws a bar on a terminal or in a notebook. A function is called with the work done and the total.
Progress = bool | Callable[[int, int], None] | None

_MOST_LOCAL_WORKERS = 8
_CONNECT_SECONDS = 10
#: How long a scheduler may be without workers: at the start, and once work would be lost.
_FIRST_WORKER_SECONDS, _NEXT_WORKER_SECONDS = 15, 120


def require_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def local_workers(workers: int | None) -> int:
    if workers is not None:
        return require_count("workers", workers)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_LOCAL_WORKERS)


@dataclass(frozen=True)
class Pool:
    """Without `submit`, jobs run one by one in this process."""

    submit: Callable[[Callable[[], Any]], Future] | None = None
    #: How many jobs to hand out at once. Each holds a network, so they are made only as needed.
    room: Callable[[], int] = lambda: 1

    def run(self, jobs: Iterable[Callable[[], T]]) -> Iterator[tuple[int, Callable[[], T]]]:
        """As each job ends, yield its position and a function that returns its result or raises its error."""
        waiting = enumerate(jobs)
        if self.submit is None:
            yield from waiting
            return
        running: dict[Future, int] = {}
        while True:
            for position, job in itertools.islice(waiting, max(0, self.room() - len(running))):
                running[self.submit(job)] = position
            if not running:
                return
            # The timeout lets workers that join a cluster get work.
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result

    def map(self, jobs: Iterable[Callable[[], T]], finished: Callable[[int], None]) -> list[T]:
        results = {}
        for position, result in self.run(jobs):
            results[position] = result()
            finished(position)
        return [results[position] for position in range(len(results))]


@contextmanager
def open_pool(client: Any, workers: int) -> Iterator[Pool]:
    """Leaving the block cancels the jobs that are left."""
    if client is not None:
        with connected(client) as cluster:
            executor = cluster.get_executor(pure=False)
            try:
                yield Pool(executor.submit, lambda: 2 * _threads(cluster, _NEXT_WORKER_SECONDS))
            finally:
                executor.shutdown(wait=False)
    elif workers > 1:
        try:
            with local_processes(workers) as submit:
                yield Pool(submit, lambda: workers + 1)
        except BrokenExecutor as error:
            raise SolveError(
                "A worker process died, perhaps for lack of memory. Try fewer workers"
            ) from error
    else:
        yield Pool()


@contextmanager
def local_processes(count: int) -> Iterator[Callable[[Callable[[], Any]], Future]]:
    """A function that hands a job to one of `count` processes. Leaving the block kills them."""
    # Unlike the standard library's, these processes do not run the user's script again.
    from joblib.externals.loky import ProcessPoolExecutor

    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    executor = ProcessPoolExecutor(count, initializer=_allow_growth, env=one_thread)
    try:
        yield partial(_submit_locally, executor)
    finally:
        executor.shutdown(kill_workers=True)


def _allow_growth() -> None:
    """loky takes a growth of 300 MB for a leak, and replaces the process with all that it holds."""
    from joblib.externals.loky import process_executor

    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf


def _submit_locally(executor: Any, job: Callable[[], Any]) -> Future:
    """Workers start here and inherit the mask. So a terminal's Ctrl-C reaches only this process."""
    if not hasattr(signal, "pthread_sigmask"):
        return executor.submit(job)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return executor.submit(job)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _threads(client: Any, patience: float) -> int:
    """The threads of a cluster's workers. If it has none, say so and wait a while."""
    if threads := sum(client.nthreads().values()):
        return threads
    address = client.scheduler.address
    logger.warning("The Dask scheduler at %s has no workers. Waiting for one", address)
    # An adaptive cluster starts workers only once there is a task.
    task, deadline = client.submit(int, pure=False), time.monotonic() + patience
    try:
        while not (threads := sum(client.nthreads().values())):
            # A cluster object knows the workers that it has asked for, such as from a job queue.
            if time.monotonic() > deadline and not getattr(client.cluster, "plan", None):
                raise SolveError(
                    f"The Dask scheduler at {address} has had no workers for {patience:g} s. "
                    f"Start one with `dask worker {address}`, or work without a scheduler"
                )
            time.sleep(0.2)
    finally:
        task.cancel()
    return threads


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The user's client, which stays open, or a new one for an address or cluster, or None.

    A scheduler with no workers is given a few seconds to find one.
    """
    if client is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A Dask client needs the extra: pip install 'tnep-pp[distributed]'") from None
    with ExitStack() as stack:
        if not isinstance(client, Client):
            address = getattr(client, "scheduler_address", client)
            if not isinstance(address, str) or not address.strip():
                raise InputError(f"client must be a Dask client or a scheduler's address, not {client!r}")
            try:
                client = stack.enter_context(Client(client, timeout=_CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None
        if client.status != "running":
            raise InputError(f"The Dask client is {client.status}, not running")
        _threads(client, _FIRST_WORKER_SECONDS)
        yield client


@contextmanager
def counter(progress: Progress, title: str, total: int) -> Iterator[Callable[[int], None]]:
    """A function to call with each amount of work finished."""
    with ExitStack() as stack:
        show = progress if callable(progress) else _bar(stack, title, total) if progress else None
        done = 0

        def advance(amount: int) -> None:
            nonlocal done
            done += amount
            if show is not None:
                show(done, total)

        advance(0)
        yield advance


def _bar(stack: ExitStack, title: str, total: int) -> Callable[[int, int], None] | None:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        return None
    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    bar = stack.enter_context(progress.Progress(*columns, console=console, transient=True))
    task = bar.add_task(title, total=total)
    return lambda done, _: bar.update(task, completed=done)
