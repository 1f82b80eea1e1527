"""How a result folder finds its study and data again, after it was moved or sent with them."""

from __future__ import annotations

import itertools
import os
import shlex
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath
from typing import Any

from tnep_pp.cli import console
from tnep_pp.errors import InputError
from tnep_pp.plan.folder import read_summary
from tnep_pp.study import Study, bundled_studies, loading


def study_record(study: Study, results: Path) -> dict[str, Any]:
    """`Study.record`, and the way from the result folder to the study's folder and to its network."""
    record = study.record()
    places = {"folder": str(study.folder), "source": record["source"]}
    ways = {key: _way(place, results) for key, place in places.items() if Path(place).is_absolute()}
    return {**record, "folder": places["folder"], "relative": ways}


def recorded_study(results: str | Path, data: str | None, overrides: dict[str, Any]) -> Study:
    """The study that made a result folder. Files beside the folder count before those where it was made."""
    summary = read_summary(results)
    record: Any = summary.get("study")
    try:
        file, source = Path(record["file"]) if record["file"] else None, str(record["source"])
        content = dict(record["content"])
        former = Path(record.get("folder") or (file.parent if file else summary["working_folder"]))
        ways = dict(record.get("relative") or _ways_by_command(summary, former, source))
    except (TypeError, KeyError, ValueError):
        raise InputError(f"{results}: does not record its study. Name the study, then this folder") from None

    if file:  # It may have been written on Windows, whose paths take either separator.
        file = Path(PureWindowsPath(file).name)
    homes = [*_ends(results, ways.get("folder")), former]
    if file and former.name == "cases" and file.stem in bundled_studies():
        homes.append(bundled_studies()[file.stem].parent)
    sources = [*_ends(results, ways.get("source")), Path(source)]
    within = _way(source, former)
    # The results hold the study's content, so its file may be gone. Then a network in its folder marks that.
    marks = [name for name in (file and file.name, within) if name and not name.startswith("../")]
    marked = [place for place in homes if any(os.path.lexists(place / name) for name in marks)]
    home = next(filter(os.path.isdir, [*marked, *([former] if marks else []), *homes]), former)
    if data is None and "network.source" not in overrides:
        is_path = bool(within or ways.get("source"))
        data = _found(results, source, [*sources, *_ends(home, within)]) if is_path else source
    return loading.from_content(content, file and home / file.name, data, overrides, folder=home)


def _found(results: str | Path, source: str, places: Iterable[Path]) -> str:
    found = next((place for place in places if os.path.lexists(place)), None)
    if found is None:
        raise InputError(
            f"{results}: its network, {source}, is no longer there, nor did it move with this folder. "
            "Name it with --data, or name the study and then this folder"
        )
    if os.path.realpath(found) != os.path.realpath(source):
        console.note(f"The results have moved. Their network is read from {found}")
    return str(found)


def _way(place: str | Path, start: Path) -> str | None:
    """The relative path, with or without following links, whichever stays closer. None if there is none."""
    if not Path(place).is_absolute():
        return None
    try:
        ways = [Path(os.path.relpath(form(place), form(start))) for form in (os.fspath, os.path.realpath)]
    except ValueError:  # another drive
        return None
    return min(ways, key=lambda way: way.parts.count("..")).as_posix()


def _ends(start: str | Path, way: object) -> list[Path]:
    if not isinstance(way, str):
        return []
    starts = Path(start).absolute(), Path(start).resolve()
    return [Path(os.path.normpath(place / way)) for place in starts]


def _ways_by_command(summary: dict[str, Any], home: Path, source: str) -> dict[str, str | None]:
    """For a summary with absolute paths only. Its command line tells where the folder was written."""
    words, output = shlex.split(str(summary.get("command", ""))), "results/any"
    for word, following in itertools.pairwise([*words, ""]):
        if word in ("-o", "--output"):
            output = following
        elif word.startswith(("-o", "--output=")):
            output = word.removeprefix("--output=") if word.startswith("--") else word.removeprefix("-o")
    written = Path(summary.get("working_folder", ""), output)
    return {"folder": _way(home, written), "source": _way(source, written)}
