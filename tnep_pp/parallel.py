"""Run independent jobs in this process, in local worker processes, or on a Dask cluster."""

from __future__ import annotations

import itertools
import logging
import multiprocessing
import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral
from queue import SimpleQueue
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
    """A function that hands a job to one of `count` processes. Leaving the block kills them.

    A job whose process dies raises `BrokenExecutor`.
    """
    processes = _Processes()
    threads = ThreadPoolExecutor(count, "tnep-pp worker")
    try:
        yield lambda job: threads.submit(processes.run, job)
    finally:
        processes.kill()
        threads.shutdown(cancel_futures=True)
        processes.close()


class _Processes:
    """A process for each thread that asks, with pipes that no other process holds.

    So a death at any moment ends the pipe. loky's executor shares one, and would wait for ever for the rest
    of a message.
    """

    def __init__(self) -> None:
        self._started: dict[int, tuple[Any, Any, Any]] = {}
        self._lock, self._is_killed = threading.Lock(), False

    def run(self, job: Callable[[], T]) -> T:
        sent = _pickled(job)
        try:
            _, jobs, answers = self._own()
            jobs.send_bytes(sent)
            del sent
            received = answers.recv_bytes()
        except (EOFError, OSError) as error:
            raise BrokenExecutor("A worker process died, or could not start") from error
        result, trace = pickle.loads(received)
        if trace:
            raise result from RuntimeError(f"In a worker process:\n{trace}")
        return result

    def _own(self) -> tuple[Any, Any, Any]:
        thread = threading.get_ident()
        with self._lock:
            if self._is_killed:
                raise EOFError
            if thread not in self._started:
                self._started[thread] = _start_process()
            return self._started[thread]

    def kill(self) -> None:
        with self._lock:
            self._is_killed = True
        for process, _, _ in self._started.values():
            if process.is_alive():
                with suppress(OSError):
                    os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    def close(self) -> None:
        for process, jobs, answers in self._started.values():
            jobs.close()
            answers.close()
            process.join()


def _start_process() -> tuple[Any, Any, Any]:
    """The process, and this side of its pipes for jobs and for answers."""
    # Unlike the standard library's, these processes do not run the user's script again.
    from joblib.externals.loky.backend import get_context, spawn

    context = get_context("loky")
    (their_jobs, jobs), (answers, their_answers) = context.Pipe(duplex=False), context.Pipe(duplex=False)
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    process = context.Process(target=_serve, args=(their_jobs, their_answers), env=one_thread, daemon=True)
    if hasattr(signal, "pthread_sigmask"):
        # The process inherits this thread's mask, which shields it until it ignores Ctrl-C itself.
        # The resource trackers unblock the signal as they start, so this call starts them first.
        spawn.get_preparation_data(process.name, init_main_module=False)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    with their_jobs, their_answers:
        process.start()
    return process, jobs, answers


def _serve(jobs: Any, answers: Any) -> None:
    """The life of a worker process."""
    # A terminal sends Ctrl-C to every process. What it means is for the caller to decide.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    multiprocessing.current_process().daemon = False  # so that a job may have workers of its own
    waiting: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(jobs.recv_bytes())
        finally:
            os._exit(0)  # The caller is gone, and no job may outlive it.

    threading.Thread(target=listen, daemon=True).start()
    with suppress(OSError):
        while True:
            answers.send_bytes(_answer(waiting))


def _answer(waiting: SimpleQueue[bytes]) -> bytes:
    """The next job's result, or its error with the traceback."""
    try:
        return _pickled((pickle.loads(waiting.get())(), None))
    except BaseException as error:
        trace = traceback.format_exc()
        with suppress(Exception):
            pickle.loads(answer := _pickled((error, trace)))
            return answer
        return _pickled((RuntimeError(f"{type(error).__name__}: {error}"), trace))


def _pickled(content: object) -> bytes:
    """With functions of a script or notebook too, which the standard library refuses."""
    from joblib.externals.loky.backend.reduction import dumps

    return dumps(content)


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
