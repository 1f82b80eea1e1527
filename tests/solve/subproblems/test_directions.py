import numpy as np
import pytest
from scipy import sparse

from tests.grids import SETTINGS, random_grid
from tnep_pp.planning.model import building
from tnep_pp.solve.benders.first_stage import FirstStage
from tnep_pp.solve.presolve.blocks import split
from tnep_pp.solve.problem import Problem, SolverResult
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.subproblems.directions import branch_on_directions, penalise_directions
from tnep_pp.solve.subproblems.lazy_lp import LazyLp
from tnep_pp.solve.tuning import Tuning


def test_penalised_directions_are_integer_and_hold_at_the_true_cost():
    n = random_grid(101, buses=7, snapshots=12, tcscs=4)
    matrix = building.build(n, n.snapshots, SETTINGS).matrix
    structure = split(matrix.problem, matrix.annotations.first_stage, matrix.annotations.auxiliary)
    first_stage = FirstStage(matrix.problem, matrix.annotations, structure)
    y, costly, best = first_stage.rounded(first_stage.problem.upper.clip(max=1)), 0, 0
    for block in structure.blocks:
        problem, directions = block.given(y), np.flatnonzero(matrix.annotations.direction[block.columns])
        solve = LazyLp(block, SolveState(), perturbed=False).solve
        penalised, about = penalise_directions(problem, directions, solve, block.auxiliary, Tuning())
        relaxed = solve(problem)
        exact = branch_on_directions(problem, relaxed, directions, solve, 10**6).objective
        assert problem.excess(penalised.x).max() < 1e-6 and not (penalised.x[directions] % 1).any()
        assert penalised.objective == pytest.approx(problem.value(penalised.x))
        assert penalised.objective >= exact * (1 - 1e-9)
        assert about == pytest.approx(relaxed.objective, rel=1e-4)
        costly += exact > relaxed.objective * (1 + 1e-6)
        best += penalised.objective < exact * (1 + 1e-6)
    assert costly and best > len(structure.blocks) / 2


def test_a_solvers_tolerance_on_a_fixed_direction_ends_the_search():
    # forward <= 10 direction, backward <= 10 (1 - direction)
    matrix = sparse.csr_array(np.array([[1.0, 0, -10], [0, 1, 10]]))
    rows = np.full(2, -np.inf), np.array([0.0, 10])
    problem = Problem(matrix, *rows, np.zeros(3), np.array([10.0, 10, 1]), np.zeros(3), np.arange(3) == 2)
    calls = []

    def sloppy(node):
        calls.append(node)
        assert len(calls) <= 2
        direction = node.lower[2]
        return SolverResult(
            "optimal", np.array([direction + 1e-5, 1 - direction + 1e-5, direction]), 2 - direction
        )

    relaxed = SolverResult("optimal", np.array([3.0, 2, 0.5]), 0.0)
    best = branch_on_directions(problem, relaxed, np.array([2]), sloppy, patience=10)
    assert (best.status, best.objective, best.x[2]) == ("optimal", 1, 1)
