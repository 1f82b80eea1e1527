"""Solve one study in several ways, each from a cold start, and record how each went."""

from __future__ import annotations

import gc
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pypsa

from tnep_pp import parallel, planning
from tnep_pp.benchmark import peer
from tnep_pp.errors import InfeasibleError, InputError, SolveError, VerificationError, name_some
from tnep_pp.plan import relative_gap
from tnep_pp.planning.model import building
from tnep_pp.planning.model.matrix import ModelMatrix
from tnep_pp.settings import Settings
from tnep_pp.snapshots import copy_on
from tnep_pp.solve.backends.milp import require_solver
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.strategy import direct

PEER = "pypsa"
#: Each row's formulation and method.
ROWS: dict[str, tuple[Any, Any]] = {
    PEER: ("tnep", "direct"),
    "tnep": ("tnep", "direct"),
    "tnep-auto": ("tnep", "auto"),
    **{name: (name, "direct") for name in ("fbsm", "fbsmi", "facets", "corridor")},
    "auto": ("corridor", "auto"),
}
DEFAULT_ROWS = tuple(row for row in ROWS if row != "tnep-auto")
_COLUMNS = [
    *("row", "formulation", "method", "seed", "status", "variables", "constraints", "lp_bound"),
    *("seconds", "nodes", "objective", "bound", "gap", "note"),
]
Moment = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Benchmark:
    #: One line for each row and seed. The status is a plan's, or "no_plan", "infeasible", "failed" or
    #: "not_applicable", with the reason in `note`.
    table: pd.DataFrame
    #: row, seed, seconds, objective, bound, gap: one line for each change.
    history: pd.DataFrame
    #: Ctrl-C ended it before all rows had run.
    interrupted: bool


def run_benchmark(
    n: pypsa.Network,
    settings: Settings | None = None,
    *,
    rows: Sequence[str] = DEFAULT_ROWS,
    seeds: Sequence[int] = (0,),
    solver_name: str = "highs",
    time_limit: float | None = 600,
    mip_gap: float = 1e-4,
    threads: int | None = None,
    solver_options: dict[str, Any] | None = None,
    progress: Callable[[str, int, float, float, float], None] | None = None,
) -> Benchmark:
    """Solve a copy of `n` once for each row and seed, each within `time_limit` seconds.

    Times include building the model. The LP bound is solved apart, with HiGHS, and is not in them.
    `progress` is called with the row, the seed, the seconds passed, the best cost and the bound.
    """
    check_rows(rows, seeds)
    require_solver(solver_name)
    options = {
        "solver_name": solver_name,
        "time_limit": time_limit,
        "mip_gap": mip_gap,
        "threads": parallel.local_workers(threads),
        "solver_options": dict(solver_options or {}),
    }
    lines: list[dict[str, Any]] = []
    history: list[tuple] = []
    relaxations: dict[tuple[str, bool], dict[str, Any]] = {}
    try:
        for row in rows:
            formulation, method = ROWS[row]
            chosen = replace(settings or Settings(), formulation=formulation)
            for seed in seeds:
                trace = _Trace(row, seed, progress)
                line = {"row": row, "formulation": formulation, "method": method, "seed": seed}
                try:
                    if (key := (formulation, row == PEER)) not in relaxations:
                        relaxations[key] = _relaxation(n, chosen, row == PEER, time_limit)
                    line |= relaxations[key]
                    line |= _solve(n, chosen, trace, {**options, "seed": seed})
                except (peer.NotApplicableError, InputError, SolveError) as error:
                    line |= trace.failure(error)
                lines.append(line)
                history += [(row, seed, *moment, _gap(*moment[1:])) for moment in trace.moments]
                gc.collect()
                if line["status"] == "interrupted":
                    raise KeyboardInterrupt
    except KeyboardInterrupt:
        if not lines:
            raise
        return _result(lines, history, True)
    # A fault of the study itself, not of one formulation.
    if all(line["status"] == "failed" for line in lines):
        raise InputError(lines[0]["note"])
    return _result(lines, history, False)


def check_rows(rows: Sequence[str], seeds: Sequence[int]) -> None:
    if unknown := [row for row in rows if row not in ROWS]:
        raise InputError(f"Unknown row {name_some(unknown)}. Choose from {', '.join(ROWS)}")
    for name, values in (("rows", rows), ("seeds", seeds)):
        if not len(values) or len(set(values)) < len(values):
            raise InputError(f"{name} must list at least one, and none twice")
    for seed in seeds:
        parallel.require_count("A seed", seed, 0)


