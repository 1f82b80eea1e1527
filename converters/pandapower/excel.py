"""pandapower's Excel layout: a sheet for each table, whose first column is the index."""

from __future__ import annotations

import io
import json
import re
import warnings
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils.exceptions import IllegalCharacterError

from converters.errors import InputError
from converters.files.archive import check_unpacked_size
from converters.files.sheets import MAX_CELLS, MAX_ROWS, MAX_UNPACKED_WORKBOOK_BYTES
from converters.pandapower import internals

_OTHER_HEADERS = {
    "parameters": {"version", "f_hz", "sn_mva", "parameter"},
    "dtypes": {"element", "column", "dtype"},
}
_LONGEST_TEXT = 32_767
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")

Rows = list[tuple[int, list[Any]]]


def read_workbook(data: bytes, path: Path, template: Any) -> dict[str, Any]:
    """The tables and settings of a workbook. `template` is an empty net, to recognise headers by."""
    content: dict[str, Any] = {}
    for title, rows in _sheets(data, path).items():
        known = template.get(title)
        headers = set(known.columns) if isinstance(known, pd.DataFrame) else _OTHER_HEADERS.get(title)
        if rows:
            content[title] = _table(rows, headers, f"{path}, sheet {title}")
    for row in content.pop("dtypes", pd.DataFrame()).itertuples():
        if row.element in content:
            content[row.element].attrs.setdefault("dtypes", {})[str(row.column).lower()] = row.dtype
    parameters = content.pop("parameters", pd.DataFrame())
    if len(parameters):
        content |= (parameters["parameter"] if "parameter" in parameters else parameters.iloc[0]).to_dict()
    for title in [title for title in content if title.endswith(("_std_types", "_profiles"))]:
        table = content.pop(title)
        if title.endswith("_profiles"):
            content["profiles"] = {}
        elif title != "fuse_std_types":
            types = {name: row.dropna().to_dict() for name, row in table.iterrows()}
            content.setdefault("std_types", {})[title.removesuffix("_std_types")] = types
    content.pop("user_pf_options", None)
    for title, table in content.items():
        if isinstance(table, pd.DataFrame):
            _decode_cells(table, f"{path}, sheet {title}")
    return content


def _sheets(data: bytes, path: Path) -> dict[str, Rows]:
    check_unpacked_size(data, path, MAX_UNPACKED_WORKBOOK_BYTES)
    sheets: dict[str, Rows] = {}
    count = 0
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            results, typed = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
                for only in (True, False)
            )
            for sheet in typed.worksheets:
                title = sheet.title.strip().lower()
                if not title.startswith(("_", "res_")):
                    sheets[title] = _rows(sheet, results[sheet.title], MAX_CELLS - count, path)
                    count += sum(len(cells) for _, cells in sheets[title])
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path}: not a readable Excel workbook ({error}).") from error
    return sheets


def _rows(typed: Any, results: Any, cells_left: int, path: Path) -> Rows:
    """Rows that are not blank, by number. A formula gives its stored result, or else stays as text."""
    typed.reset_dimensions()
    results.reset_dimensions()
    calculated = enumerate(results.iter_rows(values_only=True), 1)
    rows = []
    for number, cells in enumerate(typed.iter_rows(), 1):
        cells_left -= len(cells)
        if cells_left < 0 or number > MAX_ROWS:
            raise InputError(f"{path}: over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells.")
        values = [cell.value for cell in cells]
        if any(cell.data_type == "f" for cell in cells):
            stored = next(row for at, row in calculated if at == number)
            values = [
                value if result is None else result for value, result in zip(values, stored, strict=True)
            ]
        values = [normalize("NFC", v).strip() or None if isinstance(v, str) else v for v in values]
        if any(value is not None for value in values):
            rows.append((number, values))
    return rows


def _table(rows: Rows, headers: set[str] | None, where: str) -> pd.DataFrame:
    def keys(cells: list[Any]) -> list[str]:
        return ["" if cell is None else str(cell).strip().lower() for cell in cells]

    # Title rows above the header are skipped.
    matches = [len((headers or set()).intersection(keys(cells))) for _, cells in rows[:20]]
    if headers and not any(matches):
        raise InputError(f"{where}: no row has the table's column names.")
    start = int(np.argmax(matches))
    header = keys(rows[start][1])
    named = [k for k, key in enumerate(header) if key and key != "index"]
    columns = pd.Index([header[k] for k in named])
    if headers and columns.has_duplicates:
        raise InputError(f"{where}: the column {columns[columns.duplicated()][0]!r} is repeated.")
    width = max(len(cells) for _, cells in rows)
    if width * len(rows) > MAX_CELLS:
        raise InputError(f"{where}: over the limit of {MAX_CELLS:,} cells.")
    body = [cells + [None] * (width - len(cells)) for _, cells in rows[start + 1 :]]
    unnamed = (k for k in range(width) if k not in named and any(cells[k] is not None for cells in body))
    at = header.index("index") if "index" in header else next(unnamed, -1)
    index = [cells[at] for cells in body] if at >= 0 else list(range(len(body)))
    if headers and "parameter" not in columns:
        if body and at < 0:
            raise InputError(f"{where}: one column must hold the index, under an empty header.")
        numbers = pd.to_numeric(pd.Series(index, dtype=object), errors="coerce")
        if (bad := np.flatnonzero(~(numbers % 1 == 0))).size:
            raise InputError(f"{where}, row {rows[start + 1 + bad[0]][0]}: the index is not a whole number.")
        index = numbers.astype("int64").tolist()
    table = pd.DataFrame([[cells[k] for k in named] for cells in body], index, columns, dtype=object)
    return table.loc[:, ~columns.duplicated()]


def _decode_cells(table: pd.DataFrame, where: str) -> None:
    """Cost curves and geodata are stored as text."""
    if "object" in table:
        table["object"] = None
    for column in {"points", "geo"}.intersection(table.columns):
        for index, cell in table[column].dropna().items():
            text = str(cell)
            if column == "points":
                text = _NUMPY_SCALAR.sub(r"\1", text).replace("(", "[").replace(")", "]")
            try:
                value = json.loads(text)
            except json.JSONDecodeError:
                raise InputError(f"{where}, index {index}: {column} cannot be read.") from None
            table.at[index, column] = None if value != value else value


def write_workbook(net: Any, path: Path) -> None:
    book = openpyxl.Workbook(write_only=True)
    for title, table in internals.sheets(net).items():
        sheet = book.create_sheet(title)
        sheet.append([None, *(_cell(sheet, column) for column in table.columns)])
        for row in table.itertuples(name=None):
            sheet.append([_cell(sheet, value) for value in row])
    book.save(path)


def _cell(sheet: Any, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return None
    if isinstance(value, int | float) and np.isfinite(value):
        return value
    text = str(value)
    try:
        cell = WriteOnlyCell(sheet, text)
    except IllegalCharacterError:
        cell = None
    if cell is None or len(text) > _LONGEST_TEXT:
        raise InputError(f"Table {sheet.title}: Excel cannot hold the text {text[:40]!r}. Write JSON.")
    cell.data_type = "s"  # never a formula
    return cell
