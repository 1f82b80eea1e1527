"""Result folders: written whole or not at all, and never over another run unless asked."""

from __future__ import annotations

import dataclasses
import itertools
import json
import math
import os
import platform
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from converters.files.text import read_text
from converters.pypsa.files import read_netcdf, write_netcdf
from tnep_pp.errors import InputError, name_some
from tnep_pp.plan.plan import Plan
from tnep_pp.plan.results import require_results
from tnep_pp.plan.tables import binding_outages, result_tables
from tnep_pp.security.summary import Security

FORMAT = "tnep-pp results"
FORMAT_VERSION = 1
SUMMARY = "summary.json"
#: What `tnep-pp report` adds to a folder. It goes with the run when that is replaced.
REPORT, FIGURES = "report.html", "figures"
_DISPOSABLE = (REPORT, FIGURES, ".DS_Store", "Thumbs.db")
_PACKAGES = ("tnep-pp", "pypsa", "linopy", "highspy", "gurobipy", "pandas", "numpy", "pandapower")


class Results(NamedTuple):
    network: pypsa.Network
    plan: Plan
    summary: dict[str, Any]


def write_folder(
    path: str | os.PathLike[str],
    n: pypsa.Network,
    plan: Plan,
    *,
    overwrite: bool = False,
    details: Mapping[str, Any] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Write a solved network and its plan. `details` join `summary.json`, and `tables` the CSV files."""
    require_results(n, plan)
    # PyPSA's own files do not keep a risk preference.
    summary = {**plan_summary(plan), "risk_preference": n.risk_preference, **(details or {})}
    with writing(path, "solve", summary, overwrite=overwrite) as draft:
        plan.save(draft / "plan.json")
        write_netcdf(n, draft / "network.nc")
        for name, table in {**result_tables(n, plan), **(tables or {})}.items():
            write_csv(table, draft / f"{name}.csv")


def read_folder(path: str | os.PathLike[str]) -> Results:
    """Read what `tnep-pp solve` or `write_folder` wrote: the solved network, the plan and the summary."""
    folder, summary = Path(path), read_summary(path)
    if not (folder / "network.nc").is_file():
        raise InputError(f"{folder}: holds results of `tnep-pp {summary.get('kind')}`, with no network.nc")
    n = read_netcdf(folder / "network.nc")
    if risk := summary.get("risk_preference"):
        try:
            n.set_risk_preference(**risk)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{folder / SUMMARY}: risk_preference is not valid: {error}") from None
    return Results(n, Plan.load(folder), summary)


def read_summary(path: str | os.PathLike[str]) -> dict[str, Any]:
    file = Path(path) / SUMMARY
    if not os.path.isfile(file):  # noqa: PTH113 (Path.is_file raises for an overlong name)
        raise InputError(f"{path}: not a result folder: there is no {SUMMARY} in it")
    try:
        summary = json.loads(read_text(file))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{file}: not valid JSON: {error}") from None
    if not isinstance(summary, dict) or summary.get("format") != FORMAT:
        raise InputError(f"{file}: was not written by tnep-pp")
    if (version := summary.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{file}: has format_version {version!r}; this release reads {FORMAT_VERSION}")
    return summary


def fresh_path(name: str, parent: str | Path = "results") -> Path:
    """<parent>/<name>, with a number added if that is taken."""
    stem = "".join(c if c.isalnum() or c in "-_" else "-" for c in name)[:80]
    options = (Path(parent, stem if k == 1 else f"{stem}-{k}") for k in itertools.count(1))
    return next(path for path in options if not os.path.lexists(path))


def require_writable(path: str | os.PathLike[str], kind: str, *, overwrite: bool = False) -> None:
    """Raise unless results can be written here. Call it before the work that gives them."""
    try:
        folder = Path(path).resolve()
        if folder == Path.cwd() or folder in Path.cwd().parents:
            raise InputError(f"{path}: the working folder cannot be the result folder. Name one inside it")
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{path}: is a file, not a folder")
        if folder.exists() and any(folder.iterdir()):
            _require_replaceable(Path(path), kind, overwrite)
        with tempfile.TemporaryDirectory(dir=next(p for p in folder.parents if p.exists())):
            pass
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def _require_replaceable(folder: Path, kind: str, overwrite: bool) -> None:
    try:
        summary = read_summary(folder)
    except InputError:
        raise InputError(
            f"{folder}: is not empty, and not a result folder. Name a new or empty one"
        ) from None
    if summary.get("kind") != kind:
        raise InputError(f"{folder}: holds results of `tnep-pp {summary.get('kind')}`. Name another folder")
    own = summary.get("files", [])
    if not overwrite:
        raise InputError(f"{folder}: holds another run. Name another folder, or replace it with --overwrite")
    if foreign := sorted(set(os.listdir(folder)) - {SUMMARY, *_DISPOSABLE, *own}):  # noqa: PTH208
        raise InputError(
            f"{folder}: is not replaced, as it holds {name_some(foreign)}, which that run did not write"
        )


@contextmanager
def writing(
    path: str | os.PathLike[str], kind: str, summary: Mapping[str, Any], *, overwrite: bool = False
) -> Iterator[Path]:
    """Give a draft folder to fill. It gets its summary and takes the place of `path` when the block ends."""
    require_writable(path, kind, overwrite=overwrite)
    folder = Path(path).resolve()
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".tnep-pp-") as scratch:
            draft = Path(scratch, "new")
            draft.mkdir()
            yield draft
            head = {"format": FORMAT, "format_version": FORMAT_VERSION, "kind": kind}
            tail = {
                "created": datetime.now(UTC).isoformat(timespec="seconds"),
                "versions": versions(),
                "files": sorted(file.name for file in draft.iterdir()),
            }
            text = json.dumps(
                plain({**head, **summary, **tail}), indent=1, allow_nan=False, ensure_ascii=False
            )
            (draft / SUMMARY).write_text(text + "\n", encoding="utf-8", errors="backslashreplace")
            # Another run may have finished in the meantime.
            require_writable(path, kind, overwrite=overwrite)
            _swap(draft, folder, Path(scratch, "old"))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def _swap(draft: Path, folder: Path, aside: Path) -> None:
    if os.path.ismount(folder):  # such as a container's volume, which cannot be renamed
        for file in sorted(draft.iterdir(), key=lambda file: file.name == SUMMARY):
            shutil.move(file, folder / file.name)
        return
    try:
        if folder.exists():
            folder.rename(aside)
        draft.rename(folder)
    except BaseException:
        if aside.exists() and not folder.exists():
            aside.rename(folder)
        raise


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def plain(value: Any) -> Any:
    """The value in JSON's own types. What is not a finite number becomes null."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = dataclasses.asdict(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def plan_summary(plan: Plan) -> dict[str, Any]:
    names = (
        *("status", "objective", "bound", "gap", "gap_cost", "baseline_cost"),
        *("costs", "investment_cost", "no_load_cost", "quadratic_error"),
        *("unserved_mwh", "overserved_mwh", "curtailed_mwh", "lost_mwh", "burnt_mwh", "hours"),
        *("investments", "check", "run", "settings", "model_options"),
    )
    return {
        **{name: getattr(plan, name) for name in names},
        "saving": plan.saving,
        "period_costs": plan.period_costs.rename_axis("period").reset_index(),
        "security": None if plan.security is None else _security_summary(plan.security),
    }


def _security_summary(security: Security) -> dict[str, Any]:
    """The long lists are in plan.json and the tables."""
    figures = {field.name: getattr(security, field.name) for field in dataclasses.fields(security)}
    del figures["setpoints"]
    return figures | {"outages": len(security.outages), "binding": binding_outages(security)}


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table without its index, so that a spreadsheet takes no name for a formula."""
    table = table.rename(columns=_inert).reset_index(drop=True)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(position, table.iloc[:, position].map(_inert).array)
    table.to_csv(path, index=False, encoding="utf-8", lineterminator="\r\n")


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r"))
    return f"'{cell}" if is_formula else cell
