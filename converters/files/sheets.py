"""Splits a CSV file or a worksheet into numbered rows of text cells."""

from __future__ import annotations

import csv
import datetime
import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from converters.errors import InputError
from converters.files.archive import check_unpacked_size

MAX_CELLS = 25_000_000
MAX_ROWS = 2_000_000
MAX_UNPACKED_WORKBOOK_BYTES = 500 * 10**6

Rows = list[tuple[int, list[str]]]


def csv_rows(text: str, source: object) -> tuple[Rows, str]:
    """Return the rows that are not blank, with their line numbers, and the separator."""
    declared = re.match(r'"?sep=(.)"?[ \t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _separator(text)
    _check_extent(source, text.count("\n"), text.count(separator))
    return _tidy(_records(text, separator, source), source), separator


def _separator(text: str) -> str:
    """Choose the one that splits the most rows alike. Commas lose ties, as they also occur in numbers."""

    def rows_alike(separator: str) -> int:
        reader = csv.reader(io.StringIO(text[:2_000_000]), delimiter=separator, skipinitialspace=True)
        try:
            widths = Counter(len(row) for row in islice(reader, 200) if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    scores = {separator: rows_alike(separator) for separator in "\t;,|"}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _records(text: str, separator: str, source: object) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            # The end mark is swallowed by a cell only if its quote is still open.
            if cells and cells[-1].endswith("\0"):
                raise InputError(f"{source}, row {line}: a quotation mark is never closed.")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: not valid CSV ({error}). Is a quote left open?") from error


def _check_extent(source: object, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"{source}: over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells.")


def _tidy(records: Iterable[tuple[int, Sequence[str]]], source: object) -> Rows:
    rows: Rows = []
    count = 0
    for number, record in records:
        count += len(record)
        _check_extent(source, number, count)
        cells = list(map(str.strip, record))
        if not "".join(cells).isascii():
            cells = [unicodedata.normalize("NFC", cell) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    return rows


def workbook_rows(
    data: bytes, source: object, wanted: Callable[[list[str], list[str]], list[str]]
) -> dict[str, Rows]:
    """Return the rows of each sheet in `wanted(titles, visible titles)`."""
    import openpyxl

    check_unpacked_size(data, source, MAX_UNPACKED_WORKBOOK_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            values, formulas = (
                openpyxl.load_workbook(
                    io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False
                )
                for data_only in (True, False)
            )
            titles = [sheet.title for sheet in values.worksheets]
            visible = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
            return {
                title: _tidy(_sheet_records(values[title], formulas[title]), source)
                for title in wanted(titles, visible)
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{source}: not a readable Excel workbook ({error}).") from error


def _sheet_records(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    """Yield rows as text. A formula that was never calculated shows as itself, not as an empty cell."""
    values.reset_dimensions()  # some programs declare a wrong extent
    formulas.reset_dimensions()
    written = enumerate(formulas.iter_rows(values_only=True), 1)
    for number, cells in enumerate(values.iter_rows(), 1):
        row = [_shown(cell) for cell in cells]
        # A formula that gave "" has the type "str".
        blank = [k for k, cell in enumerate(cells) if row[k] is None and cell.data_type != "str"]
        if blank:
            typed = next(typed for at, typed in written if at == number)
            for k in blank:
                row[k] = typed[k]
        yield number, [_cell_text(value) for value in row]


def _shown(cell: Any) -> object:
    """A name such as 0042 may be stored as the number 42 in the format 0000."""
    value = cell.value
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime.datetime):
        # Times are stored as fractions of a day, and drift by milliseconds when filled down.
        return str((value + datetime.timedelta(milliseconds=500)).replace(microsecond=0))
    return "" if value is None else str(value)
