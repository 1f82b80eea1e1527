"""The best-bound tree and its cuts, against enumeration and the direct solve."""

from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse

from tests.grids import SETTINGS, with_candidate
from tests.marks import thorough
from tests.solve.strategy.test_auto import GAP, grid, searched
from tests.solve.strategy.test_root import grown, masters_of_trees, with_storage
from tnep_pp.planning.model import building
from tnep_pp.solve.branch_and_cut.gomory import gomory_cuts
from tnep_pp.solve.branch_and_cut.node_lp import NodeLp
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.strategy import auto, direct

STEPS, INTEGERS = 3, 4


def mixed(seed):
    """Integer steps and continuous columns, bounded, expensive or free, under rows of every kind."""
    rng, size = np.random.default_rng(seed), INTEGERS + 8
    matrix = rng.uniform(-1, 4, (6, size)) * (rng.random((6, size)) < 0.7)
    matrix[0, -1] = 1
    lower, upper = np.zeros(size), np.append(np.full(INTEGERS, STEPS - 1.0), rng.uniform(0.5, 2, 8))
    activity = matrix @ (upper * rng.uniform(0.3, 0.7, size))
    cost = rng.uniform(1, 5, size) * np.append(np.ones(INTEGERS), [3, 3, 3, 3, -1, 500, 5000, 0])
    lower[-1], upper[-3:] = -np.inf, np.inf
    rows = activity + np.array([[0, 0, 0, 0, -np.inf, -1], [0, np.inf, np.inf, np.inf, 1, 1]])
    return Problem(sparse.csr_array(matrix), *rows, lower, upper, cost, np.arange(size) < INTEGERS, 7.0)


def least(problem, cost, at_most=np.inf):
    """The least of that cost for each choice of the steps, among solutions that cost `at_most`."""
    rows = [
        optimize.LinearConstraint(problem.matrix, problem.row_lower, problem.row_upper),
        optimize.LinearConstraint(problem.cost, ub=at_most - problem.offset),
    ]
    for steps in product(range(STEPS), repeat=INTEGERS):
        fixed = problem.fixed(problem.integer, steps)
        found = optimize.milp(cost, constraints=rows, bounds=optimize.Bounds(fixed.lower, fixed.upper))
        if found.status == 0:
            yield found.fun


@pytest.mark.parametrize("seed", range(4))
def test_cuts_spare_every_integer_solution_within_the_room(seed):
    problem, state = mixed(seed), SolveState()
    costs = sorted(cost + problem.offset for cost in least(problem, problem.cost))
    cutoff, found = costs[4], []

    def cut():
        lp = NodeLp(problem, state)
        first = solution = lp.root()
        for _ in range(2):
            tableau_rows = lp.tableau_rows()
            found.append(cuts := gomory_cuts(tableau_rows, cutoff - solution.cost, state))
            assert (cuts.matrix @ tableau_rows.values[: len(problem.cost)] < cuts.lower).all()
            solution = lp.with_cuts(cuts)
        assert first.cost + 1e-6 < solution.cost <= costs[0] + 1e-6

    state.run(cut)
    for cuts in found:
        for row, needed in zip(cuts.matrix.toarray(), cuts.lower, strict=True):
            assert min(least(problem, row, cutoff)) >= needed - 1e-6


@pytest.mark.parametrize("threads", [1, 2])
def test_its_bound_rises_to_the_optimum_and_no_further(threads):
    for problem in map(mixed, range(10, 16)):
        optimum = min(least(problem, problem.cost)) + problem.offset
        for cutoff in (optimum, optimum + 5):
            assert optimum - 0.02 <= grown(problem, cutoff, threads) <= optimum + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("make", [grid, *thorough(with_storage, lambda seed: with_candidate(grid(seed)))])
def test_on_grids_it_ends_at_the_direct_solves_optimum(make):
    for n in map(make, (0, 2)):
        matrix = building.build(n, n.snapshots, SETTINGS).matrix
        optimum = searched(direct, matrix).objective
        assert optimum * (1 - 1e-3) <= grown(matrix.problem, 1.01 * optimum, 2) <= optimum * (1 + 1e-7)


@pytest.mark.slow
def test_cuts_come_first_where_they_may_prove_a_wide_gap(take, monkeypatch, caplog):
    take("mixed", cuts_reach=0)
    caplog.set_level("DEBUG", "tnep_pp.solve")
    n, masters = grid(3), masters_of_trees(monkeypatch)
    matrix = building.build(n, n.snapshots, SETTINGS).matrix
    optimum, state = searched(direct, matrix).objective, searched(auto, matrix)
    assert "Cut root" in caplog.text
    assert grown(masters[0], 1.01 * optimum, 2) <= optimum * (1 + 1e-7)
    assert state.proven and state.objective == pytest.approx(optimum, rel=3 * GAP)
