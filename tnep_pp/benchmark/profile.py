"""`python -m tnep_pp.benchmark.profile DATA RECORD`: run a set of seeded studies, and compare the integrals.

Runs are appended to the record, so those of another commit or another switch can be compared with them.
"""

from __future__ import annotations

import argparse
import json
import logging
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from tnep_pp.benchmark.families import SETS, VARIANTS, Member, make_study, members
from tnep_pp.benchmark.integrals import Trace, compare, score, worth
from tnep_pp.errors import SolveError
from tnep_pp.planning import optimize
from tnep_pp.solve import statistics
from tnep_pp.solve.tuning import SWITCHES, Tuning, using


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tnep_pp.benchmark.profile", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds grids/")
    parser.add_argument("record", type=Path, help="a file of JSON lines, one for each run")
    parser.add_argument("--set", choices=SETS, default="tuning")
    parser.add_argument("--grids", nargs="+", metavar="NAME", help="only these of the set")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=VARIANTS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--time-limit", type=float, default=30.0)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--label", default="default", help="the name of these runs in the record")
    parser.add_argument(
        "--off",
        nargs="+",
        choices=SWITCHES,
        default=[],
        metavar="SWITCH",
        help="also run each study with each of these switches off, if the solve used it",
    )
    given = parser.parse_args(arguments)
    if strangers := set(given.grids or ()) - set(SETS[given.set]):
        parser.error(f"the {given.set} set has no grid {', '.join(sorted(strangers))}")
    for member in members(given.set, given.seeds):
        if member.variant not in given.variants or member.grid not in (given.grids or SETS[given.set]):
            continue
        used = _run(member, given, given.label)
        for switch in (name for name in given.off if name in used):
            changes: dict[str, Any] = {switch: False}
            with using(replace(Tuning(), **changes)):
                _run(member, given, f"{given.label} without {switch}")
    _summarise([Trace(**json.loads(line)) for line in given.record.read_text(encoding="utf-8").splitlines()])


class _Steps(logging.Handler):
    """Collects the statistics that a solve logs: by step, its calls, seconds and gains."""

    def __init__(self) -> None:
        super().__init__()
        self.found: dict[str, list[float]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        name, *figures = tuple(record.args or ())
        if figures[0]:
            self.found[str(name)] = [float(str(figure)) for figure in figures]


def _run(member: Member, given: argparse.Namespace, label: str) -> dict[str, list[float]]:
    """Add one run to the record, and return the statistics of the steps that it used."""
    n, settings = make_study(member, given.data)
    steps, level = _Steps(), statistics.logger.level
    statistics.logger.addHandler(steps)
    statistics.logger.setLevel(logging.DEBUG)
    try:
        plan = optimize(n, settings, time_limit=given.time_limit, threads=given.threads, seed=member.seed)
        history = list(plan.history.itertuples(index=False, name=None))
        said = f"{plan.status}, {plan.objective:,.0f}, gap {plan.gap:.3%}, {plan.run.seconds:.1f} s"
    except SolveError as error:
        history, said = [], str(error)
    finally:
        statistics.logger.removeHandler(steps)
        statistics.logger.setLevel(level)
    print(f"{member}, {label}: {said}", flush=True)
    with given.record.open("a", encoding="utf-8") as file:
        print(
            json.dumps(asdict(Trace(str(member), label, given.time_limit, history, steps.found))), file=file
        )
    return steps.found


def _summarise(traces: list[Trace]) -> None:
    scores, reference = score(traces), traces[0].label
    print(
        f"\nMean integrals of {reference}:\n{scores.xs(reference, level='label').mean().round(3).to_string()}"
    )
    print(f"\nIts steps:\n{worth([t for t in traces if t.label == reference]).round(2).to_string()}")
    if len(table := compare(scores, reference)):
        print(f"\nDifferences from those, where more is worse:\n{table.round(3).to_string()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # A handler of its own keeps PyPSA from adding one that prints.
    logging.getLogger().addHandler(logging.NullHandler())
    main()
