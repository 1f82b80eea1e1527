"""The commands and their options. The work is in the modules that they import."""

from __future__ import annotations

from importlib import metadata
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option, Typer

from tnep_pp.cli import console
from tnep_pp.cli.options import (
    MACHINES,
    MODEL,
    OPERATION,
    OUTAGES,
    OUTPUT,
    SEARCH,
    STUDY,
    Data,
    Folder,
    Overwrite,
    ReaderOptions,
    SavedPlan,
    Snapshots,
    Study,
    TimeLimit,
    Workers,
    taking,
)

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
_TX123BT = "TX-123BT"


def _show_version(wanted: bool) -> None:
    if wanted:
        try:
            console.say(f"tnep-pp {metadata.version('tnep-pp')}")
        except metadata.PackageNotFoundError:
            console.say("tnep-pp (not installed)")
        raise Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Plan line upgrades, new circuits and series FACTS devices. To begin: `tnep-pp solve ieee30`.

    With a grid of your own: `tnep-pp init grid.raw -o study.toml`.
    """


@app.command()
def init(
    network: Annotated[str, Argument(metavar="NETWORK", help="A network's path or name.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The study file.")] = Path(
        "study.toml"
    ),
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that file.")] = False,
    options: ReaderOptions = None,
) -> None:
    """Write a study for a network that solves as it stands, and say what it assumes."""
    from tnep_pp.cli import files

    files.init(network, output, overwrite, files.reader_options(options))


@app.command()
@taking(*STUDY, *OUTPUT, *MODEL, *SEARCH, "horizon", *MACHINES)
def solve(
    context: Context,
    study: Study,
    start: Annotated[
        Path | None, Option(metavar="PLAN", help="A result folder or plan.json to start from.")
    ] = None,
) -> None:
    """Find the cheapest plan. Ctrl-C stops early and keeps the best so far."""
    from tnep_pp.cli import job, solving

    solving.solve(job.from_context(context), start)


@app.command()
@taking("data", "picture_format", *OUTAGES, "solver", "horizon")
def report(
    context: Context,
    folder: Folder,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Default: report.html in DIR.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a file or pictures outside DIR.")] = False,
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="For the pictures. Default: figures/ in DIR.")
    ] = None,
    compare: Annotated[bool, Option(help="Also solve with no investment, and with upgrades only.")] = True,
    worth: Annotated[bool, Option("--worth", help="Also value each investment.")] = False,
    year: Annotated[
        bool, Option("--year", help="Also operate the plan over all of the study's snapshots.")
    ] = False,
    n_1: Annotated[bool, Option("--n-1", help="Also check the plan against each single outage.")] = False,
    currency: Annotated[str, Option(metavar="SIGN", help="Only a label.")] = "$",
    time_limit: TimeLimit = 300,
) -> None:
    """Write a self-contained HTML report, and maps and charts."""
    from tnep_pp.cli import reviewing

    reviewing.report(folder, context.params)


@app.command()
@taking(*STUDY, *OUTPUT, *MODEL, *OPERATION, *MACHINES)
def evaluate(
    context: Context,
    study: Study,
    plan: SavedPlan = None,
    snapshots: Snapshots = "all",
    overlap: Annotated[int, Option(metavar="N", help="Snapshots of a window that only look ahead.")] = 0,
) -> None:
    """Operate a saved plan over the whole year."""
    from tnep_pp.cli import job, year

    year.run_evaluate(job.from_context(context), plan, snapshots, overlap)


@app.command()
@taking(*STUDY, *OUTPUT, *MODEL, *OPERATION, *MACHINES)
def worth(context: Context, study: Study, plan: SavedPlan = None, snapshots: Snapshots = "planning") -> None:
    """Value each investment: the rise in cost if it alone is left out."""
    from tnep_pp.cli import job, year

    year.run_worth(job.from_context(context), plan, snapshots)


@app.command()
@taking(*STUDY, *OUTPUT, *MODEL, *SEARCH, *MACHINES)
def refine(
    context: Context,
    study: Study,
    rounds: Annotated[int, Option(metavar="N", min=1, help="The most plans to make.")] = 4,
    add: Annotated[int, Option(metavar="N", min=1, help="Hours to add in each round.")] = 4,
) -> None:
    """Plan, evaluate the year, add the hours that were misjudged, and plan again."""
    from tnep_pp.cli import job, year

    year.run_refine(job.from_context(context), rounds=rounds, add=add)


@app.command()
@taking(*STUDY, *MODEL, *SEARCH, "scheduler")
def sweep(
    context: Context,
    study: Study,
    vary: Annotated[
        list[str], Option(metavar="KEY=A,B,...", help="A setting or load_scale, and its values. Repeatable.")
    ],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="DIR", help="The sweep's folder. Name it again to resume."),
    ] = None,
    workers: Workers = 1,
) -> None:
    """Plan once for each combination of values."""
    from tnep_pp.cli import comparing, job

    comparing.run_sweep(job.from_context(context), vary)


@app.command()
@taking(*STUDY, *OUTPUT, "picture_format", "solver", "time_limit", "mip_gap", "threads")
def benchmark(
    context: Context,
    study: Study,
    rows: Annotated[
        str,
        Option(
            metavar="A,B,...", help="`pypsa` is the peer of `tnep`; `auto` and `tnep-auto` are accelerated."
        ),
    ] = "pypsa,tnep,fbsm,fbsmi,facets,corridor,auto",
    seeds: Annotated[
        str | None, Option(metavar="A,B,...", help="Run each row with each of these seeds.")
    ] = None,
) -> None:
    """Compare the formulations and the accelerated solve. Each gets 600 s unless a limit is given."""
    from tnep_pp.cli import comparing, job

    comparing.benchmark(job.from_context(context), rows, seeds, context.params["picture_format"])


@app.command("n-1")
@taking("data", *OUTPUT, *OUTAGES, "solver", "horizon", *MACHINES)
def n_1(context: Context, folder: Folder, snapshots: Snapshots = "planning") -> None:
    """Check a plan against each single outage, before and after its devices respond."""
    from tnep_pp.cli import outages

    outages.check_outages(folder, context.params, context.obj)


@app.command("ac-check")
def ac_check(
    context: Context,
    folder: Folder,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="DIR", help="Also write the tables.")
    ] = None,
    overwrite: Overwrite = False,
    voltage_limits: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="Per unit. Default: each bus's own.")
    ] = None,
    enforce_q_limits: Annotated[
        bool, Option("--enforce-q-limits", help="Limit generators' reactive power.")
    ] = False,
    scenario: Annotated[str | None, Option(metavar="NAME", help="If the network has scenarios.")] = None,
) -> None:
    """Run pandapower's AC power flow on the planned snapshots."""
    from tnep_pp.cli import reviewing

    settings = {"voltage_limits": voltage_limits, "enforce_q_limits": enforce_q_limits, "scenario": scenario}
    reviewing.check_ac(folder, output, overwrite, context.obj, settings)


