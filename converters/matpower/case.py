"""A MATPOWER case file as checked tables with named columns."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from converters.caveats import caveat
from converters.errors import InputError, name_some
from converters.files.text import decode, read_bytes, unicode_encoding
from converters.matpower.fields import Field, place
from converters.matpower.mat import mat_fields
from converters.matpower.syntax import parse_fields

_BRANCH = "f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift br_status angmin angmax"
# Each table's columns, and how many of them a file must have. The rest default to 0.
_LAYOUTS = {
    "bus": ("bus_i type pd qd gs bs area vm va base_kv zone vmax vmin", 13),
    "gen": (
        "bus pg qg qmax qmin vg mbase status pmax pmin pc1 pc2 qc1min qc1max qc2min qc2max "
        "ramp_agc ramp_10 ramp_30 ramp_q apf",
        10,
    ),
    "branch": (_BRANCH, 11),
    "ne_branch": (f"{_BRANCH} construction_cost", 14),
    "dcline": ("f_bus t_bus status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1", 17),
}
_FINITE = (
    "bus_i type pd qd gs bs base_kv bus status f_bus t_bus br_r br_x br_b tap shift br_status loss0 loss1"
)
_NOT_NAN = "pmax pmin rate_a angmin angmax"


class Case:
    """Tables are indexed by row number, as text from "1", and have the file's line number in `line`."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.source = str(path)
        data = read_bytes(path)
        if Path(path).suffix.lower() == ".mat":
            self._is_unicode, self._unread = True, mat_fields(data, self.source)
        else:
            # A code page matters only in names, so accents in a comment are no reason to stop or warn.
            self._is_unicode = unicode_encoding(data) is not None
            text = decode(data if self._is_unicode else data.decode("cp1252", "replace").encode(), path)
            self._unread = parse_fields(text, self.source)
        if missing := [
            f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if name not in self._unread
        ]:
            raise InputError(f"{path}: not a MATPOWER case: it has no {name_some(missing)}.")
        version = self.take("version")
        stated = [text for row in version.text_rows() for text in row] if version else []
        if version and stated not in (["1"], ["2"]):
            raise version.error(version.line, f"is {name_some(stated)}, but only 1 and 2 are known")
        base = self._unread.pop("baseMVA")
        values, _ = base.matrix()
        if values.size != 1 or not 0 < values.item() < math.inf:
            raise base.error(base.line, "must be one number above 0")
        self.base_mva = float(values.item())

    def take(self, name: str) -> Field | None:
        """Return a field, if the file has it, and count it as read."""
        return self._unread.pop(name, None)

    def unread(self) -> list[str]:
        return [field.name for field in self._unread.values() if not field.is_empty()]

    def table(self, name: str) -> pd.DataFrame:
        """Return a table, which is empty if the file has none."""
        columns = _LAYOUTS[name][0].split()
        field = self.take(name)
        values, lines = field.matrix() if field else (np.empty((0, 0)), [])
        given = _given_columns(field, name, values.shape[1]) if field and lines else []
        table = pd.DataFrame(
            values[:, : len(given)], index=[str(k + 1) for k in range(len(lines))], columns=given
        )
        if name == "ne_branch" and "br_status" not in table:
            table["br_status"] = 1.0
        table = table.reindex(columns=columns, fill_value=0.0).assign(line=lines)
        table.attrs["name"] = f"mpc.{name}"
        for column in columns:
            if column in _FINITE.split() or column == "construction_cost":
                self.refuse(table, ~np.isfinite(table[column]), f"{column.upper()} is not a finite number")
            elif column in _NOT_NAN.split():
                self.refuse(table, table[column].isna(), f"{column.upper()} is NaN")
        return table

    def texts(self, name: str, count: int, most: int = 1) -> list[list[str]]:
        """Return up to `most` columns of an optional list of names, which has `count` rows."""
        field = self.take(name)
        if field is None:
            return []
        rows = field.text_rows()
        if len(rows) == 1 and count != 1:
            rows = [[text] for text in rows[0]]
        if len(rows) != count:
            caveat(f"{field.name} has {len(rows)} entries for {count} rows, and is not read.")
            return []
        columns = [list(column) for column in islice(zip(*rows, strict=False), most)]
        if any(len(row) > len(columns) for row in rows):
            caveat(f"Columns of {field.name} after column {len(columns)} are not read.")
        if not self._is_unicode and not all(text.isascii() for column in columns for text in column):
            caveat(f"The file is not UTF-8: the accents in {field.name} were read as Windows-1252.")
        return columns

    def where(self, table: pd.DataFrame, position: int) -> str:
        return f"{place(self.source, table.line.iloc[position])}: row {position + 1} of {table.attrs['name']}"

    def refuse(self, table: pd.DataFrame, bad: Iterable[bool], problem: str) -> None:
        """Raise for the first row that is `bad`. `problem` may hold {column} for the row's values."""
        rows = np.flatnonzero(np.asarray(bad))
        if len(rows):
            raise InputError(f"{self.where(table, rows[0])}: {problem.format(**table.iloc[rows[0]])}.")

    def buses_of(self, table: pd.DataFrame, column: str, bus: pd.DataFrame) -> pd.DataFrame:
        """Return the row of `bus` that each row of `table` refers to."""
        positions = pd.Index(bus.bus_i).get_indexer(pd.Index(table[column]))
        self.refuse(table, positions < 0, f"bus {{{column}:.15g}} is not in mpc.bus")
        return bus.iloc[positions].set_axis(table.index)


def _given_columns(field: Field, name: str, width: int) -> list[str]:
    columns, needed = _LAYOUTS[name][0].split(), _LAYOUTS[name][1]
    if name != "ne_branch" or not field.column_names:
        if width < needed or (name == "ne_branch" and width > needed):
            raise field.error(field.line, f"has {width} columns, but needs {needed}")
        return columns[:width]
    given = [column.lower() for column in field.column_names]
    if len(given) != width or len(set(given)) != width:
        raise field.error(
            field.line, f"has {width} columns, but %column_names% gives {len(set(given))} names"
        )
    if missing := [c for c in ("f_bus", "t_bus", "br_x", "construction_cost") if c not in given]:
        raise field.error(field.line, f"has no column {name_some(missing)}")
    if unknown := [column for column in given if column not in columns]:
        caveat(f"The columns {name_some(unknown)} of {field.name} are not read.")
    return given
