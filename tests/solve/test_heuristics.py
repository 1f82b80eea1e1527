"""Each heuristic alone, from a poor plan, finds something."""

from contextlib import contextmanager

import numpy as np
import pytest

from tests.grids import SETTINGS
from tests.solve.test_accelerated import GAP, grid, take
from tnep_pp.planning.model import building
from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Point, decomposed
from tnep_pp.solve.heuristics import cut_seeding as probing
from tnep_pp.solve.heuristics import kernel_search as core
from tnep_pp.solve.heuristics.iterated_local_search import Shaker
from tnep_pp.solve.heuristics.local_search import Climb
from tnep_pp.solve.heuristics.neighbourhood import Moves
from tnep_pp.solve.heuristics.region_lns import Regions
from tnep_pp.solve.master.formulation import Detail
from tnep_pp.solve.relaxation.benders_lp import CutModel
from tnep_pp.solve.state import Search

SEED = 0


@pytest.fixture(scope="module")
def matrix():
    n = grid(SEED)
    return building.build(n, n.snapshots, SETTINGS).matrix


@contextmanager
def from_all_upgrades(matrix):
    """The decomposition, with a best plan that builds every upgrade and no device."""
    with decomposed(matrix.problem, matrix.roles, Search(mip_gap=GAP)) as d:
        upgrades = d.plans.integer & ~d.space.switched
        d.try_plan(d.space.completed(np.where(upgrades, d.plans.upper, d.plans.lower)))
        d.search.raise_bound(0.0)
        yield d


def everything(d):
    blocks, columns = set(range(len(d.recourses))), np.ones(len(d.plans.cost), bool)
    return Detail(blocks, np.zeros_like(d.roles.sign), columns)


def test_local_search_drops_spare_upgrades_and_adds_devices(matrix):
    with from_all_upgrades(matrix) as d:
        start = Point(d.best_plan, d.search.objective)
        end = Climb(d, start, d.plans.integer, np.inf).run(tuning.PAIRS)
        assert d.search.objective == end.cost < 0.99 * start.cost
        assert (end.y < start.y).any() and end.y[d.space.switched].any()


def test_shaking_leaves_a_local_optimum(matrix, monkeypatch):
    take("mixed", monkeypatch)
    with from_all_upgrades(matrix) as d:
        upgrades = d.plans.integer & ~d.space.switched
        stuck = Climb(d, Point(d.best_plan, d.search.objective), upgrades, np.inf).run(tuning.PAIRS)
        monkeypatch.setattr(Climb, "run", lambda climb, patience: climb.at)
        shakes = iter(range(5))
        Shaker(CutModel(d, np.ones(len(upgrades), bool))).run(np.inf, lambda: next(shakes, None) is None)
        assert d.search.objective < 0.99 * stuck.cost


@pytest.mark.parametrize(
    "search",
    [
        lambda d: Regions(d, everything(d)).search(np.inf),
        lambda d: core.search_core(d, everything(d), np.inf),
    ],
    ids=["regions", "core"],
)
def test_a_search_by_the_integer_solver_finds_a_plan_with_devices(search, matrix, monkeypatch):
    monkeypatch.setattr(Climb, "run", lambda climb, patience: climb.at)
    with from_all_upgrades(matrix) as d:
        before = d.search.objective
        search(d)
        assert d.search.objective < 0.99 * before and d.best_plan[d.space.switched].any()


def test_exposing_leaves_fewer_neighbours_that_would_mislead_a_master(matrix):
    with from_all_upgrades(matrix) as d:
        centre, cost = d.best_plan, d.search.objective
        moves = Moves(d, centre, d.plans.integer, guided=False)
        plans = [y for move in moves.singles(cost) if (y := moves.plan(move)) is not None]
        before = sum(map(d.estimate, plans))
        probing.expose(d, centre, np.inf)
        assert d.search.objective < cost and sum(map(d.estimate, plans)) > before + 1e-3 * cost


def test_probing_learns_what_each_investment_is_worth(matrix):
    with from_all_upgrades(matrix) as d:
        best = d.best_plan
        without = [d.space.completed(best - (np.arange(len(best)) == j)) for j in np.flatnonzero(best)]
        probing.probe(d, best, list(range(len(d.recourses))), np.inf)
        estimates = [d.estimate(y) for y in without]
        assert estimates == pytest.approx([d.learn(y)[0] for y in without], rel=1e-6)
    with from_all_upgrades(matrix) as d:
        assert sum(map(d.estimate, without)) < sum(estimates) * (1 - 1e-4)
