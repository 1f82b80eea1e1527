"""The lazy LP of a block against the block in full."""

from dataclasses import replace

import numpy as np
import pytest

from tests.grids import SETTINGS
from tests.solve.strategy.test_auto import grid
from tnep_pp.planning.model import building
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.benders.first_stage import FirstStage
from tnep_pp.solve.presolve.blocks import split
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.subproblems.lazy_lp import LazyLp


def dual_value(problem, duals):
    """The Lagrangian bound of these duals. It is infinite unless they are feasible."""
    reduced = problem.cost - duals @ problem.matrix
    pairs = (reduced, problem.lower, problem.upper), (duals, problem.row_lower, problem.row_upper)
    return sum(np.where(p > 0, low, high)[abs(p) > 1e-8] @ p[abs(p) > 1e-8] for p, low, high in pairs)


@pytest.mark.quick
@pytest.mark.parametrize("formulation", ["corridor", "facets", "fbsmi"])
def test_its_solution_and_duals_are_those_of_the_full_block(formulation):
    n, rng = grid(0), np.random.default_rng(0)
    n.lines["sssc_allowed"] = 1.0 * (np.arange(len(n.lines)) < 2)
    settings = replace(SETTINGS, formulation=formulation, max_angle_deg=6)
    matrix = building.build(n, n.snapshots, settings).matrix
    structure = split(matrix.problem, matrix.annotations.first_stage, matrix.annotations.auxiliary)
    first_stage = FirstStage(matrix.problem, matrix.annotations, structure)
    full = LazyLp.for_full(matrix.problem, matrix.annotations, SolveState())
    solvers = [LazyLp(block, SolveState()) for block in structure.blocks]
    for number in range(12):
        y = (
            first_stage.problem.upper.clip(0, 3)
            * rng.random(len(structure.y_columns))
            * (rng.random(len(structure.y_columns)) < 0.4)
        )
        y = first_stage.rounded(y) if number % 2 else first_stage.with_products(y)
        limited = replace(matrix.problem, upper=matrix.problem.upper.copy())
        limited.upper[structure.y_columns] = np.ceil(y)
        cases = [(solver, block.given(y)) for solver, block in zip(solvers, structure.blocks, strict=True)]
        for solver, problem in [*cases, (full, limited)]:
            found, expected = solver.solve(problem), LinearSolver(SolveState()).solve(problem)
            assert found.objective == pytest.approx(expected.objective, rel=1e-7)
            assert problem.excess(found.x).max() < 1e-5
            assert dual_value(problem, found.duals) == pytest.approx(expected.objective, rel=1e-6)
