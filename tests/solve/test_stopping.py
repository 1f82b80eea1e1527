"""Limits, Ctrl-C, starts, and a process in which HiGHS has run before."""

import asyncio
import os
import signal
import time
from dataclasses import replace
from types import SimpleNamespace

import highspy
import numpy as np
import pytest

from tests.grids import IEEE_SETTINGS, SETTINGS, ieee_study, random_grid, solved
from tnep_pp import InputError, optimize
from tnep_pp.solve import state

#: A verified plan for the 118-bus study costs less than this, so no bound is above it.
KNOWN_PLAN = 1_378_150_000


def assert_honest(plan, status):
    assert plan.status == status
    assert -np.inf < plan.bound <= KNOWN_PLAN
    assert plan.gap > 1e-4
    assert plan.check.flow_error_mw < 1e-3


def test_a_time_limit_returns_the_best_plan_and_its_gap(monkeypatch):
    """The clock jumps once the bound is near, so that the machine's speed plays no part."""
    skipped = [0.0]

    def jump(seconds, objective, bound):
        if bound > 0.98 * KNOWN_PLAN:
            skipped[0] = 1e4

    monkeypatch.setattr(state, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + skipped[0]))
    plan = optimize(ieee_study("case118_ieee__api"), IEEE_SETTINGS, time_limit=1e4, progress=jump)
    assert_honest(plan, "time_limit")
    assert plan.bound > 0.98 * KNOWN_PLAN


def test_ctrl_c_returns_the_best_plan_and_its_gap():
    pressed = []

    def press(seconds, objective, bound):
        if np.isfinite(objective) and np.isfinite(bound) and not pressed:
            pressed.append(seconds)
            os.kill(os.getpid(), signal.SIGINT)

    # A shell starts background jobs with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        plan = optimize(ieee_study("case118_ieee__api"), IEEE_SETTINGS, progress=press)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert_honest(plan, "interrupted")


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_start_is_the_first_plan_and_does_not_narrow_the_search(method):
    best = solved()[1]
    n = random_grid(0)
    poor = optimize(n, replace(SETTINGS, formulation="tnep"))
    assert poor.objective > best.objective * 1.001
    plan = optimize(n, SETTINGS, start=poor, method=method, mip_gap=0)
    assert plan.history["objective"].iloc[0] == pytest.approx(poor.objective)
    assert plan.objective == pytest.approx(best.objective)


def test_a_start_that_the_study_forbids_is_refused():
    with pytest.raises(InputError, match="start plan's TCSC is not allowed"):
        optimize(random_grid(0), replace(SETTINGS, formulation="tnep"), start=solved()[1])


def test_after_highs_ran_with_other_threads_and_inside_an_event_loop():
    def run_highs():
        h = highspy.Highs()
        h.silent()
        h.setOptionValue("threads", 3)
        x = h.addVariable(lb=1)
        h.minimize(x)
        return h.getModelStatus()

    async def as_in_a_notebook():
        return optimize(random_grid(0), SETTINGS, threads=2, mip_gap=0)

    highspy.Highs.resetGlobalScheduler(True)
    try:
        assert run_highs() == highspy.HighsModelStatus.kOptimal
        assert asyncio.run(as_in_a_notebook()).objective == pytest.approx(solved()[1].objective)
        assert run_highs() == highspy.HighsModelStatus.kOptimal
    finally:
        highspy.Highs.resetGlobalScheduler(True)
