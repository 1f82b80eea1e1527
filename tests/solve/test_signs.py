import numpy as np
from scipy import sparse

from tnep_pp.solve.problem import Outcome, Problem
from tnep_pp.solve.signs import solve_signed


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
