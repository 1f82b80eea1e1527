"""`python -m tnep_pp.benchmark.profile DATA RECORD`: run a set of seeded studies, and compare the integrals.

Runs are appended to the record, so those of another commit or another switch can be compared with them.
"""

from __future__ import annotations

import argparse
import json
import logging
import warnings
from dataclasses import asdict
from pathlib import Path

from tnep_pp.benchmark.families import SETS, VARIANTS, make_study, members
from tnep_pp.benchmark.integrals import Trace, compare, score
from tnep_pp.errors import SolveError
from tnep_pp.planning import optimize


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
    given = parser.parse_args(arguments)
    if strangers := set(given.grids or ()) - set(SETS[given.set]):
        parser.error(f"the {given.set} set has no grid {', '.join(sorted(strangers))}")
    for member in members(given.set, given.seeds):
        if member.variant not in given.variants or member.grid not in (given.grids or SETS[given.set]):
            continue
        n, settings = make_study(member, given.data)
        try:
            plan = optimize(n, settings, time_limit=given.time_limit, threads=given.threads, seed=member.seed)
            history = list(plan.history.itertuples(index=False, name=None))
            said = f"{plan.status}, {plan.objective:,.0f}, gap {plan.gap:.3%}, {plan.run.seconds:.1f} s"
        except SolveError as error:
            history, said = [], str(error)
        print(f"{member}, {given.label}: {said}", flush=True)
        with given.record.open("a", encoding="utf-8") as file:
            print(json.dumps(asdict(Trace(str(member), given.label, given.time_limit, history))), file=file)
    _summarise([Trace(**json.loads(line)) for line in given.record.read_text(encoding="utf-8").splitlines()])


def _summarise(traces: list[Trace]) -> None:
    scores, reference = score(traces), traces[0].label
    print(
        f"\nMean integrals of {reference}:\n{scores.xs(reference, level='label').mean().round(3).to_string()}"
    )
    if len(table := compare(scores, reference)):
        print(f"\nDifferences from those, where more is worse:\n{table.round(3).to_string()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    main()
