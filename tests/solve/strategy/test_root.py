"""What holds before any proof: the first plan, the bound, and the searches that use the time left."""

from dataclasses import replace

import numpy as np
import pytest

from tests.grids import SETTINGS, random_grid
from tests.marks import thorough
from tests.solve.strategy.test_auto import GAP, grid, searched
from tnep_pp import optimize
from tnep_pp.planning.model import building
from tnep_pp.solve.benders.decomposition import decomposed
from tnep_pp.solve.branch_and_cut.best_bound import BestBoundTree
from tnep_pp.solve.presolve.partition import choose_partition
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.strategy import auto, bound_phase, direct
from tnep_pp.solve.strategy.root import solve_root
from tnep_pp.solve.subproblems.fixed_plan import in_threads


def grown(problem, cutoff, threads):
    """The bound of the best-bound tree. It never passes the cutoff, so only a loose one tests it."""
    state = SolveState(mip_gap=0)
    state.add_solution(Solution(np.zeros(len(problem.cost)), cutoff))
    tree = BestBoundTree(problem, state)
    in_threads(lambda i: tree.grow() if i else tree.start(), range(threads), threads)
    return state.bound


def masters_of_trees(monkeypatch):
    """A list that gains each problem on which the solve grows that tree."""
    masters = []

    def tree(problem, *arguments, **options):
        masters.append(problem)
        return BestBoundTree(problem, *arguments, **options)

    monkeypatch.setattr(bound_phase, "BestBoundTree", tree)
    return masters


def with_storage(seed):
    n = random_grid(seed, buses=7, snapshots=4, tcscs=6, upgrades=5)
    n.add("StorageUnit", "pumped", bus="b1", p_nom=30, max_hours=3, cyclic_state_of_charge=True)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("make", [grid, with_storage])
def test_the_first_plan_builds_nothing_and_is_the_baseline(make, method, take):
    class Progress:
        def __call__(self, seconds, cost, bound):
            pass

        def note_baseline(self, cost):
            self.baseline = cost

    take("mixed")
    n, progress = make(0), Progress()
    plan = optimize(n, SETTINGS, method=method, progress=progress)
    n.lines[["upgrade_max_steps", "tcsc_allowed"]] = 0.0
    nothing = optimize(n, SETTINGS).objective
    assert [plan.history["objective"].iloc[0], plan.baseline_cost, progress.baseline] == pytest.approx(
        [nothing] * 3
    )
    assert plan.objective < nothing


@pytest.mark.slow
@pytest.mark.parametrize("path, blocks", [("retained", 1), ("mixed", 4)])
@pytest.mark.parametrize("seed", [0, *thorough(1)])
def test_the_first_bound_is_the_linear_relaxations_also_across_storage(seed, path, blocks, take):
    take(path)
    n, state = with_storage(seed), SolveState(mip_gap=GAP)
    matrix = building.build(n, n.snapshots, SETTINGS).matrix
    relaxed = direct.relaxation_bound(matrix.problem, None)
    with decomposed(
        matrix.problem, choose_partition(matrix.problem, matrix.annotations, state.tuning), state
    ) as d:
        root = solve_root(d, matrix.annotations)
        assert len(d.recourses) == blocks
        assert relaxed * (1 - 2 * state.tuning.root_gap) <= state.bound <= relaxed * (1 + 1e-9)
        iterations = iter(range(10))
        root.ils.run(np.inf, stop=lambda: next(iterations, None) is None)
    assert state.bound <= relaxed * (1 + 1e-9)
    assert matrix.problem.excess(state.incumbent.x).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("seed, rows", [(0, 10**9), (2, 0), *thorough((1, 10**9))])
def test_the_bound_phase_gives_valid_bounds(seed, rows, take, monkeypatch):
    take("mixed", retained_rows=0, often=-1, out_of_reach=0, bound_phase_rows=rows)
    n, state = with_storage(seed), SolveState(mip_gap=GAP, time_limit=1e6, threads=2)
    matrix = building.build(n, n.snapshots, SETTINGS).matrix
    optimum = searched(direct, matrix).objective
    masters = masters_of_trees(monkeypatch)
    state.run(lambda: auto.solve(matrix.problem, matrix.annotations, state, None))
    assert state.proven and state.objective == pytest.approx(optimum, rel=3 * GAP)
    assert masters and all(grown(master, 1.01 * optimum, 2) <= optimum * (1 + 1e-7) for master in masters)


def test_a_budget_holds_in_the_rounded_plans(take):
    take("mixed")
    n, state = grid(0), SolveState()
    free = optimize(n, SETTINGS)
    matrix = building.build(n, n.snapshots, replace(SETTINGS, budget=free.investment_cost / 2)).matrix
    with decomposed(matrix.problem, matrix.annotations, state) as d:
        solve_root(d, matrix.annotations)
    assert state.objective < state.baseline
    assert matrix.problem.excess(state.incumbent.x).max() < 1e-5
