"""The one entry for reading users' text files and tables (CSV or Excel).

table = read_table(path, expect=[("time", "timestamp")])
times = parse_timestamps(table, "time")
load = parse_numbers(table, "North")
refuse_cells(table, "North", load < 0, "is negative")
"""

from __future__ import annotations

import statistics
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from os import PathLike
from pathlib import PurePath
from typing import Any

import pandas as pd

from converters.errors import InputError, name_some
from converters.files.cells import (
    cell_error,
    decimal_marks,
    parse_flags,
    parse_integers,
    parse_numbers,
    refuse_cells,
)
from converters.files.sheets import MAX_CELLS, Rows, csv_rows, workbook_rows
from converters.files.text import decode, read_bytes, read_text
from converters.files.timestamps import parse_timestamps

__all__ = [
    "cell_error",
    "name_key",
    "parse_flags",
    "parse_integers",
    "parse_numbers",
    "parse_table",
    "parse_timestamps",
    "read_table",
    "read_text",
    "refuse_cells",
]

Names = Sequence[str | tuple[str, ...]]

_HEADER_WITHIN_ROWS = 50
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


def name_key(name: str) -> str:
    """Reduce a heading to its letters and digits in lower case, so that "Bus Number" equals "bus_number"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def read_table(
    path: str | PathLike[str],
    *,
    expect: Names = (),
    optional: Names = (),
    hints: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV file or an Excel sheet as text cells, for the `parse_` functions to convert.

    Every cell is trimmed NFC text, "" if empty. The index holds each row's number in the file, and
    `attrs["source"]` names the file and sheet. Blank rows, titles above the header and empty unnamed
    columns are dropped. A first column that has values but no heading is named "". Repeated headings and
    a table without rows are errors. The separator may be a comma, semicolon, tab or bar.

    expect: columns that must exist; the header is the first row that has them all. They are matched by
        `name_key` and renamed to the spelling given here. A tuple lists synonyms, and the column takes
        the first. Without `expect`, the header is the first row as full as the rows below it.
    optional: columns that are matched and renamed in the same way if they exist. Others keep their heading.
    hints: headings of which the header should have one. Rows and sheets that do are preferred.
    sheet: the worksheet, matched by `name_key`. Needed only if several could be meant.
    encoding: see `read_text`.
    """
    columns: dict[str, Any] = {"expect": expect, "optional": optional, "hints": hints}
    return parse_table(read_bytes(path), str(path), **columns, sheet=sheet, encoding=encoding)


