"""Run a method on a model's matrix, and say how far its proof can be trusted."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from tnep_pp.errors import SolveError, TimeLimitError
from tnep_pp.plan import Status
from tnep_pp.planning.model.matrix import ModelMatrix
from tnep_pp.solve import tuning
from tnep_pp.solve.presolve.scaling import Attempt, Scale
from tnep_pp.solve.problem import Roles
from tnep_pp.solve.state import Search, Solution
from tnep_pp.solve.strategy import auto as accelerated
from tnep_pp.solve.strategy import direct
from tnep_pp.solve.subproblems.fixed_plan import operate

logger = logging.getLogger(__name__)

METHODS = {"auto": accelerated.solve, "direct": direct.solve}


def solve(
    matrix: ModelMatrix,
    search: Search,
    method: str,
    guess: np.ndarray | None = None,
    progress: Callable[[float, float, float], None] | None = None,
) -> tuple[Status, Solution]:
    """The best solution. Costs in it and in `search` are money once multiplied by `matrix.unit`.

    `guess` holds the investments of a plan to start from, and NaN elsewhere. If `progress` has a method
    `note_baseline`, that gets the cost of building nothing.
    """
    roles, given_bound = matrix.roles, search.bound

    def report() -> None:
        if progress is None:
            return
        if search.baseline is not None and hasattr(progress, "note_baseline"):
            progress.note_baseline(search.baseline * matrix.unit)
        best = search.objective
        progress(search.seconds, best * matrix.unit, min(search.bound, best) * matrix.unit)

    def run(attempt: Attempt, task: Callable[[], None]) -> None:
        try:
            search.run(task, report)
        except SolveError:
            # Numbers of very different sizes can defeat the solver. Only the next scale can tell.
            if attempt.next_scale is attempt.scale:
                raise
        search.nodes += attempt.search.nodes

    scale, is_careful = Scale(matrix.problem, matrix.problem), False
    for number in itertools.count(1):
        may_rescale = number < tuning.MOST_RESCALES
        scale = scale if may_rescale else scale.uncut()
        options = tuning.CAREFUL_OPTIONS.get(search.solver_name, {}) if is_careful else {}
        attempt = Attempt(
            scale, roles.shared, search, may_rescale, solver_options=options | search.solver_options
        )
        if is_careful:
            run(attempt, partial(direct.branch, scale.problem, roles, attempt.search))
        else:
            start = guess if search.best is None else None
            run(attempt, partial(METHODS[method], scale.problem, roles, attempt.search, start))
        if attempt.next_scale is not scale:
            scale = attempt.next_scale
            search.retract_bound(given_bound)
            logger.debug("Starting again with a unit of money of %g", scale.unit * matrix.unit)
            continue
        search.ran_out = attempt.search.remaining == 0 and not attempt.search.proven
        _price(scale, roles, search)
        search.ran_out |= search.remaining == 0
        if is_careful or search.goal == "plan" or search.ran_out or _is_proven(search):
            break
        logger.debug("Bound %.10g, plan %.10g: solving again with care", search.bound, search.objective)
        search.retract_bound(given_bound if _is_passed(search) else search.bound)
        is_careful = True
    return _conclusion(search, given_bound)


def _is_passed(search: Search) -> bool:
    """Whether the bound is above the best plan's cost, which shows that it is wrong."""
    return search.bound > search.objective + tuning.BOUND_NOISE * max(abs(search.objective), 1.0)


def _is_proven(search: Search) -> bool:
    """As `search.proven`, but for the rounding that a second solve of the same plan brings."""
    noise = tuning.BOUND_NOISE / 100 * abs(search.objective)
    return search.best is not None and search.bound + noise >= search.target and not _is_passed(search)


def _price(scale: Scale, roles: Roles, search: Search) -> None:
    """Operate the best plan once more with its integers whole. That gives its true cost, and the prices."""
    best = search.best
    if best is None or best.duals is not None:
        return
    left = None if search.time_limit is None else search.time_limit - search.reserved - search.seconds
    is_waiting = left is None and not search.interrupted
    seconds = None if is_waiting else max(0 if search.interrupted else left or 0, tuning.PRICING_SECONDS)
    pricing = Search(time_limit=seconds, threads=search.threads)
    found: list[tuple[Solution | None, float]] = []
    pricing.run(lambda: found.append(operate(scale.problem, roles, best.x, pricing)))
    search.interrupted |= pricing.interrupted
    if found and found[0][0] is not None:
        priced = scale.restored(found[0][0])
        # A price that was cut down can tempt this solve to a dispatch that is dearer in truth.
        is_tempted = priced.objective > found[0][0].objective * scale.unit + tuning.BOUND_NOISE * abs(
            priced.objective
        )
        search.best = best if is_tempted else priced


def _conclusion(search: Search, given_bound: float) -> tuple[Status, Solution]:
    if search.best is None:
        if search.interrupted:
            raise KeyboardInterrupt
        if search.ran_out:
            raise TimeLimitError(
                f"The time limit of {search.time_limit:g} s ran out before any plan was found"
            )
        raise SolveError("The solver stopped before any plan was found")
    if _is_proven(search):
        return "optimal", search.best
    if _is_passed(search):
        search.retract_bound(given_bound)
        return "unproven", search.best
    return (
        "interrupted" if search.interrupted else "time_limit" if search.ran_out else "unproven",
        search.best,
    )
