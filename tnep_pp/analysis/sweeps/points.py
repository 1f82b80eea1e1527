"""`sweep`: plan once for each combination of some settings and load growth."""

from __future__ import annotations

import dataclasses
import difflib
import inspect
import itertools
import logging
import math
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import BrokenExecutor
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from converters.demand import scale_demand
from converters.pypsa.internals import copy_network
from tnep_pp import parallel
from tnep_pp.analysis.evaluation.year import MODEL_OPTIONS, read_arguments
from tnep_pp.analysis.sweeps.fingerprints import Inputs
from tnep_pp.analysis.sweeps.folder import SweepFolder
from tnep_pp.devices import DEVICES
from tnep_pp.errors import InfeasibleError, InputError, SolveError
from tnep_pp.network.options import model_options
from tnep_pp.plan import Plan
from tnep_pp.planning import optimize
from tnep_pp.planning.job import check_arguments
from tnep_pp.settings import Settings
from tnep_pp.solve.backends.milp import require_solver

logger = logging.getLogger(__name__)

MOST_POINTS = 100_000
_LOAD = "load_scale"
#: The options of `optimize` that decide a point's result, and so must match when a sweep resumes.
_DECIDING = ("solver_name", "method", "time_limit", "mip_gap", "seed", "solver_options")
_FIGURES = (
    *("objective", "bound", "gap", "investment_cost"),
    *("unserved_mwh", "overserved_mwh", "curtailed_mwh", "lost_mwh"),
)
_COUNTS = {"upgrade": "upgrades", "build": "new_circuits", **{d.kind: f"{d.kind}s" for d in DEVICES}}


def sweep(
    n: pypsa.Network,
    settings: Settings | None,
    parameters: Mapping[str, Iterable],
    *,
    folder: str | os.PathLike[str] | None = None,
    client: Any = None,
    workers: int = 1,
    progress: parallel.Progress = True,
    **options: Any,
) -> pd.DataFrame:
    """One row for each combination of `parameters`, with its figures and its `plan`. `n` stays as it is.

    `parameters` maps fields of `Settings`, or "load_scale" (a factor on demand), to their values.
    Finished points are stored in `folder`, and the same call resumes from there. A point that fails has the
    status "infeasible" or "failed" and an `error`, and is tried again on resuming.
    `client` is a Dask client or a scheduler's address. Without one, `workers` local processes run.
    Other options go to `optimize`, for each point.
    """
    _, settings = read_arguments(n, None, settings)
    grid = _read_grid(parameters, settings)
    deciding = _read_options(n, settings, options, folder is not None)
    workers = parallel.local_workers(workers)
    if client is not None or workers > 1:
        options.setdefault("threads", 1)
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    base = copy_network(n)
    with parallel.connected(client) as cluster:
        inputs = Inputs(base, settings, deciding, grid)
        store = None if folder is None else SweepFolder.open(Path(folder), inputs, grid)
        outcomes: list[Plan | Exception | None] = [store.load(point) if store else None for point in points]
        left = [i for i, outcome in enumerate(outcomes) if outcome is None]
        with (
            parallel.counter(progress, "Sweeping", len(points)) as advance,
            parallel.open_pool(cluster, min(workers, len(left))) as pool,
        ):
            if len(left) < len(points):
                advance(len(points) - len(left))
            for job, result in pool.run(partial(_solve, base, settings, points[i], options) for i in left):
                point = points[left[job]]
                outcomes[left[job]] = outcome = _outcome(result, point)
                if store and isinstance(outcome, Plan):
                    store.store(point, outcome)
                advance(1)
    table = pd.DataFrame([{**point, **_row(o)} for point, o in zip(points, outcomes, strict=True)])
    if store:
        places = [
            store.place(point).name if plan else "" for point, plan in zip(points, table["plan"], strict=True)
        ]
        store.store_table(table.assign(plan=places))
    return table


