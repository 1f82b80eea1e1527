"""Match the names in a user's tables with the network's."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from converters.files.tables import Names, read_table
from tnep_pp.errors import InputError, name_some
from tnep_pp.study.schema import TableFile, near

_REMARKS = ("", "note", "comment", "remark", "description")


class Lookup:
    """Finds a name as it is written, or else whatever its letter case and spacing, if only one fits.

    labels: by name, a second name by which it is found if no name fits.
    """

    def __init__(self, names: Iterable[str], what: str, labels: pd.Series | None = None) -> None:
        self._what = what
        self._names = set(names)
        self._loose: dict[str, list[str]] = {}
        for name in self._names:
            self._loose.setdefault(_loosely(name), []).append(name)
        self._labels = pd.Series([], dtype=object) if labels is None else labels.dropna().astype(str)
        taken = set(self._loose)
        for owner, label in self._labels.items():
            if label and _loosely(label) not in taken:
                self._loose.setdefault(_loosely(label), []).append(str(owner))

    def get(self, name: str) -> str | None:
        fitting = [name] if name in self._names else self._loose.get(_loosely(name), [])
        if not fitting and (whole := re.fullmatch(r"(\d+)\.0+", name)):
            # pandas writes a column of numbered buses so, if it has empty cells.
            return self.get(whole[1])
        return fitting[0] if len(fitting) == 1 else None

    def find(self, name: str, place: str) -> str:
        found = self.get(name)
        if found is None:
            if fitting := self._loose.get(_loosely(name)):
                raise InputError(f"{place}: {name!r} could be the {self._what} {name_some(sorted(fitting))}.")
            padded = [n for n in self._names if n.lstrip("0") == name.lstrip("0")]
            hint = near(name, padded, 0) or near(name, [*self._names, *self._labels])
            raise InputError(f"{place}: the network has no {self._what} {name!r}.{hint}")
        return found


def parents(units: pd.DataFrame) -> pd.Series:
    """The unit that each row is a cost segment of, or else its own name."""
    own = units.index.to_series()
    return units["segment_of"].where(units["segment_of"].isin(own), own) if "segment_of" in units else own


def unit_lookup(units: pd.DataFrame, what: str) -> Lookup:
    """Finds units by name or by label, such as MATPOWER's `gen_name`."""
    return Lookup(
        units.index, what, units["label"][parents(units) == units.index] if "label" in units else None
    )


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def is_remark(heading: str) -> bool:
    """Whether a column is for people. One without a heading is a count of rows."""
    return _loosely(heading).removesuffix("s") in _REMARKS


def read(
    file: TableFile, folder: Path, expect: Names, optional: Names = (), hints: Sequence[str] = ()
) -> pd.DataFrame:
    path = located(file.file, folder)
    return read_table(
        path, expect=expect, optional=optional, hints=hints, sheet=file.sheet, encoding=file.encoding
    )


def located(path: str, folder: Path) -> Path:
    return folder / os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
