"""`tnep-pp init`, `convert`, `fetch` and `cases`."""

from __future__ import annotations

import os
import re
import shlex
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from converters.sources import PATH_OPTIONS, read_network, write_network
from converters.tx123bt.download import fetch_tx123bt
from tnep_pp.analysis.export import to_pandapower
from tnep_pp.cli import console
from tnep_pp.cli.job import assignment, described, is_result_folder, parse_value
from tnep_pp.errors import InputError
from tnep_pp.study import bundled_studies, load_study
from tnep_pp.study.starter import write_starter


def reader_options(given: list[str] | None) -> dict[str, Any]:
    pairs = map(assignment, given or ())
    return {key: text if key in PATH_OPTIONS else parse_value(text) for key, text in pairs}


def init(source: str, output: Path, overwrite: bool, options: dict[str, Any]) -> None:
    output = output.expanduser()
    if output.suffix.lower() != ".toml":
        raise InputError(f"{output}: a study file's name must end in .toml")
    if os.path.lexists(output) and not overwrite:
        raise InputError(f"{output}: exists already. Name another file, or replace it with --overwrite")
    console.say(write_starter(source, output, options=options, overwrite=overwrite).summary)
    console.say(f"\nWrote {output}. Next: tnep-pp solve {shlex.quote(str(output))} -o out")


def day_numbers(text: str | None) -> list[int] | None:
    """The days of "1,10-12"."""
    if text is None:
        return None
    days: list[int] = []
    for item in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,3})(?:-(\d{1,3}))?\s*", item, re.ASCII)
        if span is None or int(span[2] or span[1]) < int(span[1]):
            raise InputError(f"--days takes days of the year, such as 1,10-12, not {text!r}")
        days += range(int(span[1]), int(span[2] or span[1]) + 1)
    return days


def convert(
    source: str,
    target: Path,
    data: str | None,
    overwrite: bool,
    snapshot: str | None,
    options: dict[str, Any],
    scenario: str | None = None,
) -> None:
    target = target.expanduser()
    if os.path.isfile(target) and not overwrite:  # noqa: PTH113 (Path.is_file raises for an overlong name)
        raise InputError(f"{target}: exists already. Name another file, or replace it with --overwrite")
    n = _read(source, data, options)
    chosen = _snapshot(n, snapshot)
    is_pandapower = target.suffix.lower() in (".json", ".xlsx")
    if not is_pandapower and (snapshot, scenario) != (None, None):
        flag = "--scenario" if snapshot is None else "--snapshot"
        raise InputError(f"{target}: PyPSA's formats hold the whole network. {flag} is for .json and .xlsx")
    if is_pandapower and snapshot is None and len(n.snapshots) > 1:
        first = ",".join(map(str, n.snapshots[0])) if n.has_periods else str(n.snapshots[0])
        raise InputError(
            f"{target}: a pandapower file holds one snapshot, but the network has {len(n.snapshots):,}. "
            f"Name one, such as --snapshot {shlex.quote(first)}"
        )
    if is_pandapower and (n.is_solved or scenario is not None):
        _write_planned(n, target, chosen, scenario)
    else:
        write_network(n, target, snapshot=chosen)
    console.say(f"Wrote {target}, from {described(n)}")


def _snapshot(n: pypsa.Network, text: str | None) -> Any:
    """Snapshots may be numbers, or pairs with a period, and a command line gives text."""
    if text is None or not n.has_periods:
        return {str(when): when for when in n.snapshots}.get(text or "", text)
    period, _, step = (part.strip() for part in text.partition(","))
    steps = n.snapshots.get_level_values(1)
    if isinstance(steps, pd.DatetimeIndex):
        step = str(pd.to_datetime(step, errors="coerce"))
    found = (n.snapshots.get_level_values(0).astype(str) == period) & (steps.map(str) == step)
    if not found.any():
        raise InputError(
            f"{text!r} is no snapshot. Give --snapshot PERIOD,TIME, such as '{n.periods[0]},{steps[0]}'"
        )
    return n.snapshots[found][0]


def _read(source: str, data: str | None, options: dict[str, Any]) -> pypsa.Network:
    if source.lower().endswith(".toml"):
        overrides = {
            f"network.options.{name}": str(Path(value).absolute()) if name in PATH_OPTIONS else value
            for name, value in options.items()
        }
        return load_study(source, data, overrides=overrides).network()
    if is_result_folder(source):
        source = str(Path(source, "network.nc"))
    return read_network(data or source, **options)


def _write_planned(n: pypsa.Network, target: Path, snapshot: Any, scenario: str | None) -> None:
    net = to_pandapower(n, snapshot, scenario=scenario)
    from converters.pandapower.files import write_pandapower

    target.parent.mkdir(parents=True, exist_ok=True)
    write_pandapower(net, target)


def fetch(name: str, cache_dir: Path | None, url: str | None, checksum: str | None) -> None:
    if name.lower() not in ("tx123bt", "tx-123bt"):
        raise InputError(f"Unknown data set {name!r}. The one that can be fetched is tx123bt")
    path = fetch_tx123bt(cache_dir=cache_dir, url=url, checksum=checksum)
    console.note("TX-123BT is by Jin Lu, Xingpeng Li and colleagues, under CC BY 4.0.")
    console.say(str(path))


def list_cases() -> None:
    studies = bundled_studies()
    console.table(
        "Bundled studies", ["Name", "Title"], [(name, load_study(f).title) for name, f in studies.items()]
    )
    for place in {file.parent for file in studies.values()}:
        console.say(f"\nRun one with: tnep-pp solve NAME. Copy one from {place} to start your own.")
