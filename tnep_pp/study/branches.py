"""Per-branch columns and new circuits, from a study's `[[branch]]` entries and tables of candidates."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.files.tables import parse_flags, parse_numbers, refuse_cells
from converters.pandapower.islands import supply_reached_islands
from converters.pypsa.building import with_outage_columns
from tnep_pp import network
from tnep_pp.devices import DEVICES
from tnep_pp.errors import InputError, name_some
from tnep_pp.settings import Settings
from tnep_pp.study import names
from tnep_pp.study.schema import (
    CIRCUIT_NAMES,
    CIRCUIT_NUMBERS,
    COLUMNS,
    FLAG_COLUMNS,
    Branch,
    TableFile,
    near,
)

BASE_MVA = 100.0
_HEADINGS = ("component", *CIRCUIT_NAMES, *CIRCUIT_NUMBERS, *COLUMNS)
#: What a circuit takes over from the branch that it is `like`.
_COPIED = (
    *("bus0", "bus1", "type", "num_parallel", "x", "r", "g", "b", "s_nom", "s_max_pu", "length", "carrier"),
    *("v_ang_min", "v_ang_max", "model", "tap_ratio", "tap_side", "tap_position", "phase_shift"),
    *("emergency_rating", "circuits"),
)


@dataclass(frozen=True)
class Row:
    place: str
    name: str
    component: str | None
    values: dict[str, Any]


def inline_rows(entries: list[Branch], source: str) -> list[Row]:
    return [
        Row(f"{source}: branch no. {k}", name, entry.component, entry.values)
        for k, entry in enumerate(entries, 1)
        for name in entry.name
    ]


def read_rows(file: TableFile, folder: Path) -> list[Row]:
    table = names.read(file, folder, [("name", "branch", "line")], _HEADINGS)
    source = table.attrs["source"]
    for heading in table:
        if heading not in ("name", *_HEADINGS) and not names.is_remark(heading):
            hint = near(heading, _HEADINGS) or " Remarks go in a column named 'note'."
            raise InputError(f"{source}: unknown column {heading!r}.{hint}")
    refuse_cells(table, "name", table["name"] == "", "is not a name")
    components = Finder.components(table)
    refuse_cells(table, "name", (components + "/" + table["name"]).duplicated(), "occurs twice")
    columns = {heading: _parsed(table, heading) for heading in _HEADINGS[1:] if heading in table}
    if not columns:
        raise InputError(f"{source}: has no column that says anything of a branch, such as 'upgrade_cost'.")
    return [
        Row(
            f"{source}, row {row}",
            table.at[row, "name"],
            components[row] or None,
            {heading: cells[row] for heading, cells in columns.items() if table.at[row, heading] != ""},
        )
        for row in table.index
    ]


def _parsed(table: pd.DataFrame, heading: str) -> pd.Series:
    if heading in CIRCUIT_NAMES:
        return table[heading]
    if heading in FLAG_COLUMNS:
        return parse_flags(table, heading)
    return parse_numbers(table, heading, allow_empty=True, allow_infinite=heading == "emergency_rating")


def apply(n: pypsa.Network, rows: list[Row], settings: Settings) -> None:
    """Add the new circuits, then write the columns. A later row overrides an earlier one."""
    _add_circuits(n, [row for row in rows if _is_circuit(row)])
    finder = Finder(n)
    columns: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for row in rows:
        component, name = finder.find(row.name, row.component, row.place)
        for column in row.values.keys() & set(COLUMNS):
            columns[component, column][name] = row.values[column]
    for (component, column), values in sorted(columns.items()):
        network.write_static(n, component, column, pd.Index(list(values)), list(values.values()))
    if any(map(_is_circuit, rows)):
        if len(reached := supply_reached_islands(n)):
            caveat(f"A new circuit reaches the island of bus {name_some(reached)}, so all on it is active.")
        _name_idle_ends(n, [row for row in rows if _is_circuit(row)])
    for (component, column), values in sorted(columns.items()):
        _name_unused(network.static(n, component).loc[list(values)], component, column, settings)


def _name_idle_ends(n: pypsa.Network, circuits: list[Row]) -> None:
    """A circuit to a bus that is switched off would seem to serve nothing."""
    buses = names.Lookup(network.static(n, "Bus").index, "bus")
    ends = {buses.get(row.values[end]) for row in circuits for end in ("bus0", "bus1") if end in row.values}
    loads = network.static(n, "Load")
    if len(idle := loads.index[loads["bus"].isin(ends) & ~loads["active"]]):
        caveat(f"A new circuit reaches Load {name_some(idle)}, which is inactive and stays so.")


def _name_unused(branches: pd.DataFrame, component: str, column: str, settings: Settings) -> None:
    """Warn where a column's value cannot take effect, unless that branch's own columns rule it out."""

    def unset(*columns: str) -> pd.Series:
        return branches.reindex(columns=list(columns)).isna().all(axis=1)

    kind = column.partition("_")[0]
    causes = {"is inactive": ~branches["active"]}
    if kind == "upgrade":
        is_wanted = branches.reindex(columns=["upgrade_max_steps"]).iloc[:, 0] != 0
        causes["has no limit"] = is_wanted & np.isinf(branches[["s_nom", "s_max_pu"]]).any(axis=1)
        causes["is s_nom_extendable"] = is_wanted & branches["s_nom_extendable"]
        causes["has no upgrade_max_steps"] = unset("upgrade_max_steps") & (settings.upgrade_max_steps == 0)
    for device in DEVICES:
        if kind == device.kind and not getattr(settings, f"{kind}_allowed"):
            causes[f"has no {kind}_allowed"] = unset(f"{kind}_allowed", f"{kind}_forced", f"{kind}_installed")
    for cause, where in causes.items():
        if where.any():
            caveat(
                f"{column} changes nothing on {component} {name_some(branches.index[where])}, which {cause}."
            )


def _is_circuit(row: Row) -> bool:
    return not row.values.keys().isdisjoint((*CIRCUIT_NAMES, *CIRCUIT_NUMBERS))


class Finder:
    """Finds a line or transformer by name."""

    def __init__(self, n: pypsa.Network) -> None:
        self.tables = {c: network.static(n, c) for c in network.BRANCH_COMPONENTS}
        self._lookups: dict[str | None, names.Lookup] = {
            c: names.Lookup(table.index, c.lower()) for c, table in self.tables.items()
        }
        self._lookups[None] = names.Lookup((i for t in self.tables.values() for i in t.index), "branch")

    @staticmethod
    def components(table: pd.DataFrame) -> pd.Series:
        """What a table's optional column `component` says of each row, or ""."""
        given = table["component"].str.title() if "component" in table else pd.Series("", table.index)
        refuse_cells(
            table, "component", ~given.isin(["", "Line", "Transformer"]), "is not Line or Transformer"
        )
        return given

    def has(self, name: str, component: str | None) -> bool:
        return self._lookups[component].get(name) is not None

    def find(self, name: str, component: str | None, place: str) -> tuple[str, str]:
        name = self._lookups[component].find(name, place)
        owners = [c for c, table in self.tables.items() if name in table.index and component in (None, c)]
        if len(owners) > 1:
            raise InputError(
                f"{place}: both a line and a transformer are named {name!r}. Give the component."
            )
        return owners[0], name


