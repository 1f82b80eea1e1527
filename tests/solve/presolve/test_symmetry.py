"""Ordering identical circuits must keep an optimum, and must be dropped where anything tells them apart."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from tests import grids, oracle
from tests.grids import SETTINGS
from tests.marks import thorough
from tests.solve.strategy.test_auto import assert_every_path_is_exact
from tnep_pp import optimize
from tnep_pp.planning.model import building
from tnep_pp.solve.presolve.symmetry import symmetry_rows
from tnep_pp.solve.problem import Problem

ORBIT = ["ab", "ab2"]


def double(n, line, copies=1):
    """Split a line into equal circuits that together act like it."""
    n.lines.loc[line, "x"] *= copies + 1
    n.lines.loc[line, "s_nom"] /= copies + 1
    data = n.lines.loc[line, ["bus0", "bus1", "x", "s_nom", "tcsc_allowed", "upgrade_max_steps"]]
    n.add("Line", [f"{line}{i + 2}" for i in range(copies)], **data)
    return n


def triangle():
    n = double(grids.triangle(), "ab")
    n.lines.loc[ORBIT, "s_nom"] = 90.0
    return n


def orbits_of(n, hook=None, settings=SETTINGS):
    return building.build(n, n.snapshots, settings, hook).matrix.annotations.orbits


@pytest.mark.parametrize("spans", [(3,), (1, 2), (1, 1, 2)])
def test_the_rows_keep_exactly_one_of_the_plans_that_are_swaps_of_each_other(spans):
    upper = np.tile(spans, 3).astype(float)
    columns = np.arange(len(upper)).reshape(3, -1)
    nothing = np.zeros(0)
    y_problem = Problem(
        sparse.csr_array((0, len(upper))), nothing, nothing, 0 * upper, upper, upper, upper > 0
    )
    every = np.array(list(product(*(range(int(most) + 1) for most in upper))))
    favoured = every[np.random.default_rng(0).integers(len(every))]
    rows = symmetry_rows([columns], y_problem, favoured + 0.5 * (np.arange(len(upper)) % 2))

    def unordered(some):
        return sorted(tuple(sorted(map(tuple, y[columns]))) for y in some)

    assert unordered(every[(rows @ every.T >= 0).all(axis=0)]) == sorted(set(unordered(every)))
    assert (rows @ favoured >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, *thorough(2, 3)])
def test_grids_with_symmetric_circuits_equal_the_direct_solve(seed, take, caplog):
    n = grids.random_grid(seed, tcscs=7, upgrades=7)
    double(double(n, "l0"), "l5", copies=2)
    matrix, _ = assert_every_path_is_exact(n, SETTINGS, take, caplog)
    assert sorted(columns.shape for columns in matrix.annotations.orbits) == [(2, 2), (3, 2)]


def test_identical_candidate_circuits_equal_enumeration():
    n = grids.triangle()
    n.add("Line", ["p", "q", "r"], bus0="a", bus1="c", x=30.0, s_nom=20, build_cost=900.0)
    n.lines["tcsc_allowed"] = [0.0, 0, 0, 1, 1, 1]
    n.lines["upgrade_max_steps"] = 0.0
    best = oracle.solve(n, SETTINGS)
    assert [columns.shape for columns in orbits_of(n.copy())] == [(3, 2)]
    assert "build" in best.kinds()
    assert optimize(n, SETTINGS, mip_gap=0).objective == pytest.approx(best.objective)


@pytest.mark.slow
@pytest.mark.parametrize(
    "column, value",
    [
        ("x", 21.0),
        ("s_nom", 91.0),
        ("s_max_pu", 0.9),
        ("v_ang_max", 5.0),
        ("tcsc_cost", 1.0),
        ("tcsc_dx_min", -0.3),
        ("tcsc_forced", 1.0),
        ("upgrade_max_steps", 1.0),
        ("build_cost", 5.0),
    ],
)
def test_any_difference_in_the_data_parts_symmetric_circuits(column, value):
    n = triangle()
    n.lines.loc["ab2", column] = value
    assert not orbits_of(n)


def test_a_difference_in_one_snapshot_parts_symmetric_circuits():
    n = triangle()
    n.lines_t.s_max_pu["ab2"] = [1.0, 0.9]
    assert not orbits_of(n)


def one(m, variable, line):
    return m[f"Line-{variable}"].sel(name=line, drop=True)


def ban(m, line):
    m.add_constraints(one(m, "tcsc", line) <= 0, name="ban")


def bound(m, line):
    m["Line-tcsc"].upper = m["Line-tcsc"].upper.where(m["Line-tcsc"].coords["name"] != line, 0)


def surcharge(m, line):
    m.add_objective(m.objective.expression + 1e6 * one(m, "tcsc", line), overwrite=True)


def cap_flow(m, line):
    m.add_constraints(one(m, "s", line) <= 20, name="cap")


def cap_auxiliary(m, line):
    branch = {"ab": 0, "ab2": 3}[line]
    m.add_constraints(m["facts-boosted_forward"].sel(branch=branch, drop=True) <= 0, name="cap")


def edit_rating(m, line):
    rows = m.constraints["facts-plain-rating"]
    rows.rhs = rows.rhs.where(rows.rhs.coords["branch"] != {"ab": 0, "ab2": 3}[line], 10)


@pytest.mark.slow
@pytest.mark.parametrize("line", ORBIT)
@pytest.mark.parametrize("change", [ban, bound, surcharge, cap_flow, cap_auxiliary, edit_rating])
def test_a_hook_that_singles_out_one_symmetric_circuit_parts_them(change, line):
    assert not orbits_of(triangle(), lambda n, snapshots: change(n.model, line))


def test_a_hook_that_treats_symmetric_circuits_alike_keeps_them():
    def hook(n, snapshots):
        m = n.model
        m.add_constraints(m["Line-tcsc"].sum() <= 1, name="one-device")
        m.add_constraints(m["Line-s"].sel(name=pd.Index(ORBIT, name="name")).sum("name") <= 150, name="path")
        m.add_constraints(m["Generator-p"].sel(name="dear").sum() <= 500, name="fuel")

    assert len(orbits_of(triangle())) == len(orbits_of(triangle(), hook)) == 1


@pytest.mark.parametrize("line", ORBIT)
def test_the_device_goes_to_the_symmetric_circuit_that_a_hook_leaves_open(line):
    settings = replace(SETTINGS, upgrade_cost_per_mw=1e4)
    plan = optimize(triangle(), settings, extra_functionality=lambda n, _: ban(n.model, line), mip_gap=0)
    assert set(grids.built(plan)) == {("tcsc", other) for other in ORBIT if other != line}
