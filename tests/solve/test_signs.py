import numpy as np
import pytest
from scipy import sparse

from tests.grids import SETTINGS, random_grid
from tnep_pp.planning.model import building
from tnep_pp.solve.benders.first_stage import Plans
from tnep_pp.solve.presolve.blocks import split
from tnep_pp.solve.problem import Outcome, Problem
from tnep_pp.solve.state import Search
from tnep_pp.solve.subproblems.directions import ease_signs, solve_signed
from tnep_pp.solve.subproblems.lazy_lp import CompactSolver


def test_eased_signs_are_whole_and_hold_at_the_true_cost():
    n = random_grid(101, buses=7, snapshots=12, tcscs=4)
    matrix = building.build(n, n.snapshots, SETTINGS).matrix
    parts = split(matrix.problem, matrix.roles.shared, matrix.roles.helper)
    space = Plans(matrix.problem, matrix.roles, parts)
    y, costly, best = space.whole(space.problem.upper.clip(max=1)), 0, 0
    for block in parts.blocks:
        problem, signs = block.given(y), np.flatnonzero(matrix.roles.sign[block.columns])
        solve = CompactSolver(block, Search(), perturbed=False).solve
        eased, about = ease_signs(problem, signs, solve, block.helper)
        relaxed = solve(problem)
        exact = solve_signed(problem, relaxed, signs, solve, 10**6).objective
        assert problem.excess(eased.x).max() < 1e-6 and not (eased.x[signs] % 1).any()
        assert eased.objective == pytest.approx(problem.value(eased.x))
        assert eased.objective >= exact * (1 - 1e-9)
        assert about == pytest.approx(relaxed.objective, rel=1e-4)
        costly += exact > relaxed.objective * (1 + 1e-6)
        best += eased.objective < exact * (1 + 1e-6)
    assert costly and best > len(parts.blocks) / 2


def test_a_solvers_tolerance_on_a_fixed_sign_ends_the_search():
    # forward <= 10 sign, backward <= 10 (1 - sign)
    matrix = sparse.csr_array(np.array([[1.0, 0, -10], [0, 1, 10]]))
    rows = np.full(2, -np.inf), np.array([0.0, 10])
    problem = Problem(matrix, *rows, np.zeros(3), np.array([10.0, 10, 1]), np.zeros(3), np.arange(3) == 2)
    calls = []

    def sloppy(node):
        calls.append(node)
        assert len(calls) <= 2
        sign = node.lower[2]
        return Outcome("optimal", np.array([sign + 1e-5, 1 - sign + 1e-5, sign]), 2 - sign)

    relaxed = Outcome("optimal", np.array([3.0, 2, 0.5]), 0.0)
    best = solve_signed(problem, relaxed, np.array([2]), sloppy, patience=10)
    assert (best.status, best.objective, best.x[2]) == ("optimal", 1, 1)
