"""Users' tables of what a network file lacks: coordinates, ratings, lengths and costs."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.files.tables import Names, parse_numbers, refuse_cells
from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.network.branches import read_branches
from tnep_pp.settings import Settings
from tnep_pp.study import names
from tnep_pp.study.branches import Finder
from tnep_pp.study.schema import TableFile, Tables

_AXES = [("x", "lon", "lng", "longitude"), ("y", "lat", "latitude")]
_BRANCH_COLUMNS = [("s_nom", "rating", "rating_mw"), ("length", "length_km")]
_COSTS = ("marginal_cost", "marginal_cost_quadratic")


def add_attributes(n: pypsa.Network, tables: Tables, folder: Path) -> None:
    for file in tables.buses:
        _place_buses(n, _read(file, folder, ("name", "bus", "bus id"), _AXES, []))
    for file in tables.branches:
        _describe_branches(
            n, _read(file, folder, ("name", "branch", "line"), [], [*_BRANCH_COLUMNS, "component"])
        )
    for file in tables.generators:
        _describe_generators(n, _read(file, folder, ("name", "generator"), [], [*_COSTS, "carrier"]))


def _read(
    file: TableFile, folder: Path, name: tuple[str, ...], needed: Names, optional: Names
) -> pd.DataFrame:
    table = names.read(file, folder, [name, *needed], optional)
    known = [synonyms if isinstance(synonyms, str) else synonyms[0] for synonyms in (*needed, *optional)]
    if not table.columns.isin(set(known) - {"component"}).any():
        raise InputError(f"{table.attrs['source']}: has none of the columns {name_some(known)}.")
    if unread := [
        heading for heading in table if heading not in ("name", *known) and not names.is_remark(heading)
    ]:
        caveat(f"{table.attrs['source']}: the columns {name_some(unread, 20)} are not read.")
    return table


def _places(table: pd.DataFrame) -> Iterator[tuple[str, str]]:
    return ((name, f"{table.attrs['source']}, row {row}") for row, name in table["name"].items())


def _found(table: pd.DataFrame, lookup: names.Lookup) -> pd.Index:
    found = pd.Index([lookup.find(name, place) for name, place in _places(table)])
    refuse_cells(table, "name", found.duplicated(), "occurs twice")
    return found


def _write(n: pypsa.Network, component: str, column: str, found: pd.Index, values: pd.Series) -> None:
    """An empty cell changes nothing."""
    given = (values.notna() & (values != "")).to_numpy()
    network.write_static(n, component, column, found[given], values[given].to_numpy())


def _name_inactive(n: pypsa.Network, component: str, found: pd.Index, table: pd.DataFrame) -> None:
    if len(idle := found[~network.static(n, component)["active"].loc[found].to_numpy(bool)]):
        caveat(
            f"{table.attrs['source']}: {component} {name_some(idle)} is inactive, so its row changes nothing."
        )


def _place_buses(n: pypsa.Network, table: pd.DataFrame) -> None:
    found = _found(table, names.Lookup(network.static(n, "Bus").index, "bus"))
    for axis, limit, meaning in (("x", 360, "longitude"), ("y", 90, "latitude")):
        degrees = parse_numbers(table, axis, allow_empty=True)
        refuse_cells(table, axis, degrees.abs() > limit, f"is not a {meaning} in degrees")
        _write(n, "Bus", axis, found, degrees)


def _describe_branches(n: pypsa.Network, table: pd.DataFrame) -> None:
    finder = Finder(n)
    found = pd.MultiIndex.from_tuples(
        finder.find(name, component or None, place)
        for (name, place), component in zip(_places(table), finder.components(table), strict=True)
    )
    refuse_cells(table, "name", found.duplicated(), "occurs twice")
    kinds, branches = found.get_level_values(0), found.get_level_values(1)
    for component in network.BRANCH_COMPONENTS:
        _name_inactive(n, component, branches[kinds == component], table)
    if "length" in table:
        km = parse_numbers(table, "length", allow_empty=True)
        refuse_cells(table, "length", km < 0, "is negative")
        refuse_cells(table, "length", (km > 0) & (kinds != "Line"), "is a length, but this is a transformer")
        _write(n, "Line", "length", branches[kinds == "Line"], km[kinds == "Line"])
    if "s_nom" in table:
        mw = parse_numbers(table, "s_nom", allow_empty=True)
        refuse_cells(table, "s_nom", mw <= 0, "is not above 0")
        for component in network.BRANCH_COMPONENTS:
            _rate(n, component, mw.set_axis(branches)[kinds == component].dropna(), table.attrs["source"])


def _rate(n: pypsa.Network, component: str, ratings: pd.Series, source: str) -> None:
    old = network.static(n, component).loc[ratings.index]
    if (is_sized := old["s_nom_extendable"] | (old["type"] != "") & (component == "Transformer")).any():
        raise InputError(
            f"{source}: {component} {name_some(old.index[is_sized])} is extendable or of a standard type, "
            "which sets its rating."
        )
    changes = {"s_nom": ratings, "s_max_pu": old["s_max_pu"].replace(np.inf, 1.0)}
    if component == "Transformer":
        # Its impedance is per unit of its rating, and must stay what it is in ohms.
        ratio = ratings / old["s_nom"]
        changes |= {
            "r": old["r"] * ratio,
            "x": old["x"] * ratio,
            "g": old["g"] / ratio,
            "b": old["b"] / ratio,
        }
    for column, values in changes.items():
        network.write_static(n, component, column, ratings.index, values)


def _describe_generators(n: pypsa.Network, table: pd.DataFrame) -> None:
    units = network.static(n, "Generator")
    found = _found(table, names.unit_lookup(units, "generator"))
    _name_inactive(n, "Generator", found, table)
    parents = names.parents(units)
    for column in table.columns.intersection(_COSTS):
        costs = parse_numbers(table, column, allow_empty=True)
        is_curved = found.isin(parents[parents != units.index])
        has_series = found.isin(n.c["Generator"].dynamic[column].columns.get_level_values(-1))
        refuse_cells(table, column, costs.notna() & is_curved, "is for a unit that has a piecewise cost")
        refuse_cells(table, column, costs.notna() & has_series, "is for a unit that has a series of costs")
        _write(n, "Generator", column, found, costs)
        if column == "marginal_cost" and "costs" in n.meta.get("assumed", ()):
            unpriced = units.index[units["active"] & ~units.index.isin(found[costs.notna()])]
            if len(unpriced):
                caveat(f"{table.attrs['source']}: Generator {name_some(unpriced)} keeps its assumed cost.")
            else:
                n.meta = {**n.meta, "assumed": [key for key in n.meta["assumed"] if key != "costs"]}
    if "carrier" in table:
        carriers = parents.map(table["carrier"].set_axis(found))
        _write(n, "Generator", "carrier", units.index, carriers)
        n.add("Carrier", sorted(set(carriers.dropna()) - {"", *network.static(n, "Carrier").index}))


def unmeasured_lines(n: pypsa.Network) -> pd.Index:
    """The active lines that have no length, nor coordinates from which to take one."""
    branches = read_branches(n, n.snapshots[:1], Settings())
    return pd.Index(branches.table.names[branches.table.is_line & (branches.length_km() == 0)])


def assume_lengths(n: pypsa.Network, km: float) -> None:
    """A line of a standard type is left out, since its length also sets its impedance."""
    lines = network.static(n, "Line").loc[unmeasured_lines(n)]
    network.write_static(n, "Line", "length", lines.index[lines["type"] == ""], km)
