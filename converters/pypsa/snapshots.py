"""The snapshots of a CSV folder or workbook, and which of them each row of a series is for."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from converters.caveats import caveat
from converters.errors import InputError, name_some
from converters.files.tables import parse_integers, parse_numbers, parse_timestamps, refuse_cells
from converters.pypsa.sheets import Sheet

_WEIGHTS = ("objective", "stores", "generators")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")


class Snapshots:
    """`table` has the columns that PyPSA stores: `snapshot`, or `period` and `timestep`, and the weights."""

    def __init__(self, sheet: Sheet | None) -> None:
        known = ["snapshot", "period", "timestep", "weightings", *_WEIGHTS]
        text = sheet.table(known) if sheet else pd.DataFrame()
        self.is_given = not text.empty
        self._row_labels: list[str] = []
        self.table = pd.DataFrame({"snapshot": ["now"]}, dtype=object)
        if text.empty:
            return
        first = text.columns[0]
        time = next((column for column in ("timestep", "snapshot") if column in text), first)
        if time in ("period", "weightings", *_WEIGHTS):
            raise InputError(f"{text.attrs['source']}: has no column 'snapshot' or 'timestep'.")
        self.table = _labels(text, time)
        refuse_cells(text, time, self.table.duplicated(), "is listed twice")
        if first not in (time, *known):
            self._row_labels = text[first].tolist()
        for weight in _WEIGHTS:
            column = weight if weight in text else "weightings"
            self.table[weight] = parse_numbers(text, column).to_numpy() if column in text else 1.0
        if unread := [column for column in text.columns[1:] if column not in known]:
            caveat(f"The columns {name_some(unread)} of {text.attrs['source']} are not read.")

    def rows_of(self, series: pd.DataFrame, label_columns: list[str]) -> np.ndarray:
        """Return the position in `series` of each snapshot. PyPSA itself ignores the rows' labels."""
        source, count = series.attrs["source"], len(self.table)
        if len(series) != count:
            listed = f"there are {count:,} snapshots" if self.is_given else "there is no table of snapshots"
            raise InputError(f"{source}: has {len(series):,} rows, but {listed}.")
        if not label_columns:
            return np.arange(count)
        numbered = self._row_labels or [str(k) for k in range(count)]
        by_number = _positions(pd.Index(series[label_columns[-1]]), pd.Index(numbered, dtype=object))
        # PyPSA leaves a column of row numbers without a heading.
        if by_number is not None and label_columns == [""] and (self._row_labels or not self.is_given):
            return by_number
        labels = _labels(series[label_columns], label_columns[-1])
        own = self.table.drop(columns=list(_WEIGHTS), errors="ignore").iloc[:, -labels.shape[1] :]
        by_label = _positions(pd.MultiIndex.from_frame(labels), pd.MultiIndex.from_frame(own))
        for found in (by_label, by_number):
            if found is not None:
                return found
        caveat(
            f"The rows of {source} are not labelled with the snapshots, and are taken in their order: "
            f"{str(labels.iloc[0, -1])!r} for {str(own.iloc[0, -1])!r}, and so on."
        )
        return np.arange(count)


def _positions(labels: pd.Index, wanted: pd.Index) -> np.ndarray | None:
    if labels.tolist() == wanted.tolist():
        return np.arange(len(labels))
    position = {label: k for k, label in enumerate(labels)}
    found = [position.get(label, -1) for label in wanted]
    return np.array(found) if -1 not in found and len(set(found)) == len(found) else None


def _labels(table: pd.DataFrame, time: str) -> pd.DataFrame:
    if "period" in table and time != "period":
        periods = parse_integers(table, "period").to_numpy()
        return pd.DataFrame({"period": periods, "timestep": _times(table, time)})
    return pd.DataFrame({"snapshot": _times(table, time)})


def _times(table: pd.DataFrame, column: str) -> pd.Index:
    """Snapshots may be whole numbers, dates and times, or any other text."""
    cells = table[column]
    refuse_cells(table, column, cells == "", "is not a snapshot")
    if cells.str.fullmatch(r"0|-?[1-9][0-9]{0,14}").all():
        return pd.Index(cells.astype("int64"))
    if cells.str.fullmatch(r"(?:19|2\d)\d\d-(?:0[1-9]|1[0-2])").all():
        return pd.DatetimeIndex(cells).as_unit("ns")
    try:
        times = parse_timestamps(table, column)
    except InputError:
        if _DATE.match(cells.iloc[0]):
            raise
        serials = cells.str.fullmatch(r"[2-7]\d{4}[.,]\d+")
        refuse_cells(table, column, serials, "looks like a spreadsheet's serial number. Format it as a date")
        return pd.Index(cells, dtype=object)
    if times.tz is not None:
        caveat(f"The times of {table.attrs['source']} have UTC offsets, and are read as UTC.")
    return times.tz_localize(None)
