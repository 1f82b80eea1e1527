"""`tnep-pp benchmark` and `sweep`: one study, solved many times."""

from __future__ import annotations

import os
import platform
import shlex
from pathlib import Path
from typing import Any

import pandas as pd
from typer import Exit

from tnep_pp import parallel
from tnep_pp.analysis.sweeps.points import sweep
from tnep_pp.benchmark import run_benchmark, save_plots
from tnep_pp.benchmark.rows import check_rows
from tnep_pp.cli import console, interrupts
from tnep_pp.cli.console import number, percent
from tnep_pp.cli.job import Job, assignment, parse_value
from tnep_pp.cli.progress import live_progress
from tnep_pp.errors import InputError
from tnep_pp.plan import folder

_BENCHMARK_SECONDS = 600.0


def _listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _refuse_horizon(job: Job) -> None:
    if job.study.horizon is not None:
        raise InputError(f"{job.verb} solves all snapshots at once. Add --set solver.horizon=none")


def benchmark(job: Job, rows: str, seeds: str | None, picture_format: str) -> None:
    options = job.study.solver_options
    seed, _ = options.pop("seed"), options.pop("method")
    chosen: dict[str, Any] = {
        "rows": _listed(rows),
        "seeds": [seed] if seeds is None else list(map(parse_value, _listed(seeds))),
    }
    check_rows(chosen["rows"], chosen["seeds"])
    _refuse_horizon(job)
    job.results.check()
    for name in job.study.model_options:
        raise InputError(f"benchmark compares formulations without {name}, which this study uses")
    options["time_limit"] = _BENCHMARK_SECONDS if options["time_limit"] is None else options["time_limit"]
    options["threads"] = parallel.local_workers(options["threads"])
    n = job.network()
    with live_progress() as show:
        result = run_benchmark(
            n,
            job.study.settings,
            progress=lambda row, seed, time, cost, bound: show(time, cost, bound, f"{row}, seed {seed}: "),
            **chosen,
            **options,
        )

    def write(path: Path) -> None:
        machine = {"system": platform.platform(), "processor": platform.machine(), "cores": os.cpu_count()}
        summary = {"rows": result.table, "options": options, "machine": machine, **job.details(path)}
        with folder.writing(path, "benchmark", summary, overwrite=job.results.overwrite) as draft:
            folder.write_csv(result.table, draft / "benchmark.csv")
            folder.write_csv(result.history, draft / "history.csv")
            save_plots(
                result, draft, title=f"{job.study.title} ({options['solver_name']})", format=picture_format
            )

    path = job.results.save(write)
    _show_benchmark(result.table)
    console.say(f"\nThe table and plots are in {path}")
    if result.interrupted:
        raise Exit(interrupts.EXIT_CODE)


def _show_benchmark(table: pd.DataFrame) -> None:
    lines = [
        (
            *(
                r["row"],
                r["seed"],
                r["status"],
                *map(number, (r["variables"], r["constraints"], r["lp_bound"])),
            ),
            *(number(r["seconds"], 1), number(r["nodes"]), number(r["objective"]), percent(r["gap"])),
        )
        for r in table.to_dict("records")
    ]
    figures = [">Variables", ">Constraints", ">LP bound", ">Seconds", ">Nodes", ">Cost", ">Gap"]
    console.table("Benchmark", ["Row", ">Seed", "Status", *figures], lines)
    if table["seed"].nunique() > 1:
        medians = table.groupby("row", sort=False)[["seconds", "gap"]].median()
        rows = [(row, number(seconds, 1), percent(gap)) for row, seconds, gap in medians.itertuples()]
        console.table("Median over the seeds", ["Row", ">Seconds", ">Gap"], rows)
    for row, note in table.loc[table["note"] != "", ["row", "note"]].drop_duplicates().to_numpy():
        console.say(f"{row}: {note}")


def run_sweep(job: Job, vary: list[str]) -> None:
    parameters: dict[str, list] = {}
    for key, values in map(assignment, vary):
        if key in parameters:
            raise InputError(f"--vary names {key} twice")
        parameters[key] = [
            None if value.lower() == "none" else parse_value(value) for value in _listed(values)
        ]
    _refuse_horizon(job)
    path = job.results.path
    options = {name: value for name, value in job.study.solver_options.items() if value is not None}
    priced = {
        key: [job.study.annualised(key, value) for value in values] for key, values in parameters.items()
    }
    n = job.network()
    console.note(
        f"Each point is saved as it ends. To resume, repeat the command with -o {shlex.quote(str(path))}"
    )
    table = sweep(n, job.study.settings, priced, folder=path, **options, **job.machines)
    figures = {
        ">Cost": "objective",
        ">Investment": "investment_cost",
        ">Upgrades": "upgrades",
        ">TCSCs": "tcscs",
    }
    figures[">Unserved MWh"] = "unserved_mwh"
    lines = [
        (
            *(_shown(r[key]) for key in parameters),
            r["status"],
            percent(r["gap"]),
            *(number(r[k]) for k in figures.values()),
        )
        for r in table.to_dict("records")
    ]
    console.table("Sweep", [*(f">{key}" for key in parameters), "Status", ">Gap", *figures], lines)
    if priced != parameters:
        console.say("The study annualises prices, so the table shows them per year.")
    console.say(f"\nResults are in {path}")
    if (table["status"] == "failed").any():
        raise Exit(1)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(value)
    return "none" if pd.isna(value) else f"{value:,.10g}" if isinstance(value, float) else str(value)
