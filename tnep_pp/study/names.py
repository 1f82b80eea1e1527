"""Match the names in a user's tables with the network's."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from converters.files.tables import Names, read_table
from tnep_pp.errors import InputError
from tnep_pp.study.schema import TableFile, near

_REMARKS = ("", "note", "comment", "remark", "description")


class Lookup:
    """Finds a name as it is written, or else whatever its letter case and spacing, if only one fits."""

    def __init__(self, names: Iterable[str], what: str) -> None:
        self._what = what
        self._names = set(names)
        self._loose: dict[str, list[str]] = {}
        for name in self._names:
            self._loose.setdefault(_loosely(name), []).append(name)

    def get(self, name: str) -> str | None:
        fitting = [name] if name in self._names else self._loose.get(_loosely(name), [])
        return fitting[0] if len(fitting) == 1 else None

    def find(self, name: str, place: str) -> str:
        found = self.get(name)
        if found is None:
            raise InputError(f"{place}: the network has no {self._what} {name!r}.{near(name, self._names)}")
        return found


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def is_remark(heading: str) -> bool:
    """Whether a column is for people. One without a heading is a count of rows."""
    return _loosely(heading).removesuffix("s") in _REMARKS


def read(file: TableFile, folder: Path, expect: Names, optional: Names = ()) -> pd.DataFrame:
    path = folder / os.path.expanduser(file.file)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    return read_table(path, expect=expect, optional=optional, sheet=file.sheet, encoding=file.encoding)