def parse_table(
    data: bytes,
    source: str,
    *,
    expect: Names = (),
    optional: Names = (),
    hints: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Do what `read_table` does, on the content of the file named `source`."""
    sought = [*expect, tuple(hints)] if hints else expect
    if data.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{source}: an old (.xls) or password-protected workbook. Save it as plain .xlsx.")
    if data.startswith(b"PK\x03\x04") or PurePath(source).suffix.lower() in (".xlsx", ".xlsm"):
        title, rows = _worksheet(data, source, sheet, sought)
        source, separator = f"{source}, sheet {title!r}", ""
    elif sheet is not None:
        raise InputError(f"{source}: sheet {sheet!r} was asked for, but this is not an Excel workbook.")
    else:
        rows, separator = csv_rows(decode(data, source, encoding=encoding), source)
    if not rows:
        raise InputError(f"{source}: is empty.")
    start = _header_position(rows, sought)
    table = _frame(rows[start:], source, expect, optional)
    table.attrs.update(source=source, **_number_style(rows[start + 1 :], separator))
    return table


def _worksheet(data: bytes, source: str, sheet: str | None, expect: Names) -> tuple[str, Rows]:
    def wanted(titles: list[str], visible: list[str]) -> list[str]:
        if sheet is None:
            return visible
        named = [sheet] if sheet in titles else [t for t in titles if name_key(t) == name_key(sheet)]
        if not named:
            raise InputError(f"{source}: has no sheet {sheet!r}, only {name_some(titles, 10)}.")
        return named

    sheets = {title: rows for title, rows in workbook_rows(data, source, wanted).items() if rows}
    if not sheets:
        raise InputError(f"{source}: {'is' if sheet is None else f'sheet {sheet!r} is'} empty.")
    fitting = [
        title
        for title, rows in sheets.items()
        if len(rows) > 1 and not _missing(rows[_header_position(rows, expect)][1], expect)
    ]
    # A sheet of notes has one column.
    fitting = [title for title in fitting if any(len(cells) > 1 for _, cells in sheets[title])] or fitting
    if len(fitting) > 1:
        raise InputError(f"{source}: the sheets {name_some(fitting)} could all be meant. Name the sheet.")
    title = fitting[0] if fitting else max(sheets, key=lambda title: len(sheets[title]))
    return title, sheets[title]


def _synonyms(names: Names) -> list[tuple[str, ...]]:
    return [(name,) if isinstance(name, str) else name for name in names]


def _missing(cells: list[str], expect: Names) -> list[str]:
    keys = {name_key(cell) for cell in cells}
    return [names[0] for names in _synonyms(expect) if keys.isdisjoint(map(name_key, names))]


def _header_position(rows: Rows, expect: Names) -> int:
    top = [cells for _, cells in rows[:_HEADER_WITHIN_ROWS]]
    filled = [sum(map(bool, cells)) for cells in top]
    usual = max(statistics.median_high(filled), min(2, max(filled)))
    # pandas leaves the heading of its index empty.
    full = [
        count + (not cells[0] and len(cells) > 1) >= usual for cells, count in zip(top, filled, strict=True)
    ]
    return min(
        range(len(top)),
        key=lambda k: (len(_missing(top[k], expect)), not full[k] and (filled[k] == 1 or not expect)),
    )


def _frame(rows: Rows, source: str, expect: Names, optional: Names) -> pd.DataFrame:
    (header_row, header), body = rows[0], rows[1:]
    if missing := _missing(header, expect):
        found = name_some(filter(None, header), 12)
        raise InputError(f"{source}: has no column {name_some(missing)}. Row {header_row} has {found}.")
    if not body:
        raise InputError(f"{source}: has no rows of data below the header in row {header_row}.")
    if len(body) * len(header) > MAX_CELLS:
        raise InputError(f"{source}: over the limit of {MAX_CELLS:,} cells.")
    spelling = {name_key(name): names[0] for names in _synonyms([*optional, *expect]) for name in names}
    columns = {k: spelling.get(name_key(cell), cell) for k, cell in enumerate(header) if cell}
    if repeated := [name for name, count in Counter(columns.values()).items() if count > 1]:
        raise InputError(f"{source}, row {header_row}: more than one column is named {name_some(repeated)}.")
    if not header[0] and any(cells[0] for _, cells in body):
        columns = {0: spelling.get("", ""), **columns}

    unnamed = [k for k in range(len(header)) if k not in columns]
    for number, cells in body:
        stray = [cells[k] for k in unnamed if k < len(cells)] + cells[len(header) :]
        if any(stray):
            raise InputError(
                f"{source}, row {number}: {next(filter(None, stray))[:60]!r} is in a column that has no "
                f"heading in row {header_row}. Name the column, or quote a value that holds the separator."
            )
    padded = [cells + [""] * (len(header) - len(cells)) for _, cells in body]
    table = pd.DataFrame(padded, index=pd.Index([number for number, _ in body], name="row"), dtype=object)
    return table[list(columns)].set_axis(list(columns.values()), axis="columns")


def _number_style(body: Rows, separator: str) -> dict[str, object]:
    """Find the decimal mark for columns whose own cells leave it open; "" if the table does too."""
    marks = decimal_marks(chain.from_iterable(cells for _, cells in body))
    proven = min(marks) if len(marks) == 1 else ""
    points_are_decimal = separator in ("", ",")
    # Semicolons are what spreadsheets write where the comma is the decimal mark.
    decimal = proven if separator == ";" or "," in marks else "."
    if decimal == "," and points_are_decimal:
        decimal = ""
    return {"decimal": decimal, "proven": proven, "points_are_decimal": points_are_decimal}
