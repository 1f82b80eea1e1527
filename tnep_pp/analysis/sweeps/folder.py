"""A sweep's folder: sweep.json says what is swept, and each finished point has a folder with its plan."""

from __future__ import annotations

import json
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from converters.files.text import read_text
from tnep_pp.analysis.sweeps.earlier import READERS
from tnep_pp.analysis.sweeps.fingerprints import Inputs, digest
from tnep_pp.errors import InputError
from tnep_pp.plan import Plan
from tnep_pp.plan.folder import plain, write_csv

logger = logging.getLogger(__name__)

#: Version 1 differs only in how its fingerprints were taken.
FORMAT_VERSION = 2
_SWEEP_FILE, _POINT_FILE, _TABLE_FILE = "sweep.json", "point.json", "sweep.csv"


@dataclass(frozen=True)
class SweepFolder:
    path: Path
    #: The fingerprints with which the sweep began. Its points are named after them for good.
    identity: object
    inputs: Inputs
    #: The kinds of plan that a corrected reader has altered since. Such points get new names.
    altered: set[str]

    @staticmethod
    def open(path: Path, inputs: Inputs, grid: dict[str, list]) -> SweepFolder:
        """Start a sweep there, or resume the same one, perhaps with more values."""
        identity = fingerprints = inputs.fingerprints()
        altered: set[str] = set()
        if (path / _SWEEP_FILE).is_file():
            stored = _read(path / _SWEEP_FILE)
            altered = _require_same(path, stored, inputs, grid)
            identity = stored.get("identity", stored["inputs"])
        elif path.exists() and (path.is_file() or any(not p.name.startswith(".") for p in path.iterdir())):
            raise InputError(f"{path} is neither empty nor a sweep's folder; choose a new one")
        content: dict[str, Any] = {"inputs": fingerprints, "identity": identity, "parameters": grid}
        content |= {"readers": READERS, "altered": sorted(altered)}
        with _drafted(path / _SWEEP_FILE) as draft:
            _write_json({"format_version": FORMAT_VERSION, **content}, draft)
        return SweepFolder(path, identity, inputs, altered)

    def place(self, point: dict[str, Any]) -> Path:
        return self.path / f"point-{self._fingerprint(point)[:12]}"

    def _fingerprint(self, point: dict[str, Any]) -> str:
        return digest([self.identity, point, *sorted(self.altered & self.inputs.kinds_of(point))])

    def load(self, point: dict[str, Any]) -> Plan | None:
        place = self.place(point)
        if not place.exists():
            if (outdated := replace(self, altered=set()).place(point)).exists():
                logger.warning(
                    "Sweep point %s is solved again, since the network's %s are now read correctly. "
                    "The earlier plan stays in %s",
                    *(point, " and ".join(sorted(self.altered & self.inputs.kinds_of(point))), outdated),
                )
            return None
        try:
            if _read(place / _POINT_FILE).get("fingerprint") != self._fingerprint(point):
                raise InputError(f"{place} belongs to another sweep")
            return Plan.load(place)
        except InputError as error:
            raise InputError(f"{str(error).rstrip('.')}. Delete {place} to solve that point again") from None

    def store(self, point: dict[str, Any], plan: Plan) -> None:
        content = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self._fingerprint(point),
            "parameters": point,
        }
        with _drafted(self.place(point)) as draft:
            draft.mkdir()
            _write_json(content, draft / _POINT_FILE)
            plan.save(draft / "plan.json")

    def store_table(self, table: pd.DataFrame) -> None:
        with _drafted(self.path / _TABLE_FILE) as draft:
            write_csv(table, draft)


@contextmanager
def _drafted(target: Path) -> Iterator[Path]:
    """A path at which to write a file or folder, which becomes `target` once it is whole."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".tnep-pp-") as scratch:
            yield Path(scratch, target.name)
            Path(scratch, target.name).replace(target)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}") from error


def _write_json(content: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error})") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if version not in (1, FORMAT_VERSION):
        raise InputError(f"{path} has format_version {version!r}; this release reads 1 and {FORMAT_VERSION}")
    return content


def _require_same(path: Path, stored: dict[str, Any], inputs: Inputs, grid: dict[str, list]) -> set[str]:
    """Returns the kinds of plan that have altered since the sweep began."""
    before, swept, version = stored.get("inputs"), stored.get("parameters"), stored["format_version"]
    readers, altered = stored.get("readers", version), stored.get("altered", [])
    if not (
        isinstance(before, dict) and isinstance(swept, dict) and all(type(v) is list for v in swept.values())
    ):
        raise InputError(f"{path / _SWEEP_FILE} is damaged: it lacks the sweep's inputs or parameters")
    if type(readers) is not int or type(altered) is not list or any(type(v) is not str for v in altered):
        raise InputError(f"{path / _SWEEP_FILE} is damaged: `readers` is no number, or `altered` no list")
    expected, newly_altered = inputs.as_stored(before, version, readers)
    differing = [name for name in expected if before.get(name) != expected[name]]
    grid = plain(grid)
    if swept.keys() != grid.keys() or any(value not in grid[name] for name in swept for value in swept[name]):
        differing.insert(0, "parameters")
    if differing:
        hint = ""
        if differing == ["network"] and readers < READERS:
            hint = ". If your files are unchanged, the release that began it read them wrongly"
        raise InputError(
            f"{path} holds another sweep, which differs in its {differing[0]}; choose a new folder{hint}"
        )
    return {*altered, *newly_altered}