def _result(lines: list[dict[str, Any]], history: list[tuple], interrupted: bool) -> Benchmark:
    table = pd.DataFrame(lines, columns=_COLUMNS).astype(
        dict.fromkeys(["variables", "constraints", "nodes"], "Int64")
    )
    columns = ["row", "seed", "seconds", "objective", "bound", "gap"]
    return Benchmark(table.fillna({"note": ""}), pd.DataFrame(history, columns=columns), interrupted)


def _gap(objective: float, bound: float) -> float:
    return relative_gap(objective, bound) if math.isfinite(objective) else math.inf


class _Trace:
    """Follows one solve, so that one that ends without a plan still has its bound and its time."""

    def __init__(self, row: str, seed: int, progress: Callable[..., None] | None) -> None:
        self.row, self._seed, self._progress = row, seed, progress
        self.moments: list[Moment] = []
        self._last: Moment = (math.nan, math.inf, -math.inf)

    def __call__(self, seconds: float, objective: float, bound: float) -> None:
        if (objective, bound) != self._last[1:]:
            self.moments.append((seconds, objective, bound))
        self._last = (seconds, objective, bound)
        if self._progress is not None:
            self._progress(self.row, self._seed, seconds, objective, bound)

    def failure(self, error: Exception) -> dict[str, Any]:
        if isinstance(error, peer.NotApplicableError):
            return {"status": "not_applicable", "note": str(error)}
        is_fault = isinstance(error, InputError | VerificationError) or "before any plan" not in str(error)
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed" if is_fault else "no_plan"
        seconds, _, bound = self._last
        self.moments = [*self.moments, self._last] if status == "no_plan" and seconds >= 0 else []
        figures = {"objective": math.inf, "bound": bound, "gap": math.inf} if status == "no_plan" else {}
        return {"status": status, "seconds": seconds, **figures, "note": str(error)}


def _relaxation(
    n: pypsa.Network, settings: Settings, is_peer: bool, time_limit: float | None
) -> dict[str, Any]:
    n = copy_on(n, n.snapshots)
    if is_peer:
        peer.create_model(n, settings)
        matrix = ModelMatrix(n.model, [])
    else:
        matrix = building.build(n, n.snapshots, settings).matrix
    bound = direct.relaxation_bound(matrix.problem, time_limit) * matrix.objective_scale
    return {"variables": n.model.nvars, "constraints": n.model.ncons, "lp_bound": bound}


def _solve(n: pypsa.Network, settings: Settings, trace: _Trace, options: dict[str, Any]) -> dict[str, Any]:
    n = copy_on(n, n.snapshots)
    if trace.row == PEER:
        return _solve_peer(n, settings, trace, SolveState(**options))
    plan = planning.optimize(n, settings, method=ROWS[trace.row][1], progress=trace, **options)
    trace.moments = list(plan.history.itertuples(index=False, name=None))
    figures = {name: getattr(plan, name) for name in ("status", "objective", "bound", "gap")}
    return {**figures, "seconds": plan.run.seconds, "nodes": plan.run.nodes}


def _solve_peer(n: pypsa.Network, settings: Settings, trace: _Trace, search: SolveState) -> dict[str, Any]:
    """PyPSA's model goes to the solver by the same route as the others, so that only the model differs."""
    peer.create_model(n, settings)
    matrix = ModelMatrix(n.model, [])

    def state() -> Moment:
        return (
            search.seconds,
            search.objective * matrix.objective_scale,
            min(search.bound, search.objective) * matrix.objective_scale,
        )

    search.run(
        lambda: direct.solve(matrix.problem, matrix.annotations, search, None), lambda: trace(*state())
    )
    seconds, objective, bound = state()
    if search.incumbent is None:
        if search.interrupted:
            raise KeyboardInterrupt
        raise SolveError("The time limit ran out before any plan was found")
    trace.moments = [
        (t, best * matrix.objective_scale, low * matrix.objective_scale)
        for t, best, low in list(search.history)
    ]
    trace.moments.append((seconds, objective, bound))
    return {
        "status": "optimal" if search.proven else "interrupted" if search.interrupted else "time_limit",
        "objective": objective,
        "bound": bound,
        "gap": relative_gap(objective, bound),
        "seconds": seconds,
        "nodes": search.nodes,
    }
