"""The compact linear programme of a block against the block in full."""

from dataclasses import replace

import numpy as np
import pytest

from tests.grids import SETTINGS
from tests.solve.test_accelerated import grid
from tnep_pp.planning.model import building
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.benders.first_stage import Plans
from tnep_pp.solve.presolve.blocks import split
from tnep_pp.solve.state import Search
from tnep_pp.solve.subproblems.lazy_lp import CompactSolver


def dual_value(problem, duals):
    """The Lagrangian bound of these prices. It is infinite unless they are feasible."""
    reduced = problem.cost - duals @ problem.matrix
    pairs = (reduced, problem.lower, problem.upper), (duals, problem.row_lower, problem.row_upper)
    return sum(np.where(p > 0, low, high)[abs(p) > 1e-8] @ p[abs(p) > 1e-8] for p, low, high in pairs)


@pytest.mark.quick
@pytest.mark.parametrize("formulation", ["corridor", "facets", "fbsmi"])
def test_its_solution_and_prices_are_those_of_the_whole_block(formulation):
    n, rng = grid(0), np.random.default_rng(0)
    n.lines["sssc_allowed"] = 1.0 * (np.arange(len(n.lines)) < 2)
    settings = replace(SETTINGS, formulation=formulation, max_angle_deg=6)
    matrix = building.build(n, n.snapshots, settings).matrix
    parts = split(matrix.problem, matrix.roles.shared, matrix.roles.helper)
    space = Plans(matrix.problem, matrix.roles, parts)
    whole = CompactSolver.for_whole(matrix.problem, matrix.roles, Search())
    solvers = [CompactSolver(block, Search()) for block in parts.blocks]
    for number in range(12):
        y = (
            space.problem.upper.clip(0, 3)
            * rng.random(len(parts.shared))
            * (rng.random(len(parts.shared)) < 0.4)
        )
        y = space.whole(y) if number % 2 else space.with_products(y)
        limited = replace(matrix.problem, upper=matrix.problem.upper.copy())
        limited.upper[parts.shared] = np.ceil(y)
        cases = [(solver, block.given(y)) for solver, block in zip(solvers, parts.blocks, strict=True)]
        for solver, problem in [*cases, (whole, limited)]:
            found, expected = solver.solve(problem), LinearSolver(Search()).solve(problem)
            assert found.objective == pytest.approx(expected.objective, rel=1e-7)
            assert problem.excess(found.x).max() < 1e-5
            assert dual_value(problem, found.duals) == pytest.approx(expected.objective, rel=1e-6)
