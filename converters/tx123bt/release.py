"""Finds and reads the files of a TX-123BT release, in a folder or a zip."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from converters.errors import InputError, name_some
from converters.files.archive import FileSet
from converters.files.sheets import csv_rows
from converters.files.tables import parse_numbers, parse_table
from converters.files.text import decode

HOURS = 24
MAX_TABLE_BYTES = 20 * 10**6
MAX_DAY_BYTES = 2 * 10**6
FOLDER_DEPTH = 5

# The five-year release has Load_5y/Load_annual_2019/, the one-year release load_2019/.
_DAY_FILE = re.compile(
    r"(?:[^/]+/)?(?P<kind>load|wind|solar)(?:_annual)?_(?P<year>\d{4})/(?P=kind)_annual_d(?P<day>\d+)\.txt"
)


class Release:
    """The one release in `files` that has profiles for `year`. Names are matched in any letter case."""

    def __init__(self, files: FileSet, year: int) -> None:
        self.files, self.year = files, year
        names = {name.lower(): name for name in files.names}
        roots = [
            name[: -len("bus_data.csv")]
            for name in files.names
            if f"/{name.lower()}".endswith("/bus_data.csv")
        ]
        if not roots:
            raise InputError(f"{files.path}: holds no TX-123BT data: there is no Bus_data.csv in it.")
        days = {root: _day_files(names, root.lower()) for root in roots}
        fitting = [root for root in roots if any(found == year for _, found, _ in days[root])]
        if not fitting:
            years = sorted({found for index in days.values() for _, found, _ in index})
            held = f"only for {', '.join(map(str, years))}" if years else "nor for any other year"
            raise InputError(f"{files.path}: has no TX-123BT profiles for {year}, {held}.")
        if len(fitting) > 1 and "" not in fitting:
            raise InputError(f"{files.path}: holds several releases, {name_some(sorted(fitting))}. Name one.")
        self.root = min(fitting)
        self.days = days[self.root]
        self.names = {
            key[len(self.root) :]: name for key, name in names.items() if name.startswith(self.root)
        }

    def _source(self, name: str) -> str:
        return str(self.files.path / name.lstrip("/"))

    def table(
        self, file: str, columns: Sequence[str], *, optional: Sequence[str] = (), sheet: str | None = None
    ) -> pd.DataFrame:
        if file.lower() not in self.names:
            raise InputError(f"{self._source(self.root + file)}: no such file.")
        name = self.names[file.lower()]
        data = self.files.read(name, MAX_TABLE_BYTES)
        return parse_table(data, self._source(name), expect=columns, optional=optional, sheet=sheet)

    def profiles(self, kind: str, days: Sequence[int], count: int) -> np.ndarray:
        """Return MW as hours x `count` buses or plants."""
        missing = [f"{kind}_annual_D{day}.txt" for day in days if (kind, self.year, day) not in self.days]
        if missing:
            raise InputError(
                f"{self._source(self.root)}: day files of {self.year} are missing: {name_some(missing)}."
            )
        by_hour = kind == "load"
        shape = (HOURS, count) if by_hour else (count, HOURS)
        layout = "hours x buses" if by_hour else "plants x hours"
        blocks = [
            self._matrix(self.days[kind, self.year, day], [shape], layout, MAX_DAY_BYTES) for day in days
        ]
        return np.vstack([block if by_hour else block.T for block in blocks])

    def daily_ratings(self, days: Sequence[int], count: int) -> np.ndarray:
        """Return MW as hours x `count` lines."""
        wanted = [f"line_annual_{self.year}.txt"]
        if len({year for _, year, _ in self.days}) == 1:
            wanted.append("line_annual_dmin.txt")  # its name beside the authors' one-year code
        found = [
            self.names[key]
            for file in wanted
            for key in sorted(self.names, key=len)
            if key.split("/")[-1] == file
        ]
        if not found:
            raise InputError(f"{self._source(self.root)}: the daily ratings, {wanted[0]}, are missing.")
        shapes = [(count, length) for length in (365, 366) if length >= max(days)]
        ratings = self._matrix(found[0], shapes, "lines x days", MAX_TABLE_BYTES)
        return np.repeat(ratings.T[np.array(days) - 1], HOURS, axis=0)

    def _matrix(self, name: str, shapes: list[tuple[int, int]], layout: str, max_bytes: int) -> np.ndarray:
        source = self._source(name)
        values = _parse_matrix(decode(self.files.read(name, max_bytes), source), source)
        if values.shape not in shapes:
            found, due = (" x ".join(map(str, shape)) for shape in (values.shape, shapes[0]))
            raise InputError(f"{source}: has {found} values, but {due} ({layout}) are needed.")
        if not layout.endswith("buses") and (values < 0).any():
            row, column = np.argwhere(values < 0)[0]
            raise InputError(
                f"{source}, row {row + 1}, column {column + 1}: {values[row, column]:g} MW is negative."
            )
        return values


def _day_files(names: dict[str, str], root: str) -> dict[tuple[str, int, int], str]:
    # Longest first, so that the release's own files replace copies in deeper folders.
    keys = sorted((key for key in names if key.startswith(root)), key=len, reverse=True)
    matches = ((_DAY_FILE.fullmatch(key, len(root)), names[key]) for key in keys)
    return {(m["kind"], int(m["year"]), int(m["day"])): name for m, name in matches if m}


def _parse_matrix(text: str, source: str) -> np.ndarray:
    if not text.strip():
        raise InputError(f"{source}: is empty.")
    try:
        values = np.loadtxt(io.StringIO(text), ndmin=2, comments=None)
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    return _parse_matrix_by_cell(text, source)


def _parse_matrix_by_cell(text: str, source: str) -> np.ndarray:
    """Read a file that a spreadsheet saved, or find the cell that is at fault."""
    rows = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if ";" in text or len(rows[0][1]) == 1 or rows[0][1][0].endswith(","):
        rows, _ = csv_rows(text, source)
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"{source}, row {number}: has {len(cells)} values, but the first row has {len(rows[0][1])}."
            )
    table = pd.DataFrame.from_dict(dict(rows), orient="index", dtype=object).rename(
        columns=lambda k: str(k + 1)
    )
    table.attrs["source"] = source
    return np.array([parse_numbers(table, column) for column in table.columns]).T
