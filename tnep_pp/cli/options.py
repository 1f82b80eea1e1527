"""Arguments and options that several commands share."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

_SOLVER, _MODEL = "Solver (default: as in the study)", "Model (default: as in the study or plan)"
_MACHINES = "Parallel work"

Study = Annotated[
    str,
    Argument(
        metavar="STUDY", help="A study file, a bundled study (see `cases`), a network or a result folder."
    ),
]
Folder = Annotated[Path, Argument(metavar="DIR", help="A result folder from `solve`.")]
SavedPlan = Annotated[
    str | None,
    Argument(
        metavar="[PLAN]", help="A result folder or plan.json; `none` for no investment. Default: STUDY's own."
    ),
]
Data = Annotated[
    str | None, Option(metavar="PATH", help="The network to use in place of the study's source.")
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="DIR", help="The result folder. Default: a new one in results/."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the results of an earlier run.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting (budget=2e7) or any key (scale.load=1.2). Repeatable.",
    ),
]
ReaderOptions = Annotated[
    list[str] | None,
    Option("--option", metavar="KEY=VALUE", help="For the reader: rating=B, costs=costs.csv. Repeatable."),
]
Snapshots = Annotated[Literal["all", "planning"], Option(help="All of the network's, or those planned on.")]
PictureFormat = Annotated[Literal["png", "svg", "pdf"], Option("--format", help="Of the pictures.")]

Solver = Annotated[
    str | None, Option(metavar="NAME", help="highs, gurobi, scip, ...", rich_help_panel=_SOLVER)
]
Method = Annotated[
    Literal["auto", "direct"] | None, Option(help="Accelerated, or one exact MILP.", rich_help_panel=_SOLVER)
]
Formulation = Annotated[
    str | None,
    Option(
        metavar="NAME", help="corridor, facets, fbsmi, fbsm, or tnep (no new TCSCs).", rich_help_panel=_SOLVER
    ),
]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="For each solve.", rich_help_panel=_SOLVER)
]
Gap = Annotated[
    float | None,
    Option("--mip-gap", "--gap", metavar="SHARE", help="0.0001 is 0.01 %.", rich_help_panel=_SOLVER),
]
Seed = Annotated[int | None, Option(metavar="N", help="The solver's random seed.", rich_help_panel=_SOLVER)]
Threads = Annotated[
    int | None, Option(metavar="N", help="Default: the cores, up to 8.", rich_help_panel=_SOLVER)
]
Horizon = Annotated[
    int | None,
    Option(metavar="N", help="Snapshots in each window of a rolling horizon.", rich_help_panel=_SOLVER),
]

Contingencies = Annotated[
    str | None,
    Option(metavar="A,B", help="Outages to survive: `all`, `none` or branches.", rich_help_panel=_MODEL),
]
EmergencyRating = Annotated[
    float | None,
    Option(metavar="FACTOR", help="On ratings after an outage, such as 1.25.", rich_help_panel=_MODEL),
]
Losses = Annotated[
    int | None,
    Option(
        "--losses",
        metavar="N",
        help="Tangents to each branch's losses; 0 for none.",
        rich_help_panel=_MODEL,
    ),
]
Linearized = Annotated[
    bool | None,
    Option("--linearized-unit-commitment", help="Units may be partly on.", rich_help_panel=_MODEL),
]

Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A Dask scheduler. Default: this machine.", rich_help_panel=_MACHINES),
]
Workers = Annotated[int | None, Option(metavar="N", help="Local processes.", rich_help_panel=_MACHINES)]

#: Each shared option, with its default.
_SHARED: dict[str, tuple[Any, Any]] = {
    "data": (Data, None),
    "changes": (Set, None),
    "output": (Output, None),
    "overwrite": (Overwrite, False),
    "picture_format": (PictureFormat, "png"),
    "solver": (Solver, None),
    "method": (Method, None),
    "formulation": (Formulation, None),
    "time_limit": (TimeLimit, None),
    "mip_gap": (Gap, None),
    "seed": (Seed, None),
    "threads": (Threads, None),
    "horizon": (Horizon, None),
    "contingencies": (Contingencies, None),
    "emergency_rating": (EmergencyRating, None),
    "transmission_losses": (Losses, None),
    "linearized_unit_commitment": (Linearized, None),
    "scheduler": (Scheduler, None),
    "workers": (Workers, None),
}
STUDY = ("data", "changes")
OUTPUT = ("output", "overwrite")
SEARCH = ("solver", "method", "formulation", "time_limit", "mip_gap", "seed", "threads")
OPERATION = ("solver", "mip_gap", "horizon")
OUTAGES = ("contingencies", "emergency_rating")
MODEL = (*OUTAGES, "transmission_losses", "linearized_unit_commitment")
MACHINES = ("scheduler", "workers")


def taking(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these shared options beside its own. It finds their values in its context's `params`."""

    def extend(command: Callable[..., None]) -> Callable[..., None]:
        own = inspect.signature(command, eval_str=True).parameters
        shared = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, annotation=_SHARED[name][0], default=_SHARED[name][1]
            )
            for name in names
        ]

        @functools.wraps(command)
        def run(**given: Any) -> None:
            command(**{name: given[name] for name in own})

        parameters = [*own.values(), *shared]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return extend
