"""Real worker processes: Dask's on loopback, and the local ones."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from tests import grids
from tests.cli.running import STUDY, run, summary
from tests.plans import plan_of, triangle_over
from tests.workers import die_in_answer
from tnep_pp import InputError, SolveError, evaluate, sweep
from tnep_pp.parallel import connected, counter, local_processes, open_pool
from tnep_pp.planning import solving

pytestmark = pytest.mark.slow
needs_posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX pipes and signals")
GRID = {"tcsc_cost_per_mva": [3, 900], "load_scale": [1.2]}
# Without `worker_dashboard_address` and a host, Dask would also listen on other interfaces.
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_cluster_at_an_address_evaluates_as_one_process_does(client, monkeypatch):
    monkeypatch.setattr("tnep_pp.analysis.evaluation.chunks.CHUNK_SIZE", 25)
    n, plan = triangle_over([50, 110, 200, 380]), plan_of(("tcsc", "ab", 1, 0, 210))
    serial = evaluate(n, plan, workers=1)
    spread = evaluate(n, plan, client=client.scheduler.address)
    for table in ("snapshots", "buses", "devices", "setpoints"):
        pd.testing.assert_frame_equal(getattr(spread, table), getattr(serial, table), check_exact=True)


def test_solve_hands_its_scheduler_to_the_search(client, tmp_path, monkeypatch):
    def solve(problem, roles, search, start):
        threads.append(sum(search.client.nthreads().values()))
        accelerated(problem, roles, search, start)

    threads, accelerated = [], solving.METHODS["auto"]
    monkeypatch.setitem(solving.METHODS, "auto", solve)
    grids.triangle().export_to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "study.toml").write_text(STUDY)
    scheduler = ("--scheduler", client.scheduler.address)
    assert run("solve", tmp_path / "study.toml", "--set", "budget=0", *scheduler, "-o", tmp_path / "out") == 0
    assert (threads, summary(tmp_path / "out")["objective"]) == ([2], pytest.approx(2 * 3900 + 3 * 1400))


def test_a_sweep_survives_an_interruption_and_a_killed_worker(client, tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    n, folder, marker = grids.triangle(), tmp_path / "sweep", tmp_path / "killed"
    with pytest.raises(KeyboardInterrupt):
        sweep(n, grids.SETTINGS, GRID, folder=folder, client=client, progress=interrupt)
    (first,) = folder.glob("point-*/plan.json")
    written = first.stat().st_mtime_ns
    resumed = sweep(n, grids.SETTINGS, GRID, folder=folder, client=client)
    assert first.stat().st_mtime_ns == written

    def die_once(n, snapshots):
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

    survived = sweep(n, grids.SETTINGS, GRID, client=client, extra_functionality=die_once)
    assert marker.exists()
    serial = sweep(n, grids.SETTINGS, GRID, threads=1)
    assert serial["tcscs"].tolist() == [1, 0]
    for table in (resumed, survived):
        pd.testing.assert_frame_equal(table.drop(columns="plan"), serial.drop(columns="plan"))


def test_local_workers_need_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os\n"
        "from tnep_pp.parallel import open_pool\n"
        "print('started')\n"
        "with open_pool(None, 2) as pool:\n"
        "    print(os.getpid() in pool.map([lambda: os.getpid()] * 4, lambda _: None))\n"
    )
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, env=environment, check=True
    )
    assert done.stdout.split() == ["started", "False"]


def test_an_error_stops_the_other_local_jobs():
    with pytest.raises(ZeroDivisionError), open_pool(None, 2) as pool:
        pool.map([partial(time.sleep, 3600), partial(divmod, 1, 0)], lambda _: None)


def test_an_error_that_cannot_be_sent_is_described():
    def fail():
        raise ValueError("held", threading.Lock())

    with local_processes(1) as submit:
        with pytest.raises(RuntimeError, match=r"ValueError.*held") as caught:
            submit(fail).result()
        assert "in fail" in str(caught.value.__cause__)
        with pytest.raises(TypeError, match="pickle"):
            submit(threading.Lock).result()
        assert submit(partial(divmod, 7, 2)).result() == (3, 1)


@needs_posix
@pytest.mark.parametrize("death", [partial(os._exit, 1), die_in_answer], ids=["working", "answering"])
def test_a_local_worker_that_dies_is_named(death):
    with pytest.raises(SolveError, match="A worker process died"), open_pool(None, 2) as pool:
        pool.map([partial(time.sleep, 3600), death], lambda _: None)


@needs_posix
def test_a_local_worker_that_dies_before_it_has_read_its_job():
    with local_processes(1) as submit:
        os.kill(submit(os.getpid).result(), signal.SIGKILL)
        with pytest.raises(BrokenExecutor):
            submit(partial(len, bytes(10**6))).result(60)


def test_a_local_worker_ignores_ctrl_c_and_may_have_workers_of_its_own():
    def nested():
        with local_processes(1) as submit:
            return submit(os.getppid).result()

    with local_processes(1) as submit:
        assert submit(partial(signal.getsignal, signal.SIGINT)).result() is signal.SIG_IGN
        assert submit(nested).result() == submit(os.getpid).result()


def test_a_scheduler_without_workers_is_named_unless_some_come(monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOCAL) as cluster:
        with monkeypatch.context() as patch:
            patch.setattr("tnep_pp.parallel._FIRST_WORKER_SECONDS", 0)
            with (
                pytest.raises(SolveError, match=r"no workers.*dask worker"),
                connected(cluster.scheduler_address),
            ):
                pass
        assert "has no workers. Waiting" in caplog.text
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        with open_pool(cluster, 1) as pool:
            assert pool.map([partial(divmod, 7, 2)], lambda _: None) == [(3, 1)]


def test_a_client_that_is_none_is_named():
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="client must be a Dask client"), open_pool(4, 1):
        pass


def test_the_bar_is_drawn_only_on_a_terminal(monkeypatch, capsys):
    for terminal in ("0", "1"):
        monkeypatch.setenv("TTY_COMPATIBLE", terminal)
        monkeypatch.setenv("TERM", "xterm")
        with counter(True, "Evaluating", 24) as advance:
            advance(24)
        assert ("24/24" in capsys.readouterr().err) == (terminal == "1")
