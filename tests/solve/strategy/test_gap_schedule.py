"""The gap that trees are asked for under a time limit. The clock here is set by hand."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import sparse

from tests.grids import SETTINGS
from tests.solve.strategy.test_auto import GAP, grid, searched
from tnep_pp.planning.model import building
from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.backends.milp import solve_milp
from tnep_pp.solve.master.run import NO_HEURISTICS
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.strategy import auto, bound_phase, direct
from tnep_pp.solve.strategy.gap_schedule import GapSchedule


class Clocked(SolveState):
    seconds = 0.0


def follow(bound_at, time_limit=600, nodes=100, mip_gap=1e-4):
    """Run a tree against a plan that costs 100, until it is given up, is proven or runs out of time."""
    state = Clocked(time_limit=time_limit, mip_gap=mip_gap)
    state.add_solution(Solution(np.zeros(1), 100.0))
    schedule = GapSchedule(state)
    for state.seconds in range(1, 600):
        state.raise_bound(bound_at(state.seconds))
        if state.proven or schedule.too_slow(state.bound, nodes):
            break
    return state, schedule


def stalling(seconds):
    return 97 - 2 / seconds


def test_a_tree_that_will_finish_in_time_runs_on():
    state, schedule = follow(lambda seconds: 95 + seconds / 100)
    assert state.proven
    assert not schedule.gave_up


@pytest.mark.parametrize(
    "options",
    [{"time_limit": None}, {"nodes": 1}, {"bound_at": lambda seconds: 99.9}],
    ids=["no limit", "still at the root", "narrow gap"],
)
def test_a_stalled_tree_runs_on_where_a_new_one_would_not_help(options):
    assert not follow(**{"bound_at": stalling, **options})[1].gave_up


def test_a_stalled_tree_gives_way_to_wide_gaps_that_narrow_while_time_lasts():
    state, schedule = follow(stalling)
    assert schedule.gave_up
    assert state.remaining > 300
    targets = [state.gap]
    for seconds in (0, 60, 400):
        state.seconds += seconds
        schedule.end_tree(is_cut_off=False)
        targets.append(schedule.target_gap)
        schedule.start_tree()
    assert targets[0] > targets[1] > targets[2] > targets[3] == 0


def test_a_tree_that_is_given_up_is_not_started_again_with_the_same_gap():
    state, schedule = follow(stalling, mip_gap=0.02)
    schedule.end_tree(is_cut_off=False)
    assert state.gap > schedule.target_gap > 0.02


@pytest.mark.parametrize("solver, threads", [("highs", 1), ("highs", 2), ("gurobi", 1)])
def test_a_solver_that_prunes_by_a_wide_gap_still_reports_a_true_bound(solver, threads):
    """Early releases of HiGHS reported the best plan's cost as the bound."""
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    stopped_short = 0
    for seed, gap in product(range(8), (0.02, 0.05, 0.1)):
        rng, size = np.random.default_rng(seed), 14
        weights, cost = rng.uniform(1, 9, (4, size)), rng.uniform(5, 9, size)
        needed, ones = weights.sum(axis=1) / 2, np.ones(size)
        cover = Problem(sparse.csr_array(weights), needed, needed * np.inf, 0 * ones, ones, cost, ones > 0)
        every = np.array(list(product((0.0, 1.0), repeat=size)))
        feasible = every[(every @ weights.T >= needed).all(axis=1)]
        best, second = feasible[np.argsort(feasible @ cost)[:2]]
        bounds = []
        call = MilpCall(cover, gap, second, on_bound=lambda bound, _, bounds=bounds: bounds.append(bound))
        result = solve_milp(replace(call, highs_options=NO_HEURISTICS), SolveState(solver, threads=threads))
        assert max([result.bound, *bounds]) <= best @ cost + 1e-6
        stopped_short += result.objective > best @ cost + 1e-6
    assert stopped_short


@pytest.mark.parametrize("seed", [0, 100])
def test_trees_with_wide_gaps_keep_bounds_valid_and_still_end_in_the_proof(seed, take, monkeypatch):
    n = grid(seed)
    matrix = building.build(n, n.snapshots, SETTINGS).matrix
    optimum = searched(direct, matrix).objective
    targets = []

    def give_up_the_first(schedule, bound, nodes):
        targets.append(schedule.target_gap)
        schedule.gave_up = not any(targets) and schedule._state.gap > 10 * GAP
        return schedule.gave_up

    take("mixed")
    monkeypatch.setattr(bound_phase, "raise_bound", lambda *_: None)
    monkeypatch.setattr(GapSchedule, "too_slow", give_up_the_first)
    state = SolveState(mip_gap=GAP, time_limit=1e6)
    state.run(lambda: auto.solve(matrix.problem, matrix.annotations, state, None))
    assert any(targets)
    assert state.proven
    assert state.objective == pytest.approx(optimum, rel=3 * GAP)
    assert state.bound <= optimum * (1 + 1e-7)


@pytest.mark.slow
def test_a_tree_that_is_given_up_hands_over_to_the_best_bound_tree(take, monkeypatch):
    n = grid(0)
    matrix = building.build(n, n.snapshots, SETTINGS).matrix
    optimum, hand_over, bounds = searched(direct, matrix).objective, bound_phase.raise_bound, []

    def give_up_the_first(schedule, bound, nodes):
        schedule.gave_up = not bounds
        return schedule.gave_up

    def watched(*arguments):
        bounds.append(state.bound)
        hand_over(*arguments)
        bounds.append(state.bound)

    take("mixed")
    monkeypatch.setattr(bound_phase, "raise_bound", watched)
    monkeypatch.setattr(GapSchedule, "too_slow", give_up_the_first)
    state = SolveState(mip_gap=GAP, time_limit=1e6, threads=2)
    state.run(lambda: auto.solve(matrix.problem, matrix.annotations, state, None))
    assert bounds[1] > bounds[0] + 0.5 * (optimum - bounds[0])
    assert state.proven and state.objective == pytest.approx(optimum, rel=3 * GAP)
