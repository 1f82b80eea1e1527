"""A sweep's folder: sweep.json says what is swept, and each finished point has a folder with its plan."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.files.text import read_text
from tnep_pp.analysis.evaluation.chunks import cut
from tnep_pp.devices import DEVICES
from tnep_pp.errors import InputError
from tnep_pp.extension import ledger
from tnep_pp.plan import Plan
from tnep_pp.plan.folder import write_csv
from tnep_pp.settings import Settings

FORMAT_VERSION = 1
_SWEEP_FILE, _POINT_FILE, _TABLE_FILE = "sweep.json", "point.json", "sweep.csv"
_LEDGER_CARRIERS = ("upgrade", "build", *(device.kind for device in DEVICES))


@dataclass(frozen=True)
class SweepFolder:
    path: Path
    #: Fingerprints of what all points share.
    inputs: dict[str, str]

    @staticmethod
    def open(
        path: Path, n: pypsa.Network, settings: Settings, options: dict[str, Any], grid: dict[str, list]
    ) -> SweepFolder:
        """Start a sweep there, or resume the same one, perhaps with more values."""
        inputs = {
            "network": network_fingerprint(n),
            "settings": _digest({k: v for k, v in dataclasses.asdict(settings).items() if k not in grid}),
            "solver options": _digest(options),
        }
        if (path / _SWEEP_FILE).is_file():
            _require_same(path, _read(path / _SWEEP_FILE), inputs, grid)
        elif path.exists() and (path.is_file() or any(not p.name.startswith(".") for p in path.iterdir())):
            raise InputError(f"{path} is neither empty nor a sweep's folder; choose a new one")
        with _drafted(path / _SWEEP_FILE) as draft:
            _write_json({"format_version": FORMAT_VERSION, "inputs": inputs, "parameters": grid}, draft)
        return SweepFolder(path, inputs)

    def place(self, point: dict[str, Any]) -> Path:
        return self.path / f"point-{self._fingerprint(point)[:12]}"

    def _fingerprint(self, point: dict[str, Any]) -> str:
        return _digest([self.inputs, point])

    def load(self, point: dict[str, Any]) -> Plan | None:
        place = self.place(point)
        if not place.exists():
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
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format_version {version!r}; this release reads {FORMAT_VERSION}")
    return content


def _require_same(path: Path, stored: dict[str, Any], inputs: dict[str, str], grid: dict[str, list]) -> None:
    before, swept = stored.get("inputs"), stored.get("parameters")
    if not (
        isinstance(before, dict) and isinstance(swept, dict) and all(type(v) is list for v in swept.values())
    ):
        raise InputError(f"{path / _SWEEP_FILE} is damaged: it lacks the sweep's inputs or parameters")
    differing = [name for name in inputs if before.get(name) != inputs[name]]
    if swept.keys() != grid.keys() or any(value not in grid[name] for name in swept for value in swept[name]):
        differing.insert(0, "parameters")
    if differing:
        raise InputError(
            f"{path} holds another sweep, which differs in its {differing[0]}; choose a new folder"
        )


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


def network_fingerprint(n: pypsa.Network) -> str:
    """A hash of the network's inputs, which solving it leaves the same."""
    n = cut(n)
    ledger.erase(n)
    n.calculate_dependent_values()
    tables = {"weightings": n.snapshot_weightings}
    if n.has_scenarios:
        tables["scenarios"] = n.scenario_weightings
    for c in n.components.values():
        status = c.defaults["status"]
        results = [*status.index[status == "Output"], "control", ledger.MARK]
        static = c.static.loc[:, [k for k in c.static if k not in results and not str(k).endswith("_opt")]]
        if c.name == "Carrier":
            static = static[~static.index.get_level_values(-1).isin(_LEDGER_CARRIERS)]
        tables[c.name] = static
        tables |= {f"{c.name} {k}": v for k, v in c.dynamic.items() if k in status.index and k not in results}
    return _digest(
        [n.meta, {name: _table_digest(table) for name, table in tables.items() if not table.empty}]
    )


def _table_digest(table: pd.DataFrame) -> str:
    digest = hashlib.sha256(repr(table.index.to_flat_index().astype(str).tolist()).encode())
    for name in sorted(table.columns, key=str):
        column = table[name]
        digest.update(repr(name).encode())
        if column.dtype.kind in "biuf":
            values = column.to_numpy(float, na_value=np.nan)
            digest.update(np.where(np.isnan(values), np.nan, values + 0.0).tobytes())
        else:
            digest.update(repr([str(value) for value in column]).encode())
    return digest.hexdigest()
