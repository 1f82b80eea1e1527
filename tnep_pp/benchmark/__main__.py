"""`python -m tnep_pp.benchmark DATA`: run the suite, and print a row of a Markdown table for each run."""

from __future__ import annotations

import argparse
import itertools
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from tnep_pp.benchmark.suite import SUITE, measure

_HEADS = (
    *("Study", "Method", "Seed", "Status", "First plan, s", "Milestone, s", "Seconds"),
    *("Cost", "Bound", "Gap, %", "Nothing built", "Memory, GB"),
)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tnep_pp.benchmark", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds tx123bt/ and grids/")
    usual = [name for name, entry in SUITE.items() if not entry.on_request]
    parser.add_argument("--studies", nargs="+", choices=SUITE, default=usual, metavar="NAME")
    parser.add_argument(
        "--methods", nargs="+", choices=("auto", "direct", "hook", "pypsa"), default=["auto", "direct"]
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--time-limit", type=float, help="in place of each study's own")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--stop-early", action="store_true", help="end each run at its milestone gap")
    given = parser.parse_args(arguments)
    chosen = {"time_limit": given.time_limit, "threads": given.threads}
    options = {name: value for name, value in chosen.items() if value is not None}
    print(_row(_HEADS), _row(("---",) * len(_HEADS)), sep="\n")
    for name, method, seed in itertools.product(given.studies, given.methods, given.seeds):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            job = process.submit(
                measure, SUITE[name], given.data, given.stop_early, method=method, seed=seed, **options
            )
            print(_row((name, method, seed, *_cells(job.result()))), flush=True)


def _cells(run: dict[str, Any]) -> list[str]:
    def shown(key: str, form: str, factor: float = 1.0) -> str:
        value = run.get(key)
        return format(factor * value, form) if value is not None and math.isfinite(value) else ""

    times = [shown(key, ".1f") for key in ("first_plan", "milestone", "seconds")]
    money = [shown(key, ",.1f") for key in ("objective", "bound")]
    return [
        run["status"],
        *times,
        *money,
        shown("gap", ".3f", 100),
        shown("baseline_cost", ",.1f"),
        shown("memory_gb", ".1f"),
    ]


def _row(cells: tuple) -> str:
    return f"| {' | '.join(map(str, cells))} |"


if __name__ == "__main__":
    main()
