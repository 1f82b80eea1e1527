"""Blocks on other processes give the same plan, stay where they are, and survive a lost worker."""

import itertools
import logging
import os
from functools import partial

import pytest
from distributed import Client, LocalCluster

from tests.grids import SETTINGS
from tests.solve.strategy.test_auto import grid
from tests.workers import blocks_held, die_in_answer
from tnep_pp import optimize
from tnep_pp.solve.workers import executors
from tnep_pp.solve.workers.pool import SubproblemPool


@pytest.fixture
def expected(take):
    take("mixed")
    return optimize(grid(0), SETTINGS, mip_gap=1e-6).objective


def watch(monkeypatch, before_round):
    """Call `before_round(pool, number)` each time that subproblems are solved."""
    rounds, map_blocks = itertools.count(1), SubproblemPool.map

    def watched(self, method, calls):
        before_round(self, next(rounds))
        return map_blocks(self, method, calls)

    monkeypatch.setattr(SubproblemPool, "map", watched)


def test_local_processes_hold_the_blocks_until_one_dies_as_it_answers(expected, monkeypatch, caplog):
    def before_round(pool, number):
        if number in (2, 5):
            held.append({executor.run(os.getpid): executor.run(blocks_held) for executor in pool._executors})
            assert not pool._here
        if number == 6:
            pool._executors[0].run(partial(die_in_answer, 2))
        here.update(pool._here)

    held, here = [], set()
    watch(monkeypatch, before_round)
    plan = optimize(grid(0), SETTINGS, mip_gap=1e-6, workers=2)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(expected, rel=3e-6))
    assert held[0] == held[1]
    assert os.getpid() not in held[0]
    assert sorted(map(sorted, held[0].values())) == [[0, 2], [1]]
    assert here == {0, 2}
    assert caplog.text.count("A worker was lost") == 1


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(expected, monkeypatch, caplog):
    monkeypatch.setattr(executors, "WORKER_POLL_SECONDS", 0.3)
    monkeypatch.setattr(executors, "SCATTER_BYTES", 8000)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    held = []

    def before_round(_, number):
        if number in (2, 5):
            held.append(client.run(blocks_held))
        if number == 6:
            client.retire_workers([min(client.nthreads())], close_workers=True, remove=True)

    watch(monkeypatch, before_round)
    with LocalCluster(**options, silence_logs=logging.CRITICAL) as cluster, Client(cluster) as client:
        plan = optimize(grid(0), SETTINGS, mip_gap=1e-6, client=client)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(expected, rel=3e-6))
    assert held[0] == held[1]
    assert sorted(map(sorted, held[0].values())) == [[0, 2], [1]]
    assert "A worker was lost" in caplog.text
