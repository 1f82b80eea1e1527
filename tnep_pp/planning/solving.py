"""Run a method on a model's matrix, and say why it ended."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tnep_pp.errors import SolveError
from tnep_pp.plan import Status
from tnep_pp.planning.matrix import ModelMatrix
from tnep_pp.solve import accelerated, direct
from tnep_pp.solve.operation import operate
from tnep_pp.solve.search import Search, Solution

METHODS = {"auto": accelerated.solve, "direct": direct.solve}
#: The least time allowed for the last re-solve, which gives the prices.
_PRICING_SECONDS = 2.0


def solve(
    matrix: ModelMatrix,
    search: Search,
    method: str,
    guess: np.ndarray | None = None,
    progress: Callable[[float, float, float], None] | None = None,
) -> tuple[Status, Solution]:
    """The best solution. Costs in it and in `search` are money once multiplied by `matrix.unit`.

    `guess` holds the investments of a plan to start from, and NaN elsewhere.
    """

    def report() -> None:
        if progress is not None:
            best = search.objective
            progress(search.seconds, best * matrix.unit, min(search.bound, best) * matrix.unit)

    search.run(lambda: METHODS[method](matrix.problem, matrix.roles, search, guess), report)
    return _conclude(matrix, search)


def _conclude(matrix: ModelMatrix, search: Search) -> tuple[Status, Solution]:
    """Why the search ended, and its best solution, with whole integers and prices."""
    solution = search.best
    if solution is None:
        if search.interrupted:
            raise KeyboardInterrupt
        limit = (
            "The solver stopped"
            if search.time_limit is None
            else f"The time limit of {search.time_limit:g} s ran out"
        )
        raise SolveError(f"{limit} before any plan was found")
    status: Status = "optimal" if search.proven else "interrupted" if search.interrupted else "time_limit"
    if solution.duals is None:
        seconds = (
            None
            if status == "optimal" and search.time_limit is None
            else max(search.remaining, _PRICING_SECONDS)
        )
        pricing = Search(time_limit=seconds, threads=search.threads)
        found: list[Solution | None] = []
        pricing.run(lambda: found.append(operate(matrix.problem, matrix.roles, solution.x, pricing)[0]))
        if found and found[0] is not None:
            return status, found[0]
    return status, solution
