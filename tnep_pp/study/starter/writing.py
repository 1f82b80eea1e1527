"""Reads a network, drafts its study, and writes the file."""

from __future__ import annotations

import os
import tempfile
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from converters.sources import PATH_OPTIONS, format_of, read_network
from tnep_pp.errors import InputError
from tnep_pp.network.branches import read_branches
from tnep_pp.settings import Settings
from tnep_pp.study import loading, names
from tnep_pp.study.schema import FORMAT_VERSION
from tnep_pp.study.starter import prices, sampling, survey
from tnep_pp.study.starter.draft import Draft
from tnep_pp.study.study import located_source


@dataclass(frozen=True)
class Starter:
    #: The study file's content.
    text: str
    #: What was found, assumed and is lacking, each with its line, as plain text.
    summary: str


def write_starter(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    options: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Starter:
    """Write a commented study for the network at `source`. `options` are those of `read_network`."""
    output, options = names.located(os.fspath(output), Path()), dict(options or {})
    if output.suffix.lower() != ".toml":
        raise InputError(f"{output}: the name of a study file must end in .toml")
    if os.path.lexists(output) and not overwrite:
        raise InputError(f"{output}: exists already. Name another file, or give --overwrite")
    source = located_source(os.fspath(source), Path())
    # Without it, a pandapower branch that states no loading limit is unlimited, whatever its rating.
    assumes_loading = format_of(source) == "pandapower" and "max_loading_percent" not in options
    options |= {"max_loading_percent": 100} if assumes_loading else {}
    n = read_network(source, **options)
    if n.c["Bus"].static.empty:
        raise InputError(f"{source}: the network has no buses")
    branches = read_branches(n, n.snapshots, Settings())

    draft, folder = Draft(), output.absolute().parent
    draft.set("", format_version=FORMAT_VERSION, title=Path(source).stem, price_source=prices.PRICE_SOURCE)
    draft.set("network", source=_seen_from(folder, source) if Path(source).is_absolute() else source)
    if assumes_loading:
        remark = "A branch that has no max_loading_percent of its own may be loaded up to its rating."
        draft.assume(remark, "network", options=options)
    elif options:
        paths = {key: _seen_from(folder, options[key]) for key in PATH_OPTIONS if options.get(key)}
        draft.set("network", options={k: v for k, v in (options | paths).items() if v is not None})
    survey.note_findings(draft, n, branches)
    sampling.draft_snapshots(draft, n)
    prices.draft_prices(draft, n, branches)
    survey.note_gaps(draft, n, branches, takes_cost_option=source.lower().endswith(".raw") and not options)
    draft.leave("Outages are not planned for.", "settings", contingencies="all", emergency_rating=1.25)
    draft.assume(
        "The solve stops after this many seconds with its best plan, or once that is proven within 0.1 %.",
        "solver",
        time_limit=300,
        mip_gap=0.001,
    )
    loading.from_content(tomllib.loads(draft.text), output)
    _write(output, draft.text)
    return Starter(draft.text, draft.summary)


def _seen_from(folder: Path, path: str | os.PathLike[str]) -> str:
    """Relative, so that a project can be moved, unless the two share no folder."""
    given = names.located(os.fspath(path), Path()).absolute()
    target, start = given.parent.resolve() / given.name, folder.resolve()
    if target.parts[:2] != start.parts[:2]:
        return target.as_posix()
    relative = Path(os.path.relpath(target, start)).as_posix()
    return f"./{relative}" if relative.startswith("~") else relative


def _write(output: Path, text: str) -> None:
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=output.parent, prefix=".writing-") as scratch:
            written = Path(scratch, output.name)
            written.write_text(text, encoding="utf-8")
            written.replace(output)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror or error}") from error
