"""The accelerated solve against the direct one, on grids where each of its relaxations can be wrong."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from tests.grids import SETTINGS, random_grid
from tests.marks import thorough
from tests.solve.paths import PATHS
from tnep_pp import InfeasibleError, optimize
from tnep_pp.planning.model import building
from tnep_pp.solve.master.formulation import Master
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.strategy import auto, direct

GAP = 1e-6


def grid(seed, tcscs=9):
    n = random_grid(seed, buses=7, snapshots=3, tcscs=tcscs, upgrades=5)
    # Some devices are far too expensive, so the master dualises them.
    n.lines["tcsc_cost"] = np.random.default_rng(seed).choice([100, 400, 3000, 1e5], len(n.lines))
    return n


def searched(method, matrix):
    state = SolveState(mip_gap=GAP)
    state.run(lambda: method.solve(matrix.problem, matrix.annotations, state, None))
    return state


def assert_every_path_is_exact(n, settings, take, caplog, hook=None, options=None):
    matrix = building.build(n, n.snapshots, settings, hook, options).matrix
    optimum = searched(direct, matrix).objective
    caplog.set_level(logging.DEBUG, "tnep_pp.solve")
    for path in PATHS:
        take(path)
        state = searched(auto, matrix)
        assert state.proven, path
        assert state.objective == pytest.approx(optimum, rel=3 * GAP), path
        assert state.bound <= optimum + 1e-7 * abs(optimum), path
        assert matrix.problem.excess(state.incumbent.x).max() < 1e-5, path
    assert "Falling back" not in caplog.text
    return matrix, optimum


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.quick), 1, *thorough(2, 3, 4, 5, 6, 7)])
def test_equals_the_direct_solve(seed, take, caplog):
    assert_every_path_is_exact(grid(seed, 9 if seed == 1 else 5), SETTINGS, take, caplog)


@pytest.mark.slow
def test_each_path_is_the_one_that_its_name_says(take, monkeypatch):
    n, make, seen = grid(0, 5), Master.__init__, {}
    matrix = building.build(n, n.snapshots, SETTINGS).matrix

    def note(master, d, spec):
        make(master, d, spec)
        seen.setdefault(
            path, (len(d.recourses), len(spec.retained), spec.every_row, d.structure.is_aggregated)
        )

    monkeypatch.setattr(Master, "__init__", note)
    for path in PATHS:
        take(path)
        searched(auto, matrix)
    assert seen["full"] == (3, 3, True, False) and seen["retained"][:2] == (3, 3)
    assert seen["mixed"] == (3, 1, False, False)
    assert seen["cuts"] == (2, 0, False, True)


@pytest.mark.slow
def test_where_relaxed_directions_are_wrong(take, caplog):
    violated = 0
    for seed in range(100, 104):
        n = grid(seed)
        n.lines["tcsc_cost"] = 100.0
        matrix, optimum = assert_every_path_is_exact(n, SETTINGS, take, caplog)
        relaxed = replace(matrix.problem, integer=matrix.problem.integer & ~matrix.annotations.direction)
        state = SolveState(mip_gap=GAP)
        state.run(lambda: direct.solve(relaxed, matrix.annotations, state, None))  # noqa: B023
        violated += state.objective < optimum * (1 - 1e-4)
        if violated > 1:
            break
    assert violated


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["facets", "fbsmi", "tnep"])
def test_other_formulations(formulation, take, caplog):
    assert_every_path_is_exact(grid(1), replace(SETTINGS, formulation=formulation), take, caplog)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [20, *thorough(21)])
def test_storage_that_couples_snapshots(seed, take, caplog):
    n = grid(seed, 5)
    n.add(
        "StorageUnit",
        "battery",
        bus="b1",
        p_nom_extendable=True,
        capital_cost=40,
        max_hours=4,
        cyclic_state_of_charge=True,
    )
    assert_every_path_is_exact(n, SETTINGS, take, caplog)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [30, *thorough(31)])
def test_constraints_of_the_user(seed, take, caplog):
    def hook(n, snapshots):
        m, costliest = n.model, n.lines["tcsc_cost"].nlargest(2).index.rename("name")
        m.add_constraints(m["Line-tcsc"].sel(name=costliest).sum() >= 1, name="one-costly-device")
        m.add_constraints(m["Line-upgrade"].sum() <= 3, name="few-outages")
        m.add_constraints(m["Generator-p"].sel(name="g0", snapshot=[0, 1]).sum() <= 150, name="fuel")

    assert_every_path_is_exact(grid(seed), SETTINGS, take, caplog, hook)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [40, *thorough(41)])
def test_budget_sized_generators_and_ssscs(seed, take, caplog):
    n = grid(seed)
    n.add("Generator", "peaker", bus="b3", p_nom_extendable=True, capital_cost=300, marginal_cost=70)
    n.lines["sssc_allowed"] = 1.0 * (np.arange(len(n.lines)) < 2)
    assert_every_path_is_exact(n, replace(SETTINGS, budget=1500, max_devices=2), take, caplog)


def test_blocks_that_are_infeasible_without_investment(take, caplog):
    settings = replace(SETTINGS, imbalance_cost=None, upgrade_step_mw=80)
    n = grid(3)
    n.generators["p_nom"] *= 3
    n.lines["upgrade_max_steps"] = 3.0
    matrix, _ = assert_every_path_is_exact(n, settings, take, caplog)
    nothing = matrix.problem.fixed(matrix.annotations.first_stage, 0)
    with pytest.raises(InfeasibleError):
        state = SolveState()
        state.run(lambda: direct.solve(nothing, matrix.annotations, state, None))


@pytest.mark.parametrize("path", PATHS)
def test_an_infeasible_problem_is_reported(path, take):
    take(path)
    n = grid(0)
    n.lines["s_nom"] = 1.0
    n.lines["upgrade_step_mw"] = 1.0
    with pytest.raises(InfeasibleError):
        optimize(n, replace(SETTINGS, imbalance_cost=None))


@pytest.mark.slow
@pytest.mark.parametrize("seed, imbalance_cost", [(51, None), *thorough((50, 2000.0), (52, None))])
def test_new_circuits(seed, imbalance_cost, take, caplog):
    n, rng = grid(seed, 2), np.random.default_rng(seed)
    n.generators["p_nom"] *= 3
    for line in n.lines.index[:6]:
        ends, price = n.lines.loc[line, ["bus0", "bus1", "x"]].to_dict(), rng.uniform(100, 900)
        for copy in "ab":
            idle = {"upgrade_max_steps": 0.0, "tcsc_allowed": 0.0}
            n.add("Line", f"{line} {copy}", **ends, **idle, s_nom=90, length=10, build_cost=price)
    n.lines["upgrade_max_steps"] = np.where(n.lines["build_cost"].isna(), 3.0, 0.0)
    settings = replace(SETTINGS, imbalance_cost=imbalance_cost, upgrade_step_mw=80, upgrade_cost_per_mw=12)
    assert_every_path_is_exact(n, settings, take, caplog)
    assert (optimize(n, settings).investments["kind"] == "build").any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, *thorough(6)])
def test_commitment(seed, take, caplog):
    n = grid(seed, 5)
    n.generators.loc["g1", ["committable", "p_min_pu", "start_up_cost", "stand_by_cost"]] = (
        True,
        0.3,
        500.0,
        200.0,
    )
    assert_every_path_is_exact(n, SETTINGS, take, caplog)
