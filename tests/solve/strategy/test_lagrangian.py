"""Periods solved apart: their bounds hold for the full problem, also where the linking rows bind."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from tests import grids
from tests.grids import SETTINGS
from tests.marks import thorough
from tests.solve.strategy.test_auto import GAP, assert_every_path_is_exact, grid, searched
from tnep_pp.planning.model import building
from tnep_pp.solve.benders.decomposition import decomposed
from tnep_pp.solve.benders.first_stage import FirstStage
from tnep_pp.solve.presolve.blocks import split
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.strategy import auto, direct, lagrangian
from tnep_pp.solve.strategy.root import solve_root

PERIODS = {"multi_investment_periods": True}
RISING, FALLING = (0.8, 1.0, 1.2), (0.7, 1.3, 0.9)


def with_symmetry(seed, growth):
    n = grid(seed, tcscs=3)
    offered = n.lines.index[n.lines.upgrade_max_steps > 0][0]
    columns = ["bus0", "bus1", "x", "s_nom", "upgrade_max_steps", "tcsc_allowed", "tcsc_cost"]
    n.add("Line", "copy", **n.lines.loc[offered, columns])
    return grids.over_periods(n, growth)


def matrix_of(n, settings=SETTINGS):
    return building.build(n, n.snapshots, settings, options=PERIODS).matrix


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "growth", "budget"),
    [(0, RISING, None), (2, FALLING, 9000), *thorough((1, FALLING, None), (3, RISING, 9000))],
)
def test_their_bound_lies_between_the_relaxation_and_the_optimum(seed, growth, budget, take, caplog):
    take("mixed")
    matrix, state = (
        matrix_of(with_symmetry(seed, growth), replace(SETTINGS, budget=budget)),
        SolveState(mip_gap=GAP),
    )
    assert matrix.annotations.orbits
    optimum = searched(direct, matrix).objective
    caplog.set_level(logging.DEBUG, "tnep_pp.solve.strategy.lagrangian")
    with decomposed(matrix.problem, matrix.annotations, state) as d:
        root = solve_root(d, matrix.annotations)
        lagrangian.solve_parts(root, matrix.annotations, auto.solve)
    assert "Lagrangian part 2" in caplog.text
    assert direct.relaxation_bound(matrix.problem, None) < state.bound <= optimum * (1 + 1e-7)
    assert state.objective >= optimum * (1 - 2 * GAP)
    assert matrix.problem.excess(state.incumbent.x).max() < 1e-5


@pytest.mark.slow
def test_every_path_proves_the_optimum_over_periods(take, caplog):
    n = with_symmetry(4, FALLING)
    assert_every_path_is_exact(n, SETTINGS, take, caplog, options=PERIODS)


@pytest.mark.slow
def test_islands_are_lagrangian_parts_too(take, caplog):
    n = grids.join({seed: grids.island(seed, tcscs=3, upgrades=4) for seed in (1, 2)})
    assert_every_path_is_exact(n, SETTINGS, take, caplog)
    assert "Lagrangian part 1" in caplog.text


def test_a_change_in_one_period_carries_over_to_those_that_need_it():
    n = grids.over_periods(grids.random_grid(0, tcscs=0, upgrades=1))
    built = building.build(n, n.snapshots, replace(SETTINGS, formulation="tnep"), options=PERIODS)
    matrix, labels = built.matrix, built.grid.units["upgrade"]
    structure = split(matrix.problem, matrix.annotations.first_stage, matrix.annotations.auxiliary)
    first_stage = FirstStage(matrix.problem, matrix.annotations, structure)
    by_period = np.searchsorted(structure.y_columns, matrix.columns(labels[labels >= 0]))
    y = np.zeros(len(structure.y_columns))
    y[by_period] = 1, 2, 0
    assert first_stage.round_up_precedences(y)[by_period].tolist() == [1, 2, 2]
    y[by_period] = 2, 1, 2
    assert first_stage.round_down_precedences(y)[by_period].tolist() == [1, 1, 2]
