"""Read the limits of a solve from PyPSA's `solver_options`, by each solver's own names."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import linopy

from tnep_pp import parallel
from tnep_pp.errors import InputError
from tnep_pp.solve.backends.milp import LIMIT_NAMES
from tnep_pp.solve.state import SolveState

_NAMES = {
    "highs": {
        **{"time_limit": "time_limit", "mip_rel_gap": "mip_gap", "threads": "threads", "random_seed": "seed"},
        **{"output_flag": "output", "log_to_console": "console", "log_file": "file"},
    },
    "gurobi": {
        **{"timelimit": "time_limit", "mipgap": "mip_gap", "threads": "threads", "seed": "seed"},
        **{"outputflag": "output", "logtoconsole": "console", "logfile": "file"},
    },
    **{name: {time: "time_limit", gap: "mip_gap"} for name, (time, gap) in LIMIT_NAMES.items()},
}
#: They end a solve by counts or costs of the solver's own tree, which the decomposition does not have.
_STOPPING_RULES = (
    *("mip_max_nodes", "mip_max_leaves", "mip_max_improving_sols", "mip_max_stall_nodes"),
    *("objective_bound", "objective_target", "solve_relaxation"),
    *("nodelimit", "solutionlimit", "worklimit", "cutoff", "bestobjstop", "bestbdstop"),
)
#: linopy's arguments that ask for the solver's files, or for a solver somewhere else.
_OWN_SOLVE = (
    *("remote", "mock_solve", "env", "keep_files"),
    *("problem_fn", "solution_fn", "basis_fn", "warmstart_fn"),
)


@dataclass(frozen=True)
class Options:
    state: SolveState
    to_console: bool
    log_file: Path | None
    #: The solver's options that have no meaning for the accelerated solve.
    unused: list[str]
    #: An option that only the plain solve can honour.
    needs_plain: str | None
    #: The solver's own name for the time limit, as the user wrote it.
    time_limit_name: str | None


def read_options(arguments: dict[str, Any], solver_options: dict[str, Any]) -> Options:
    """`arguments` are those of linopy's `Model.solve`."""
    solver = arguments.get("solver_name") or linopy.available_solvers[0]
    names = {name.lower(): meaning for name, meaning in _NAMES.get(solver, {}).items()}
    given, spelt, unused = {}, {}, []
    needs_plain = [name for name in _OWN_SOLVE if arguments.get(name)]
    for name, value in solver_options.items():
        key = name.lower().replace("_", "") if solver == "gurobi" else name.lower()
        if key in _STOPPING_RULES:
            needs_plain.append(name)
        elif key in names:
            given[names[key]], spelt[names[key]] = value, name
        else:
            unused.append(name)

    def number(meaning: str, default: float) -> float:
        value = given.get(meaning, default)
        try:
            number = float(value) if isinstance(value, Real | str) else math.nan
        except ValueError:
            number = math.nan
        if not number >= 0:
            raise InputError(
                f"The solver's option {spelt[meaning]} must be a number, at least 0, not {value!r}"
            )
        return number

    def is_on(meaning: str) -> bool:
        return str(given.get(meaning, True)).lower() not in ("false", "0", "off", "f")

    seconds, threads = (
        number("time_limit", math.inf),
        int(number("threads", 0)) or parallel.local_workers(None),
    )
    limit, seed = seconds if seconds < 1e30 else None, int(number("seed", 0))
    file = is_on("output") and (arguments.get("log_fn") or given.get("file"))
    return Options(
        SolveState(solver, number("mip_gap", 1e-4), limit, threads, seed),
        is_on("output") and is_on("console"),
        Path(file) if file else None,
        unused,
        next(iter(needs_plain), None),
        spelt.get("time_limit"),
    )
