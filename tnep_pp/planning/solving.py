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
from tnep_pp.solve.presolve.scaling import Scale, ScaledRun
from tnep_pp.solve.problem import Annotations
from tnep_pp.solve.state import Solution, SolveState
from tnep_pp.solve.strategy import auto, direct
from tnep_pp.solve.subproblems.fixed_plan import solve_fixed
from tnep_pp.solve.tolerances import BOUND_NOISE, CAREFUL_OPTIONS, MOST_RESCALES

logger = logging.getLogger(__name__)

METHODS = {"auto": auto.solve, "direct": direct.solve}


def solve(
    matrix: ModelMatrix,
    state: SolveState,
    method: str,
    guess: np.ndarray | None = None,
    progress: Callable[[float, float, float], None] | None = None,
) -> tuple[Status, Solution]:
    """The best solution. Costs in it and in `state` are money once multiplied by `matrix.objective_scale`.

    `guess` holds the investments of a plan to start from, and NaN elsewhere. If `progress` has a method
    `note_baseline`, that gets the cost of building nothing.
    """
    annotations, given_bound = matrix.annotations, state.bound

    def report() -> None:
        if progress is None:
            return
        if state.baseline is not None and hasattr(progress, "note_baseline"):
            progress.note_baseline(state.baseline * matrix.objective_scale)
        best = state.objective
        progress(
            state.seconds, best * matrix.objective_scale, min(state.bound, best) * matrix.objective_scale
        )

    def run(scaled: ScaledRun, task: Callable[[], None]) -> None:
        try:
            state.run(task, report)
        except SolveError:
            # Numbers of very different sizes can defeat the solver. Only the next scale can tell.
            if scaled.next_scale is scaled.scale:
                raise
        state.nodes += scaled.state.nodes

    scale, is_careful = Scale(matrix.problem, matrix.problem), False
    for number in itertools.count(1):
        may_rescale = number < MOST_RESCALES
        scale = scale if may_rescale else scale.uncut()
        options = CAREFUL_OPTIONS.get(state.solver_name, {}) if is_careful else {}
        scaled = ScaledRun(
            scale, annotations.first_stage, state, may_rescale, solver_options=options | state.solver_options
        )
        if is_careful:
            run(scaled, partial(direct.branch, scale.problem, annotations, scaled.state))
        else:
            start = guess if state.incumbent is None else None
            run(scaled, partial(METHODS[method], scale.problem, annotations, scaled.state, start))
        if scaled.next_scale is not scale:
            scale = scaled.next_scale
            state.retract_bound(given_bound)
            logger.debug(
                "Starting again with an objective scale of %g", scale.objective_scale * matrix.objective_scale
            )
            continue
        state.ran_out = scaled.state.remaining == 0 and not scaled.state.proven
        _final_lp(scale, annotations, state)
        state.ran_out |= state.remaining == 0
        if is_careful or state.goal == "plan" or state.ran_out or _is_proven(state):
            break
        logger.debug(
            "Bound %.10g, plan %.10g: solving again with tighter tolerances", state.bound, state.objective
        )
        state.retract_bound(given_bound if _is_passed(state) else state.bound)
        is_careful = True
    return _conclusion(state, given_bound)


def _is_passed(state: SolveState) -> bool:
    """Whether the bound is above the incumbent's cost, which shows that it is wrong."""
    return state.bound > state.objective + BOUND_NOISE * max(abs(state.objective), 1.0)


def _is_proven(state: SolveState) -> bool:
    """As `state.proven`, but for the rounding that a second solve of the same plan brings."""
    noise = BOUND_NOISE / 100 * abs(state.objective)
    return state.incumbent is not None and state.bound + noise >= state.target and not _is_passed(state)


def _final_lp(scale: Scale, annotations: Annotations, state: SolveState) -> None:
    """Solve once more with the incumbent's integers fixed. That gives its true cost, and the duals."""
    best = state.incumbent
    if best is None or best.duals is not None:
        return
    left = None if state.time_limit is None else state.time_limit - state.reserved - state.seconds
    is_waiting = left is None and not state.interrupted
    seconds = (
        None if is_waiting else max(0 if state.interrupted else left or 0, state.tuning.final_lp_seconds)
    )
    final = SolveState(time_limit=seconds, threads=state.threads, tuning=state.tuning)
    found: list[tuple[Solution | None, float]] = []
    final.run(lambda: found.append(solve_fixed(scale.problem, annotations, best.x, final)))
    state.interrupted |= final.interrupted
    if found and found[0][0] is not None:
        restored = scale.restored(found[0][0])
        # A capped cost can lead this solve to a dispatch that is more expensive in truth.
        capped = found[0][0].objective * scale.objective_scale
        is_distorted = restored.objective > capped + BOUND_NOISE * abs(restored.objective)
        state.incumbent = best if is_distorted else restored


def _conclusion(state: SolveState, given_bound: float) -> tuple[Status, Solution]:
    if state.incumbent is None:
        if state.interrupted:
            raise KeyboardInterrupt
        if state.ran_out:
            raise TimeLimitError(
                f"The time limit of {state.time_limit:g} s ran out before any plan was found"
            )
        raise SolveError("The solver stopped before any plan was found")
    if _is_proven(state):
        return "optimal", state.incumbent
    if _is_passed(state):
        state.retract_bound(given_bound)
        return "unproven", state.incumbent
    return (
        "interrupted" if state.interrupted else "time_limit" if state.ran_out else "unproven",
        state.incumbent,
    )
