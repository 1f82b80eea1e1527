"""Find the rows and bounds that make a problem infeasible."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.backends.highs import LinearSolver, solve_milp
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.tolerances import FEASIBILITY, MIP_FEASIBILITY


@dataclass(frozen=True)
class Conflict:
    #: By row, 0 for one that plays no part. For a linear conflict they are a Farkas certificate.
    multipliers: np.ndarray
    #: Otherwise only integer solutions cannot meet the rows, and those marked are the least violated set.
    is_linear: bool


def find_conflict(problem: Problem, state: SolveState) -> Conflict | None:
    """By the elastic programme, which minimises the violation of the rows. None if time runs out."""
    height, width = problem.matrix.shape
    slack, zeros = sparse.eye_array(height, format="csr"), np.zeros(2 * height)
    elastic = replace(
        problem,
        matrix=sparse.hstack([problem.matrix, slack, -slack], format="csr"),
        lower=np.append(problem.lower, zeros),
        upper=np.append(problem.upper, zeros + np.inf),
        cost=np.append(np.zeros(width), zeros + 1),
        integer=np.append(problem.integer, zeros > 0),
        offset=0.0,
    )
    result = LinearSolver(state).solve(elastic)
    if result.duals is None:
        return None
    if result.objective > FEASIBILITY:
        return Conflict(result.duals, True)
    x = solve_milp(MilpCall(elastic, 0.01), state).x
    return None if x is None else Conflict(1.0 * (problem.excess(x[:width]) > MIP_FEASIBILITY), False)
