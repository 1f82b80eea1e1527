"""`tnep-pp convert`, `fetch` and `cases`."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import pypsa

from converters.sources import read_network, write_network
from converters.tx123bt.download import fetch_tx123bt
from tnep_pp.analysis.export import to_pandapower
from tnep_pp.cli import console
from tnep_pp.cli.job import described, is_result_folder
from tnep_pp.errors import InputError
from tnep_pp.study import bundled_studies, load_study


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
) -> None:
    target = target.expanduser()
    if os.path.isfile(target) and not overwrite:  # noqa: PTH113 (Path.is_file raises for an overlong name)
        raise InputError(f"{target}: exists already. Name another file, or replace it with --overwrite")
    n = _read(source, data, {name: value for name, value in options.items() if value is not None})
    # Snapshots may be numbers, and a command line gives text.
    chosen = {str(when): when for when in n.snapshots}.get(snapshot or "", snapshot)
    if n.is_solved and target.suffix.lower() in (".json", ".xlsx"):
        _write_planned(n, target, chosen)
    else:
        write_network(n, target, snapshot=chosen)
    console.say(f"Wrote {target}, from {described(n)}")


def _read(source: str, data: str | None, options: dict[str, Any]) -> pypsa.Network:
    if source.lower().endswith(".toml"):
        overrides = {f"network.options.{name}": value for name, value in options.items()}
        return load_study(source, data, overrides=overrides).network()
    if is_result_folder(source):
        source = str(Path(source, "network.nc"))
    return read_network(data or source, **options)


def _write_planned(n: pypsa.Network, target: Path, snapshot: Any) -> None:
    net = to_pandapower(n, snapshot)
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
