"""What the tables of a RAW file's elements have in common."""

from __future__ import annotations

from typing import Any

import pandas as pd

from converters.psse.records import Row

ISOLATED = 4


class Elements:
    """Gathers the rows of one PyPSA table, each under a name of its own."""

    def __init__(self, kind: str, buses: pd.DataFrame) -> None:
        self._kind = kind
        self._isolated = set(buses.index[buses.code == ISOLATED])
        self._rows: dict[str, dict[str, Any]] = {}

    def add(self, row: Row, name: str, *, active: bool, **values: Any) -> None:
        """An element at an isolated bus is out of service, whatever its own status."""
        if name in self._rows:
            raise row.error(f"the {self._kind} {name!r} occurs twice. Give each its own identifier")
        ends = [values[end] for end in ("bus", "bus0", "bus1") if end in values]
        active = active and self._isolated.isdisjoint(ends)
        if active and len(set(ends)) < len(ends):
            raise row.error(f"both ends are at bus {ends[0]}")
        self._rows[name] = {**values, "active": active}

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._rows.values()), index=list(self._rows))


def unit_name(row: Row) -> str:
    return f"{row.bus(0)}-{row.text(1, '1')}"
