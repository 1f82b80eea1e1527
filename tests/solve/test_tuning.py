"""Switches turn steps off without changing the optimum, and the statistics show what ran."""

import re

import pytest

from tests.grids import SETTINGS
from tests.solve.strategy.test_auto import GAP, grid
from tnep_pp import optimize
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.tuning import SWITCHES, Tuning, using


@pytest.fixture(scope="module")
def optimum():
    return optimize(grid(0, 5), SETTINGS, method="direct", mip_gap=GAP).objective


def calls_of_steps(optimum, caplog, **options):
    caplog.clear()
    caplog.set_level("DEBUG", "tnep_pp.solve.statistics")
    plan = optimize(grid(0, 5), SETTINGS, mip_gap=GAP, **options)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(optimum, rel=3 * GAP))
    return {name: int(calls) for name, calls in re.findall(r"(\w+): (\d+) calls", caplog.text)}


def test_with_every_switch_off_no_step_runs_and_the_optimum_is_still_proven(optimum, take, caplog):
    take("mixed", **dict.fromkeys(SWITCHES, False))
    calls = calls_of_steps(optimum, caplog)
    assert calls["master"] and not any(calls[name] for name in SWITCHES)


@pytest.mark.slow
def test_workers_get_the_tuning_and_return_their_statistics(optimum, take, caplog):
    take("mixed", direction_warm_start=False)
    calls = calls_of_steps(optimum, caplog, workers=2)
    assert calls["direction_penalty"] and calls["single_moves"] and not calls["direction_warm_start"]


def test_a_step_is_credited_with_its_incumbents_and_relative_gains():
    def improve():
        state.add_solution(Solution(None, 180.0))
        state.raise_bound(100.0)

    with using(Tuning(pair_moves=False)):
        outer = SolveState()
    state = outer.child(incumbent=Solution(None, 200.0), bound=80.0)
    state.step("pair_moves", improve)
    state.step("single_moves", improve)
    ((name, (calls, _, *gains)),) = outer.statistics.items()
    assert (name, calls, gains) == ("single_moves", 1, [1, 0.1, 0.2])
    assert SolveState().tuning.pair_moves
