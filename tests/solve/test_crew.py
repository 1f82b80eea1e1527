"""Blocks on other processes give the same plan, stay where they are, and survive a lost worker."""

import logging
import os

import pytest
from distributed import Client, LocalCluster

from tests.grids import SETTINGS
from tests.solve.test_accelerated import grid, take
from tnep_pp import optimize
from tnep_pp.solve import crew, tuning
from tnep_pp.solve.lanes import open_lanes


@pytest.fixture
def expected(monkeypatch):
    take("mixed", monkeypatch)
    return optimize(grid(0), SETTINGS, mip_gap=1e-6).objective


def test_local_processes(expected):
    assert optimize(grid(0), SETTINGS, mip_gap=1e-6, workers=2).objective == pytest.approx(expected, rel=3e-6)


def test_a_process_that_grows_keeps_what_it_holds():
    def grow():
        import sys
        import time

        sys.held = b"x" * 350_000_000
        # loky looks at a process's memory once a second.
        time.sleep(1.1)

    with open_lanes(None, 2, 2) as (lane, _):
        process = lane.run(os.getpid)
        lane.run(grow)
        assert lane.run(os.getpid) == process


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(expected, monkeypatch, caplog):
    monkeypatch.setattr(tuning, "LANE_POLL_SECONDS", 0.3)
    monkeypatch.setattr(tuning, "SCATTER_BYTES", 8000)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    rounds, held, map_blocks = [], [], crew.Crew.map

    def blocks_held():
        from tnep_pp.solve import crew

        return {i: id(worker) for _, workers in crew._KEPT.values() for i, worker in workers.items()}

    def watched(self, method, calls):
        rounds.append(method)
        if len(rounds) in (2, 5):
            held.append(client.run(blocks_held))
        if len(rounds) == 6:
            client.retire_workers([min(client.nthreads())], close_workers=True, remove=True)
        return map_blocks(self, method, calls)

    monkeypatch.setattr(crew.Crew, "map", watched)
    with LocalCluster(**options, silence_logs=logging.CRITICAL) as cluster, Client(cluster) as client:
        plan = optimize(grid(0), SETTINGS, mip_gap=1e-6, client=client)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(expected, rel=3e-6))
    assert held[0] == held[1]
    assert sorted(map(sorted, held[0].values())) == [[0, 2], [1]]
    assert "A worker was lost" in caplog.text
