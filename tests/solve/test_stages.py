"""Periods planned apart: their bounds hold for the whole, also where the ties between them bind."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from tests import grids
from tests.grids import SETTINGS
from tests.marks import thorough
from tests.solve.test_accelerated import GAP, assert_every_path_is_exact, grid, searched, take
from tnep_pp.planning.model import building
from tnep_pp.solve.benders.decomposition import decomposed
from tnep_pp.solve.benders.first_stage import Plans
from tnep_pp.solve.presolve.blocks import split
from tnep_pp.solve.state import Search
from tnep_pp.solve.strategy import auto as accelerated
from tnep_pp.solve.strategy import direct
from tnep_pp.solve.strategy import lagrangian as stages
from tnep_pp.solve.strategy import root as ladder

PERIODS = {"multi_investment_periods": True}
RISING, FALLING = (0.8, 1.0, 1.2), (0.7, 1.3, 0.9)


def with_twins(seed, growth):
    n = grid(seed, tcscs=3)
    offered = n.lines.index[n.lines.upgrade_max_steps > 0][0]
    columns = ["bus0", "bus1", "x", "s_nom", "upgrade_max_steps", "tcsc_allowed", "tcsc_cost"]
    n.add("Line", "twin", **n.lines.loc[offered, columns])
    return grids.over_periods(n, growth)


def matrix_of(n, settings=SETTINGS):
    return building.build(n, n.snapshots, settings, options=PERIODS).matrix


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "growth", "budget"),
    [(0, RISING, None), (2, FALLING, 9000), *thorough((1, FALLING, None), (3, RISING, 9000))],
)
def test_their_bound_lies_between_the_relaxation_and_the_optimum(seed, growth, budget, monkeypatch, caplog):
    take("mixed", monkeypatch)
    matrix, search = (
        matrix_of(with_twins(seed, growth), replace(SETTINGS, budget=budget)),
        Search(mip_gap=GAP),
    )
    assert matrix.roles.twins
    optimum = searched(direct, matrix).objective
    caplog.set_level(logging.DEBUG, "tnep_pp.solve.strategy.lagrangian")
    with decomposed(matrix.problem, matrix.roles, search) as d:
        top = ladder.ascend(d, matrix.roles)
        stages.plan_apart(top, matrix.roles, accelerated.solve)
    assert "Stage 2" in caplog.text
    assert direct.relaxation_bound(matrix.problem, None) < search.bound <= optimum * (1 + 1e-7)
    assert search.objective >= optimum * (1 - 2 * GAP)
    assert matrix.problem.excess(search.best.x).max() < 1e-5


@pytest.mark.slow
def test_every_path_proves_the_optimum_over_periods(monkeypatch, caplog):
    n = with_twins(4, FALLING)
    assert_every_path_is_exact(n, SETTINGS, monkeypatch, caplog, options=PERIODS)


@pytest.mark.slow
def test_islands_are_stages_too(monkeypatch, caplog):
    n = grids.join({seed: grids.island(seed, tcscs=3, upgrades=4) for seed in (1, 2)})
    assert_every_path_is_exact(n, SETTINGS, monkeypatch, caplog)
    assert "Stage 1" in caplog.text


def test_a_change_in_one_period_carries_over_to_those_that_need_it():
    n = grids.over_periods(grids.random_grid(0, tcscs=0, upgrades=1))
    built = building.build(n, n.snapshots, replace(SETTINGS, formulation="tnep"), options=PERIODS)
    matrix, labels = built.matrix, built.grid.units["upgrade"]
    parts = split(matrix.problem, matrix.roles.shared, matrix.roles.helper)
    space = Plans(matrix.problem, matrix.roles, parts)
    by_period = np.searchsorted(parts.shared, matrix.columns(labels[labels >= 0]))
    y = np.zeros(len(parts.shared))
    y[by_period] = 1, 2, 0
    assert space.with_needs(y)[by_period].tolist() == [1, 2, 2]
    y[by_period] = 2, 1, 2
    assert space.without_needy(y)[by_period].tolist() == [1, 1, 2]
