"""Strict parsers for the columns of a table from `read_table`. Errors name the file, row and column."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from converters.errors import InputError


def _number_pattern(decimal: str, group: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)"
    return rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


_NUMBER = {".": re.compile(_number_pattern(".", ","), re.A), ",": re.compile(_number_pattern(",", "."), re.A)}
_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_FLAGS = dict.fromkeys(["true", "yes", "y", "1", "1.0"], 1.0) | dict.fromkeys(
    ["false", "no", "n", "0", "0.0"], 0.0
)


def cell_error(table: pd.DataFrame, row: object, column: str, problem: str) -> InputError:
    """Build the error for one cell. `row` is its index label, which is its row number in the file."""
    return InputError(f"{table.attrs.get('source', 'table')}, row {row}, column {column!r}: {problem}.")


def refuse_cells(table: pd.DataFrame, column: str, bad: Iterable[bool], problem: str) -> None:
    """Raise "<file>, row 7, column 'x': '<cell>' <problem>." for the first cell that is `bad`, if any."""
    rows = np.flatnonzero(np.asarray(bad))
    if len(rows):
        cell = str(table[column].iloc[rows[0]])
        shown = repr(cell[:60]) if cell else "an empty cell"
        raise cell_error(table, table.index[rows[0]], column, f"{shown} {problem}")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell proves: 12,5 proves a comma, 1,234 proves nothing."""
    marks: set[str] = set()
    for cell in cells:
        if "," in cell or ("." in cell and ("." not in marks or cell.count(".") > 1)):
            cell = _ascii_number(cell)
            fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks


def _ascii_number(cell: str) -> str:
    # Not NFKC throughout: it would turn 10² into 102.
    plain = (unicodedata.normalize("NFKC", c) if c.isspace() or c >= "\uff00" else c for c in cell)
    return cell if cell.isascii() else "".join(plain).replace("\u2212", "-")


def parse_numbers(
    table: pd.DataFrame, column: str, *, allow_empty: bool = False, allow_infinite: bool = False
) -> pd.Series:
    """Return a column as floats, indexed by row number. Empty cells, if allowed, give NaN.

    Decimal commas and thousands marks are understood where the table shows which is which. A cell such
    as 1,234 that could be either is an error, as are text, NaN and spreadsheet errors.
    """
    cells = table[column].tolist()
    values = _plain_numbers(table, cells)
    if values is None:
        cells = [_ascii_number(cell) for cell in cells]
        mark = _decimal_mark(table, column, cells)
        values = np.array([_number(cell, mark) for cell in cells], dtype=float)
    if not np.isfinite(values).all():
        excused = np.array([allow_empty and not cell for cell in cells])
        refuse_cells(table, column, np.isnan(values) & ~excused, "is not a number")
        refuse_cells(table, column, np.isinf(values) & (not allow_infinite), "is not a finite number")
    return pd.Series(values, index=table.index, name=column)


def _plain_numbers(table: pd.DataFrame, cells: list[str]) -> np.ndarray | None:
    """Convert the usual column, of digits and decimal points only, in one step."""
    if table.attrs.get("decimal", ".") != "." or not _PLAIN.fullmatch("\n".join(cells)):
        return None
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return None


def _decimal_mark(table: pd.DataFrame, column: str, cells: list[str]) -> str:
    proven = decimal_marks(cells)
    if len(proven) == 2:
        commas = [decimal_marks([cell]) == {","} for cell in cells]
        refuse_cells(table, column, commas, "has a decimal comma, but other rows have a decimal point")
    mark = proven.pop() if proven else table.attrs.get("decimal", ".")
    doubtful = _doubtful_marks(mark, table.attrs)
    unclear = [
        any(sign in cell for sign in doubtful) and all(p.fullmatch(cell) for p in _NUMBER.values())
        for cell in cells
    ]
    advice = "Write numbers without thousands marks, in a comma-separated file with decimal points"
    refuse_cells(table, column, unclear, f"is ambiguous: its mark may be for decimals or thousands. {advice}")
    return mark or "."


def _doubtful_marks(mark: str, style: dict) -> str:
    """Return the marks that cannot be trusted in a cell such as 1,234 or 1.234."""
    if not mark:
        return ".,"
    if mark == "," and style.get("points_are_decimal"):
        return "."
    return "" if mark == style.get("proven") else {".": ",", ",": "."}[mark]


def _number(cell: str, mark: str) -> float:
    if _NUMBER[mark].fullmatch(cell):
        return float(re.sub(rf"[^-+0-9eE{mark}]", "", cell).replace(",", "."))
    return float(cell) if _INFINITY.fullmatch(cell) else np.nan


def parse_integers(table: pd.DataFrame, column: str) -> pd.Series:
    """Return a column of whole numbers, which may be written as 12.0. No cell may be empty."""
    values = parse_numbers(table, column)
    refuse_cells(table, column, (values % 1 != 0) | (values.abs() > 2**53), "is not a whole number")
    return values.astype("int64")


def parse_flags(table: pd.DataFrame, column: str) -> pd.Series:
    """Return a column of true/false, yes/no or 1/0, in any letter case, as 1.0 and 0.0. Empty gives NaN."""
    values = pd.Series([_FLAGS.get(cell.casefold(), np.nan) for cell in table[column]], table.index, float)
    refuse_cells(table, column, values.isna() & (table[column] != ""), "is not true/false, yes/no or 1/0")
    return values.rename(column)
