"""Each heuristic alone, from a poor plan, finds something."""

from contextlib import contextmanager

import numpy as np
import pytest

from tests.grids import SETTINGS
from tests.solve.strategy.test_auto import GAP, grid
from tnep_pp.planning.model import building
from tnep_pp.solve.benders.decomposition import Point, decomposed
from tnep_pp.solve.heuristics import cut_seeding
from tnep_pp.solve.heuristics.iterated_local_search import IteratedLocalSearch
from tnep_pp.solve.heuristics.kernel_search import kernel_search
from tnep_pp.solve.heuristics.local_search import LocalSearch
from tnep_pp.solve.heuristics.neighbourhood import Neighbourhood
from tnep_pp.solve.heuristics.region_lns import RegionLns
from tnep_pp.solve.master.formulation import MasterSpec
from tnep_pp.solve.relaxation.benders_lp import BendersLp
from tnep_pp.solve.state import SolveState

SEED = 0


@pytest.fixture(scope="module")
def matrix():
    n = grid(SEED)
    return building.build(n, n.snapshots, SETTINGS).matrix


@contextmanager
def from_all_upgrades(matrix):
    """The decomposition, with a best plan that builds every upgrade and no device."""
    with decomposed(matrix.problem, matrix.annotations, SolveState(mip_gap=GAP)) as d:
        upgrades = d.y_problem.integer & ~d.first_stage.is_indicator
        d.evaluate(d.first_stage.completed(np.where(upgrades, d.y_problem.upper, d.y_problem.lower)))
        d.state.raise_bound(0.0)
        yield d


def everything(d):
    blocks, columns = set(range(len(d.recourses))), np.ones(len(d.y_problem.cost), bool)
    return MasterSpec(blocks, np.zeros_like(d.annotations.direction), columns)


def test_local_search_drops_spare_upgrades_and_adds_devices(matrix):
    with from_all_upgrades(matrix) as d:
        start = Point(d.incumbent_y, d.state.objective)
        end = LocalSearch(d, start, d.y_problem.integer, np.inf).run(d.tuning.pairs)
        assert d.state.objective == end.cost < 0.99 * start.cost
        assert (end.y < start.y).any() and end.y[d.first_stage.is_indicator].any()


def test_perturbation_leaves_a_local_optimum(matrix, take, monkeypatch):
    take("mixed")
    with from_all_upgrades(matrix) as d:
        upgrades = d.y_problem.integer & ~d.first_stage.is_indicator
        stuck = LocalSearch(d, Point(d.incumbent_y, d.state.objective), upgrades, np.inf).run(d.tuning.pairs)
        monkeypatch.setattr(LocalSearch, "run", lambda self, patience: self.at)
        iterations = iter(range(5))
        IteratedLocalSearch(BendersLp(d, np.ones(len(upgrades), bool))).run(
            np.inf, lambda: next(iterations, None) is None
        )
        assert d.state.objective < 0.99 * stuck.cost


@pytest.mark.parametrize(
    "heuristic",
    [
        lambda d: RegionLns(d, everything(d)).run(np.inf),
        lambda d: kernel_search(d, everything(d), np.inf),
    ],
    ids=["regions", "kernel"],
)
def test_a_search_by_the_integer_solver_finds_a_plan_with_devices(heuristic, matrix, monkeypatch):
    monkeypatch.setattr(LocalSearch, "run", lambda self, patience: self.at)
    with from_all_upgrades(matrix) as d:
        before = d.state.objective
        heuristic(d)
        assert d.state.objective < 0.99 * before and d.incumbent_y[d.first_stage.is_indicator].any()


def test_seeding_neighbours_leaves_fewer_neighbours_that_a_master_would_underestimate(matrix):
    with from_all_upgrades(matrix) as d:
        centre, cost = d.incumbent_y, d.state.objective
        moves = Neighbourhood(d, centre, d.y_problem.integer, use_heuristic_cuts=False)
        neighbours = [y for move in moves.singles(cost) if (y := moves.plan(move)) is not None]
        before = sum(map(d.lower_estimate, neighbours))
        cut_seeding.seed_neighbours(d, centre, np.inf)
        assert d.state.objective < cost and sum(map(d.lower_estimate, neighbours)) > before + 1e-3 * cost


def test_leave_one_out_learns_what_each_investment_is_worth(matrix):
    with from_all_upgrades(matrix) as d:
        best = d.incumbent_y
        without = [d.first_stage.completed(best - (np.arange(len(best)) == j)) for j in np.flatnonzero(best)]
        cut_seeding.seed_leave_one_out(d, best, list(range(len(d.recourses))), np.inf)
        estimates = [d.lower_estimate(y) for y in without]
        assert estimates == pytest.approx([d.separate(y)[0] for y in without], rel=1e-6)
    with from_all_upgrades(matrix) as d:
        assert sum(map(d.lower_estimate, without)) < sum(estimates) * (1 - 1e-4)
