"""What holds before any proof: the first plan, the bound, and the searches that use the time left."""

from dataclasses import replace

import numpy as np
import pytest

from tests.grids import SETTINGS, random_grid
from tests.solve.test_accelerated import GAP, grid, searched, take
from tnep_pp import optimize
from tnep_pp.planning.model import building
from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import decomposed
from tnep_pp.solve.branch_and_cut.best_bound import BestFirst
from tnep_pp.solve.presolve.partition import arranged
from tnep_pp.solve.state import Search, Solution
from tnep_pp.solve.strategy import auto as accelerated
from tnep_pp.solve.strategy import bound_phase as reserve
from tnep_pp.solve.strategy import direct
from tnep_pp.solve.strategy import root as ladder
from tnep_pp.solve.subproblems.fixed_plan import in_threads


def grown(problem, cutoff, threads):
    """The bound of the best-bound tree. It never passes the cutoff, so only a loose one tests it."""
    search = Search(mip_gap=0)
    search.offer(Solution(np.zeros(len(problem.cost)), cutoff))
    tree = BestFirst(problem, search)
    in_threads(lambda i: tree.grow() if i else tree.start(), range(threads), threads)
    return search.bound


def masters_of_trees(monkeypatch):
    """A list that gains each problem on which the solve grows that tree."""
    masters = []

    def tree(problem, *arguments, **options):
        masters.append(problem)
        return BestFirst(problem, *arguments, **options)

    monkeypatch.setattr(reserve, "BestFirst", tree)
    return masters


def with_storage(seed):
    n = random_grid(seed, buses=7, snapshots=4, tcscs=6, upgrades=5)
    n.add("StorageUnit", "pumped", bus="b1", p_nom=30, max_hours=3, cyclic_state_of_charge=True)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("make", [grid, with_storage])
def test_the_first_plan_builds_nothing_and_is_the_baseline(make, method, monkeypatch):
    class Progress:
        def __call__(self, seconds, cost, bound):
            pass

        def note_baseline(self, cost):
            self.baseline = cost

    take("mixed", monkeypatch)
    n, progress = make(0), Progress()
    plan = optimize(n, SETTINGS, method=method, progress=progress)
    n.lines[["upgrade_max_steps", "tcsc_allowed"]] = 0.0
    nothing = optimize(n, SETTINGS).objective
    assert [plan.history["objective"].iloc[0], plan.baseline_cost, progress.baseline] == pytest.approx(
        [nothing] * 3
    )
    assert plan.objective < nothing


@pytest.mark.slow
@pytest.mark.parametrize("path, blocks", [("explicit", 1), ("mixed", 4)])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_first_bound_is_the_linear_relaxations_also_across_storage(seed, path, blocks, monkeypatch):
    take(path, monkeypatch)
    n, search = with_storage(seed), Search(mip_gap=GAP)
    matrix = building.build(n, n.snapshots, SETTINGS).matrix
    relaxed = direct.relaxation_bound(matrix.problem, None)
    with decomposed(matrix.problem, arranged(matrix.problem, matrix.roles), search) as d:
        top = ladder.ascend(d, matrix.roles)
        assert len(d.recourses) == blocks
        assert relaxed * (1 - 2 * tuning.ROOT_GAP) <= search.bound <= relaxed * (1 + 1e-9)
        shakes = iter(range(10))
        top.shaker.run(np.inf, stop=lambda: next(shakes, None) is None)
    assert search.bound <= relaxed * (1 + 1e-9)
    assert matrix.problem.excess(search.best.x).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("seed, rows", [(0, 10**9), (1, 10**9), (2, 0)])
def test_the_solver_in_reserve_gives_valid_bounds(seed, rows, monkeypatch):
    take("mixed", monkeypatch)
    for name, value in {"EXPLICIT_ROWS": 0, "OFTEN": -1, "OUT_OF_REACH": 0, "RESERVE_ROWS": rows}.items():
        monkeypatch.setattr(tuning, name, value)
    n, search = with_storage(seed), Search(mip_gap=GAP, time_limit=1e6, threads=2)
    matrix = building.build(n, n.snapshots, SETTINGS).matrix
    optimum = searched(direct, matrix).objective
    masters = masters_of_trees(monkeypatch)
    search.run(lambda: accelerated.solve(matrix.problem, matrix.roles, search, None))
    assert search.proven and search.objective == pytest.approx(optimum, rel=3 * GAP)
    assert masters and all(grown(master, 1.01 * optimum, 2) <= optimum * (1 + 1e-7) for master in masters)


def test_a_budget_holds_in_the_rounded_plans(monkeypatch):
    take("mixed", monkeypatch)
    n, search = grid(0), Search()
    free = optimize(n, SETTINGS)
    matrix = building.build(n, n.snapshots, replace(SETTINGS, budget=free.investment_cost / 2)).matrix
    with decomposed(matrix.problem, matrix.roles, search) as d:
        ladder.ascend(d, matrix.roles)
    assert search.objective < search.baseline
    assert matrix.problem.excess(search.best.x).max() < 1e-5
