"""Gives the text columns of PyPSA's tables their types."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from converters.caveats import caveat
from converters.files.tables import parse_flags, parse_numbers, refuse_cells

# Columns that PyPSA does not list, and that hold names.
_NAMES = re.compile(r"label|segment_of|outage_group|generator|sub_network|bus\d+")
_NUMBER_LIKE = re.compile(r"[-+\u2212]?(?:[.,]?\d[\d.,\s'\u2019]*(?:e[-+]?\d+)?|inf(?:inity)?)|nan|", re.I)
# As a number it would lose its leading zeros or its last digits.
_CODE = re.compile(r"0\d+|\d{16,}")
_GAPS = ("na", "n/a", "null", "none", "<na>")


def typed(table: pd.DataFrame, column: str, attributes: pd.DataFrame) -> np.ndarray:
    """Convert a column to the type that PyPSA's `attributes` give it, or else that its cells show."""
    if column not in attributes.index:
        return inferred(table, column)
    kind, default = attributes.at[column, "typ"], attributes.at[column, "default"]
    if kind is bool:
        return parse_flags(table, column).fillna(float(default)).to_numpy(bool)
    if kind not in (int, float):
        return table[column].to_numpy(object) if any(table[column]) else np.full(len(table), np.nan, object)
    values = numbers(table, column)
    if kind is int:
        refuse_cells(table, column, np.isinf(values) | (np.floor(values) < values), "is not a whole number")
    return values


def numbers(table: pd.DataFrame, column: str) -> np.ndarray:
    """An empty cell gives NaN, which PyPSA replaces by its default in a static table."""
    if table[column].dtype.kind == "f":
        return table[column].to_numpy()
    cells = table[[column]]
    words = cells[column].str.lower()
    if (is_gap := words.isin(_GAPS)).any():
        row = is_gap.idxmax()
        caveat(
            f"{table.attrs['source']}, row {row}, column {column!r}: {cells[column][row]!r} is read as empty."
        )
    cells = cells.mask(is_gap | (words == "nan"), "", axis="index")
    cells.attrs = table.attrs
    values = parse_numbers(cells, column, allow_empty=True, allow_infinite=True).to_numpy(copy=True)
    # Rounded in the last digit as pandas does, which gives the very numbers of PyPSA's own reader.
    finite = np.isfinite(values)
    values[finite] = pd.to_numeric(np.array(list(map(repr, values[finite].tolist())), dtype=object))
    return values


def inferred(table: pd.DataFrame, column: str) -> np.ndarray:
    if table[column].dtype.kind == "f":
        return table[column].to_numpy()
    cells = table[column].to_numpy(object)
    distinct = set(cells)
    if _NAMES.fullmatch(column):
        return cells
    if {cell.lower() for cell in distinct} - {""} in ({"true"}, {"false"}, {"true", "false"}):
        flags = [cell.lower() == "true" if cell else np.nan for cell in cells]
        return np.array(flags, dtype=object if "" in distinct else bool)
    if not all(map(_NUMBER_LIKE.fullmatch, distinct)) or any(map(_CODE.fullmatch, distinct)):
        return cells
    if all(re.fullmatch(r"-?[0-9]{1,15}", cell) for cell in distinct):
        return cells.astype("int64")
    # Such as the date 31.01.2030, or a list of numbers.
    if any(re.search(r"([.,\s])(?!\d{3}(?!\d))\d*\1|[.,]\s|\s(?!\d{3})", cell) for cell in distinct):
        return cells
    return numbers(table, column)
