"""The tables of a PyPSA CSV folder or workbook as text, so that no name is taken for a number or a gap."""

from __future__ import annotations

import csv
import io
import json
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from converters.errors import InputError, name_some
from converters.files.sheets import Rows, csv_rows, workbook_rows
from converters.files.tables import name_key, parse_table
from converters.files.text import decode, read_bytes, read_text, unicode_encoding

MAX_CSV_BYTES = 2_000 * 10**6

# How the first column is headed in the tables that PyPSA writes.
_FIRST_HEADINGS = ("", "name", "snapshot", "period")


@dataclass(frozen=True)
class Sheet:
    """One table, as the bytes of a CSV file. `title` is the file's stem or the worksheet's name."""

    title: str
    source: str
    load: Callable[[], bytes]

    def rows(self) -> Rows:
        return csv_rows(decode(self.load(), self.source), self.source)[0]

    def table(self, known: Sequence[str] = (), *, as_numbers: bool = False) -> pd.DataFrame:
        """Return cells as `read_table` does, with the `known` headings in PyPSA's spelling.

        With `as_numbers`, the columns after the first may come as floats: a year of series is large.
        """
        data = self.load()
        table = _plain_table(data, as_numbers)
        if table is None:
            if len(data) < 10**5 and len(self.rows()) < 2:
                return pd.DataFrame()
            return parse_table(data, self.source, optional=known)
        spelling = {name_key(name): name for name in known}
        table.columns = pd.Index([spelling.get(name_key(name), name) for name in table], dtype=object)
        if len(repeated := table.columns[table.columns.duplicated()]):
            raise InputError(f"{self.source}, row 1: more than one column is named {name_some(repeated)}.")
        table.attrs["source"] = self.source
        return table


def _tidy(cell: str) -> str:
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.strip())


def _plain_table(data: bytes, as_numbers: bool) -> pd.DataFrame | None:
    """Read a file that is laid out as PyPSA writes it, quickly and at any size. Return None for others."""
    if unicode_encoding(data) != "utf-8" or b"\0" in data:
        return None
    read = partial(pd.read_csv, header=None, keep_default_na=False, skipinitialspace=True)
    try:
        first = read(io.BytesIO(data), nrows=1, dtype=object, skip_blank_lines=False)
        header = [_tidy(cell) for cell in first.iloc[0]]
        if header[0] not in _FIRST_HEADINGS or not all(header[1:]) or header == [""]:
            return None
        numeric = range(1, len(header)) if as_numbers else range(0)
        table = read(
            io.BytesIO(data),
            skiprows=1,
            skip_blank_lines=False,
            dtype={k: float if k in numeric else object for k in range(len(header))},
            na_values={k: [""] for k in numeric},
        )
    except ValueError:  # the general reader names the row
        return None
    if table.shape[1] != len(header):
        return None
    is_filled = table[list(numeric)].notna().any(axis="columns").to_numpy()
    for k in set(range(len(header))).difference(numeric):
        cells = np.array([_tidy(cell) for cell in table[k].fillna("")], dtype=object)
        table[k], is_filled = pd.Series(cells, dtype=object), is_filled | (cells != "")
    table.index, table.columns = pd.RangeIndex(2, len(table) + 2, name="row"), pd.Index(header, dtype=object)
    return table if is_filled.all() else table[is_filled]


@dataclass(frozen=True)
class Book:
    """The tables of one network, with its `meta` and `crs`."""

    sheets: list[Sheet]
    meta: dict[str, Any]
    crs: dict[str, Any]


def folder_book(files: list[Path]) -> Book:
    sheets = [
        Sheet(file.stem, str(file), partial(read_bytes, file, max_bytes=MAX_CSV_BYTES))
        for file in files
        if file.suffix.lower() == ".csv"
    ]
    by_name = {file.name.lower(): file for file in files}
    return Book(sheets, _json_file(by_name.get("meta.json")), _json_file(by_name.get("crs.json")))


def _json_file(file: Path | None) -> dict[str, Any]:
    try:
        content = json.loads(read_text(file)) if file else {}
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{file}: not valid JSON ({error}).") from None
    if not isinstance(content, dict):
        raise InputError(f"{file}: must hold one JSON object.")
    return content


def sheet_titles(path: Path) -> list[str]:
    found: list[str] = []

    def note(titles: list[str], _visible: list[str]) -> list[str]:
        found.extend(titles)
        return []

    workbook_rows(read_bytes(path), path, note)
    return found


def workbook_book(path: Path) -> Book:
    worksheets = workbook_rows(read_bytes(path), path, lambda titles, _visible: titles)
    sheets, settings = [], dict[str, dict[str, Any]]()
    for title, rows in worksheets.items():
        if name_key(title) in ("meta", "crs"):
            pairs = [cells for _, cells in rows if len(cells) > 1 and cells != ["Key", "Value"]]
            settings[name_key(title)] = {key: _json_cell(value) for key, value, *_ in pairs}
        elif rows:
            sheets.append(Sheet(title, f"{path}, sheet {title!r}", partial(_as_csv, rows)))
    return Book(sheets, settings.get("meta", {}), settings.get("crs", {}))


def _json_cell(cell: str) -> Any:
    try:
        return json.loads(cell.lower() if re.fullmatch("True|False", cell) else cell)
    except (json.JSONDecodeError, RecursionError):
        return cell


def _as_csv(rows: Rows) -> bytes:
    """Blank rows are kept, so that messages give a row's number in the sheet."""
    text, written = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    width = max(len(cells) for _, cells in rows)
    for number, cells in rows:
        text.write("\n" * (number - written - 1))
        writer.writerow(cells + [""] * (width - len(cells)) if written <= 1 else cells)
        written = number
    return text.getvalue().encode()