def _read_grid(parameters: Mapping[str, Iterable], settings: Settings) -> dict[str, list]:
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError("parameters must map names to lists of values, such as {'load_scale': [1.0, 1.2]}")
    known = [_LOAD, *(field.name for field in dataclasses.fields(Settings))]
    grid = {}
    for name, values in parameters.items():
        if name not in known:
            near = difflib.get_close_matches(str(name), known, 1, cutoff=0.5)
            hint = f"Did you mean {near[0]!r}?" if near else f"Use {_LOAD!r} or a field of Settings"
            raise InputError(f"Unknown parameter {name!r}. {hint}")
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        grid[name] = list(itertools.islice(values, MOST_POINTS + 1)) if is_list else []
        if not grid[name]:
            raise InputError(f"Parameter {name} needs a list of at least one value, not {values!r}")
    if math.prod(map(len, grid.values())) > MOST_POINTS:
        raise InputError(f"A sweep can have at most {MOST_POINTS:,} points")
    for name, values in grid.items():
        grid[name] = [_checked(name, value, settings) for value in values]
        if len(set(grid[name])) < len(values):
            raise InputError(f"Parameter {name} lists a value twice")
    return grid


def _checked(name: str, value: Any, settings: Settings) -> Any:
    if name != _LOAD:
        return getattr(dataclasses.replace(settings, **{name: value}), name)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{_LOAD} must be a finite number, at least 0, not {value!r}")
    return float(value)


def _read_options(
    n: pypsa.Network, settings: Settings, options: dict[str, Any], stored: bool
) -> dict[str, Any]:
    """The deciding options, with their defaults filled in."""
    allowed = (*_DECIDING, *MODEL_OPTIONS, "threads", "extra_functionality")
    for name in options:
        if name not in allowed:
            raise InputError(f"Unknown option {name!r}; a sweep passes on {', '.join(allowed)}")
    if stored and options.get("extra_functionality") is not None:
        raise InputError(
            "A sweep with extra_functionality cannot have a folder: on resuming, a changed function would "
            "go unnoticed. Save the plans that the sweep returns instead"
        )
    defaults = inspect.signature(optimize).parameters
    deciding = {name: options.get(name, defaults[name].default) for name in _DECIDING}
    threads = 1 if options.get("threads") is None else options["threads"]
    limits = (deciding["time_limit"], deciding["mip_gap"], threads, deciding["seed"])
    check_arguments(n, settings, deciding["method"], *limits, None)
    require_solver(deciding["solver_name"])
    deciding = {name: float(value) if isinstance(value, Real) else value for name, value in deciding.items()}
    return deciding | model_options(**{name: options[name] for name in MODEL_OPTIONS if name in options})


def _solve(base: pypsa.Network, settings: Settings, point: dict[str, Any], options: dict[str, Any]) -> Plan:
    n, changes = copy_network(base), dict(point)
    if _LOAD in changes:
        scale_demand(n, changes.pop(_LOAD))
    plan = optimize(n, dataclasses.replace(settings, **changes), **options)
    if plan.status == "interrupted":
        raise KeyboardInterrupt
    return plan


def _outcome(result: Any, point: dict[str, Any]) -> Plan | Exception:
    try:
        return result()
    except BrokenExecutor:
        raise
    except Exception as error:  # One point must not cost the hours spent on the others.
        logger.warning("Sweep point %s failed: %s", point, _message(error))
        return error.with_traceback(None)


def _message(error: object) -> str:
    return str(error) if isinstance(error, InputError | SolveError) else f"{type(error).__name__}: {error}"


def _row(outcome: Plan | Exception | None) -> dict[str, Any]:
    if not isinstance(outcome, Plan):
        status = "infeasible" if isinstance(outcome, InfeasibleError) else "failed"
        figures = dict.fromkeys((*_FIGURES, *_COUNTS.values()), math.nan)
        return {"status": status, **figures, "error": _message(outcome), "plan": None}
    figures = {name: getattr(outcome, name) for name in _FIGURES}
    figures |= {column: int((outcome.investments["kind"] == kind).sum()) for kind, column in _COUNTS.items()}
    return {"status": outcome.status, **figures, "error": "", "plan": outcome}
