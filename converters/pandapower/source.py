"""Checked, read-only access to the tables of a pandapower net, and the names its elements get."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from converters.errors import InputError, name_some


def text_of(name: object) -> str:
    """A name as text; empty if there is none. Whole numbers lose the ".0" that gaps in a column add."""
    if name is None or name is pd.NA or name != name:
        return ""
    if isinstance(name, float) and name.is_integer():
        return str(int(name))
    return str(name) if str(name).strip() else ""


def unique_names(elements: pd.DataFrame) -> pd.Index:
    """Keep each unique name. Other elements are named by table and index: "line 7", "Feeder (line 7)"."""
    given = elements["name"]
    is_kept = (given != "") & ~given.duplicated(keep=False)
    taken = set(given[is_kept])
    names = []
    for name, kept, table, index in zip(
        given, is_kept, elements["pandapower_table"], elements["pandapower_index"], strict=True
    ):
        if not kept:
            name = f"{name} ({table} {index})" if name else f"{table} {index}"
            while name in taken:
                name += "'"
            taken.add(name)
        names.append(name)
    return pd.Index(names, dtype=object)


def connected_parts(count: int, ends0: Any, ends1: Any) -> np.ndarray:
    """Number the connected parts of a graph on `count` nodes."""
    ends = (np.asarray(ends0, dtype=int), np.asarray(ends1, dtype=int))
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(count, count))
    return connected_components(graph, directed=False)[1]


class Table:
    """One element table. Its errors name the table, the rows and the column."""

    def __init__(self, net: Any, kind: str) -> None:
        self.kind = kind
        rows = net.get(kind)
        self.rows: pd.DataFrame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame()
        self.index = self.rows.index
        self.refuse(self.index.duplicated(), "the index is repeated")
        if len(self.index) and not pd.api.types.is_integer_dtype(self.index):
            raise InputError(f"pandapower table {kind}: the index must hold whole numbers.")

    def __len__(self) -> int:
        return len(self.index)

    def texts(self, column: str) -> pd.Series:
        values = [text_of(value) for value in self.rows.get(column, [""] * len(self))]
        return pd.Series(values, self.index, dtype=object)

    def numbers(self, column: str, default: Any = None) -> pd.Series:
        """A column of floats. Without a default, each element in service needs a finite value."""
        given = self.rows.get(column, pd.Series(np.nan, self.index))
        values = pd.to_numeric(given, errors="coerce").astype(float)
        self.refuse(values.isna() & given.notna(), f"{column} is not a number")
        if default is not None:
            return values.fillna(default)
        if not np.isfinite(values).all():
            self.refuse(~np.isfinite(values) & self.in_service, f"{column} is missing or not finite")
        return values

    def flags(self, column: str, default: bool) -> pd.Series:
        return self.numbers(column, float(default)) != 0

    @property
    def in_service(self) -> pd.Series:
        return self.flags("in_service", True)

    def labels(self, where: Any) -> list[str]:
        where = np.asarray(where, dtype=bool)
        names = self.texts("name").to_numpy()[where]
        return [f"{i} ({name})" if name else str(i) for i, name in zip(self.index[where], names, strict=True)]

    def refuse(self, where: Any, cause: str) -> None:
        if np.any(where):
            raise InputError(f"pandapower {self.kind} {name_some(self.labels(where))}: {cause}.")

    def elements(self, **columns: Any) -> pd.DataFrame:
        """PyPSA attributes for each row, with its name and where it came from."""
        origin = {"name": self.texts("name"), "pandapower_table": self.kind, "pandapower_index": self.index}
        return pd.DataFrame(origin | columns, index=self.index)


class Source:
    """A net with its switches resolved. Buses are known by their position in `net.bus`."""

    def __init__(self, net: Any, max_loading_percent: float | None = None) -> None:
        self.net = net
        #: For the branches that state none.
        self.max_loading_percent = max_loading_percent
        self.notes: list[str] = []
        self.buses = self.table("bus")
        if not len(self.buses):
            raise InputError("The pandapower net has no buses.")
        self.kv = self.buses.numbers("vn_kv").fillna(1.0).to_numpy()
        self.buses.refuse(self.kv <= 0, "vn_kv must be positive")
        self.is_live = self.buses.in_service.to_numpy()
        self.switches = self.table("switch")
        self.switches.refuse(
            ~self.switches.texts("et").isin(["b", "l", "t", "t3"]), "et must be b, l, t or t3"
        )
        self.node = self._fuse_buses()

    def table(self, kind: str) -> Table:
        return Table(self.net, kind)

    def note(self, table: Table, where: Any, what: str) -> None:
        if np.any(where):
            self.notes.append(f"{table.kind} {name_some(table.labels(where), 3)}: {what}")

    def positions(self, table: Table, column: str, among: Table | None = None) -> np.ndarray:
        """Where the rows that a column refers to stand in their table, by default the buses."""
        among = self.buses if among is None else among
        found = among.index.get_indexer(pd.Index(table.numbers(column, np.nan)))
        table.refuse(found < 0, f"{column} refers to no {among.kind} of the net")
        return found

    def switches_to(self, element_type: str) -> Table:
        rows = self.switches.rows[(self.switches.texts("et") == element_type).to_numpy()]
        return Table({"switch": rows}, "switch")

    def is_open(self, table: Table, element_type: str, bus_columns: Iterable[str]) -> np.ndarray:
        """Whether a switch is open at one of these ends of each branch."""
        switches = self.switches_to(element_type)
        opened = ~switches.flags("closed", True).to_numpy()
        branch = self.positions(switches, "element", table)[opened]
        bus = self.positions(switches, "bus")[opened]
        result = np.zeros(len(table), dtype=bool)
        for column in bus_columns:
            result[branch[self.positions(table, column)[branch] == bus]] = True
        return result

    def _fuse_buses(self) -> np.ndarray:
        """Map each bus to the first of those that ideal closed switches join it to."""
        switches = self.switches_to("b")
        ends0, ends1 = self.positions(switches, "bus"), self.positions(switches, "element")
        fuses = (switches.flags("closed", True) & (switches.numbers("z_ohm", 0.0) <= 0)).to_numpy()
        fuses = fuses & self.is_live[ends0] & self.is_live[ends1]
        switches.refuse(fuses & ~np.isclose(self.kv[ends0], self.kv[ends1]), "it joins two voltage levels")
        part = connected_parts(len(self.buses), ends0[fuses], ends1[fuses])
        return np.unique(part, return_index=True)[1][part]
