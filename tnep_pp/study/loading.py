"""Find a study, read its TOML and validate it."""

from __future__ import annotations

import copy
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from converters.files.text import read_text
from tnep_pp.errors import InputError, name_some
from tnep_pp.study.schema import FORMAT_VERSION, WEIGHT_KEYS, Model, StudyFile, near
from tnep_pp.study.study import Study

MAX_STUDY_BYTES = 10 * 10**6
#: An override also takes the place of the key that says the same in another way.
_RIVALS = {
    "periods.load": "load_growth",
    "periods.load_growth": "load",
    "snapshots.total_weight": "stretch_to",
    "snapshots.stretch_to": "total_weight",
}


def bundled_studies() -> dict[str, Path]:
    """The studies that ship with the package, by name."""
    package = Path(__file__).resolve().parents[1]
    # Inside the package once installed, beside it in a checkout.
    folder = package / "cases" if (package / "cases").is_dir() else package.parent / "cases"
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}


def load_study(
    path: str | os.PathLike[str],
    data: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Study:
    """Read a study file, or a bundled study by name, such as "ieee30". The network is read when needed.

    data: the network to use in place of the study's source.
    overrides: values in place of the file's, by dotted key, such as {"scale.load": 1.2}. A key without a
        dot is a setting, or a key of [model].
    """
    file = find_study(path)
    if file is None:
        known = bundled_studies()
        hint = near(Path(path).stem, known) or f" Bundled studies: {name_some(known, 50)}."
        raise InputError(f"{path}: no such study file.{hint}")
    try:
        content = tomllib.loads(read_text(file, max_bytes=MAX_STUDY_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        escapes = "escape" in str(error).lower() or "hex value" in str(error)
        hint = " Write a Windows path in 'single quotes' or with /." if escapes else ""
        raise InputError(f"{file}: not valid TOML: {error}.{hint}") from None
    return from_content(content, file, data, overrides)


def find_study(path: str | os.PathLike[str]) -> Path | None:
    """The file at this path, or else the bundled study of this name, or else None."""
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if os.path.isfile(file):  # noqa: PTH113 (Path.is_file raises for an overlong name)
        return file
    return bundled_studies().get(file.as_posix().removesuffix(".toml"))


def from_content(
    content: dict[str, Any],
    file: Path | None,
    data: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    folder: Path | None = None,
) -> Study:
    """A study from a file's parsed content. Without a file, paths start from `folder` or the working one."""
    place = f"{file}: " if file else ""
    version = content.get("format_version")
    if type(version) is not int:
        raise InputError(f"{place}not a study: it must start with format_version = {FORMAT_VERSION}")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{place}has format_version {version!r}; this release reads {FORMAT_VERSION}. Upgrade tnep-pp"
        )
    _validated(content, place)
    content = copy.deepcopy(content)
    for key, value in (overrides or {}).items():
        _override(content, key, value)
    # The file alone is sound, so an error here is not its fault.
    spec = _validated(content, "")
    return Study(spec, content, file, None if data is None else os.fspath(data), folder)


def _table_of(key: str) -> str:
    return "model" if key in Model.model_fields else "settings"


def _override(content: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".") if "." in key else (_table_of(key), key)
    if key == "snapshots.select" and content.get("snapshots", {}).get("select") != value:
        content["snapshots"] = {k: v for k, v in content.get("snapshots", {}).items() if k in WEIGHT_KEYS}
    table: Any = content
    for section in sections:
        if isinstance(table, list) and section.isdecimal() and 1 <= int(section) <= len(table):
            table = table[int(section) - 1]
        else:
            table = table.setdefault(section, {}) if isinstance(table, dict) else None
    if not isinstance(table, dict):
        raise InputError(
            f"{key}: the study has no such table. Entries are counted from 1, as in storage.1.hours"
        )
    table.pop(_RIVALS.get(key), None)
    table[last] = "none" if value is None else value


def _validated(content: dict[str, Any], place: str) -> StudyFile:
    try:
        return StudyFile.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        key = "".join(f" no. {part + 1}" if isinstance(part, int) else f".{part}" for part in first["loc"])
        if first["type"] == "value_error":
            problem = first["msg"].removeprefix("Value error, ")
        elif first["type"] == "missing":
            problem = "is missing"
        else:
            problem = f"{first['msg'].replace('Input should', 'must')}, not {repr(first['input'])[:80]}"
        raise InputError(f"{place}{key.lstrip('.') + ': ' if key else ''}{problem}") from None