def _add_circuits(n: pypsa.Network, rows: list[Row]) -> None:
    finder, buses = Finder(n), network.static(n, "Bus")
    bus_names = names.Lookup(buses.index, "bus")
    added: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
    for row in rows:
        if finder.has(row.name, row.component) or any(row.name in circuits for circuits in added.values()):
            keys = name_some(sorted(row.values.keys() - set(COLUMNS)))
            raise InputError(
                f"{row.place}: branch {row.name!r} exists already. Only a new circuit takes {keys}."
            )
        if "build_cost" not in row.values:
            raise InputError(f"{row.place}: the new circuit {row.name!r} needs a build_cost.")
        component, attributes = (
            _twin(finder, row) if "like" in row.values else _circuit(buses, bus_names, row)
        )
        added[component][row.name] = attributes
    for component, circuits in added.items():
        table = pd.DataFrame.from_dict(circuits, orient="index")
        defaults = n.c[component].defaults["default"]
        n.add(
            component,
            table.index,
            **{k: v.where(v.notna(), defaults.get(k, np.nan)).infer_objects() for k, v in table.items()},
        )
        n.c[component].static = with_outage_columns(n.c[component].static)
    for row in rows:
        if "like" in row.values:
            _copy_series(n, row.name, *finder.find(row.values["like"], row.component, row.place))


def _copy_series(n: pypsa.Network, twin: str, component: str, name: str) -> None:
    for attribute, frame in list(n.c[component].dynamic.items()):
        if attribute in _COPIED and name in frame.columns.get_level_values(-1):
            values = frame.loc[:, frame.columns.get_level_values(-1) == name]
            copies = values.rename(columns={name: twin}, level=-1)
            n.c[component].dynamic[attribute] = pd.concat([frame, copies], axis=1)


def _twin(finder: Finder, row: Row) -> tuple[str, dict[str, Any]]:
    if others := sorted(row.values.keys() - {"like", *COLUMNS}):
        raise InputError(f"{row.place}: a circuit that is like another takes no {name_some(others)}.")
    component, name = finder.find(row.values["like"], row.component, row.place)
    model = finder.tables[component].loc[name]
    return component, {key: model[key] for key in _COPIED if key in model}


def _circuit(buses: pd.DataFrame, bus_names: names.Lookup, row: Row) -> tuple[str, dict[str, Any]]:
    values, start = row.values, f"{row.place}: the new circuit {row.name!r}"
    if missing := [key for key in ("bus0", "bus1", "s_nom") if key not in values]:
        raise InputError(f"{start} needs {name_some(missing)}, or 'like' to copy a branch.")
    if ("x_ohm" in values) == ("x_pu" in values):
        raise InputError(f"{start} needs either x_ohm, or x_pu on {BASE_MVA:g} MVA.")
    if not values["s_nom"] > 0 or values.get("length", 0) < 0 or not values.get("x_ohm", values.get("x_pu")):
        raise InputError(f"{start} needs an s_nom above 0, a reactance other than 0 and no negative length.")
    bus0, bus1 = (bus_names.find(values[key], row.place) for key in ("bus0", "bus1"))
    if bus0 == bus1:
        raise InputError(f"{start} joins bus {bus0!r} to itself.")
    kv0, kv1 = buses.at[bus0, "v_nom"], buses.at[bus1, "v_nom"]
    attributes = {"bus0": bus0, "bus1": bus1, "s_nom": values["s_nom"]}
    if (row.component or ("Line" if kv0 == kv1 else "Transformer")) == "Line":
        ohms = values["x_ohm"] if "x_ohm" in values else values["x_pu"] * kv0**2 / BASE_MVA
        return "Line", {**attributes, "x": ohms, "length": values.get("length", 0.0)}
    if "x_ohm" in values or "length" in values:
        raise InputError(
            f"{start} is a transformer, from {kv0:g} to {kv1:g} kV. It takes x_pu and no length."
        )
    return "Transformer", {**attributes, "x": values["x_pu"] * values["s_nom"] / BASE_MVA}