@app.command()
def convert(
    source: Annotated[
        str, Argument(help="A network's path or name, a study's .toml file or a result folder.")
    ],
    target: Annotated[Path, Argument(help="PyPSA: .nc, or no suffix for CSV. pandapower: .json or .xlsx.")],
    data: Data = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the target file.")] = False,
    snapshot: Annotated[
        str | None,
        Option(metavar="TIME", help="The one that a pandapower file holds. With periods: PERIOD,TIME."),
    ] = None,
    reader_options: ReaderOptions = None,
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="The one that a pandapower file holds.")
    ] = None,
    year: Annotated[int | None, Option(help="Default: 2019.", rich_help_panel=_TX123BT)] = None,
    days: Annotated[
        str | None, Option(metavar="A,B-C", help="Of the year, from 1.", rich_help_panel=_TX123BT)
    ] = None,
    ratings: Annotated[str | None, Option(help="static or daily.", rich_help_panel=_TX123BT)] = None,
    lengths: Annotated[str | None, Option(help="great_circle or route.", rich_help_panel=_TX123BT)] = None,
    load_scale: Annotated[float | None, Option(help="Factor on loads.", rich_help_panel=_TX123BT)] = None,
    wind_scale: Annotated[float | None, Option(help="Factor on wind.", rich_help_panel=_TX123BT)] = None,
    solar_scale: Annotated[float | None, Option(help="Factor on solar.", rich_help_panel=_TX123BT)] = None,
    commitment: Annotated[
        bool | None, Option("--commitment", help="With start-up costs and ramps.", rich_help_panel=_TX123BT)
    ] = None,
) -> None:
    """Write a network in PyPSA's or pandapower's format."""
    from tnep_pp.cli import files

    options = {"year": year, "ratings": ratings, "lengths": lengths, "commitment": commitment}
    scales = {"load_scale": load_scale, "wind_scale": wind_scale, "solar_scale": solar_scale}
    given = {**options, **scales, "days": files.day_numbers(days)}
    given = {name: value for name, value in given.items() if value is not None}
    given = files.reader_options(reader_options) | given
    files.convert(source, target, data, overwrite, snapshot, given, scenario)


@app.command()
def fetch(
    name: Annotated[str, Argument(help="The data set: tx123bt (544 MB).")],
    cache_dir: Annotated[
        Path | None, Option(metavar="DIR", help="Default: $TNEP_PP_CACHE or your cache.")
    ] = None,
    url: Annotated[str | None, Option("--url", metavar="URL", help="A mirror to download from.")] = None,
    checksum: Annotated[str | None, Option(metavar="sha256:...", help="Of the mirror's file.")] = None,
) -> None:
    """Download a data set once, check it, and print its path."""
    from tnep_pp.cli import files

    files.fetch(name, cache_dir, url, checksum)


@app.command()
def cases() -> None:
    """List the bundled studies."""
    from tnep_pp.cli import files

    files.list_cases()
