"""Lays the tables of a CSV folder or workbook out as PyPSA's netCDF files are, for PyPSA to import."""

from __future__ import annotations

import json
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from converters.caveats import caveat
from converters.errors import InputError, name_some
from converters.files.tables import name_key, parse_integers, parse_numbers, refuse_cells
from converters.pypsa.columns import inferred, numbers, typed
from converters.pypsa.importing import name_stray_series
from converters.pypsa.sheets import Book, Sheet
from converters.pypsa.snapshots import Snapshots

# PyPSA shortens these, since the name of a worksheet has at most 31 characters.
_LONGEST_TITLE = 31
_SHORTENED = {"socset": "state_of_charge_set", "effdispatch": "efficiency_dispatch"}
_TIME_HEADINGS = ("snapshot", "period", "timestep", "time", "timestamp")


def as_dataset(book: Book, n: pypsa.Network) -> xr.Dataset:
    """`n` is an empty network, which says what components and attributes there are."""
    sheets = _by_title(book.sheets)
    variables: dict[str, Any] = {}
    snapshots = Snapshots(sheets.pop(("snapshots", ""), None))
    if snapshots.is_given:
        variables["snapshots"] = np.arange(len(snapshots.table))
        variables |= {f"snapshots_{k}": ("snapshots", v.to_numpy()) for k, v in snapshots.table.items()}
    if periods := sheets.pop(("investmentperiods", ""), None):
        variables |= _periods(periods, snapshots)
    attributes = _network_attributes(sheets.pop(("network", ""), None))

    for c in n.components.values():
        static = sheets.pop((name_key(c.list_name), ""), None)
        table = static.table([*c.defaults.index]) if static else pd.DataFrame()
        if table.empty:
            if static:
                caveat(f"{static.source} lists no {c.list_name}.")
            continue
        variables |= _static(c, table)
        names = set(variables[f"{c.list_name}_i"][1])
        for key in [key for key in sheets if key[0] == name_key(c.list_name)]:
            sheet = sheets.pop(key)
            attribute = sheet.title.partition("-")[2].strip()
            if attribute.lower().endswith("-pw"):
                variables |= _curves(f"{c.list_name}_pw_{attribute[:-3].lower()}", sheet)
            else:
                variables |= _series(c, _spelling(c, attribute, sheet.title), sheet, names, snapshots)
    if sheets:
        unread = name_some([sheet.title for sheet in sheets.values()], 20)
        caveat(f"These tables are not read, as PyPSA has no such table or it lists no components: {unread}.")
    return xr.Dataset(
        variables, attrs={**attributes, "meta": json.dumps(book.meta), "crs": json.dumps(book.crs)}
    )


def _by_title(sheets: list[Sheet]) -> dict[tuple[str, str], Sheet]:
    """A title is a list of components, and for a series a dash and the attribute."""
    found: dict[tuple[str, str], Sheet] = {}
    for sheet in sheets:
        components, _, attribute = sheet.title.partition("-")
        key = name_key(components), name_key(attribute)
        if key in found:
            raise InputError(f"{sheet.source} and {found[key].title!r} are the same table. Remove one.")
        found[key] = sheet
    return found


def _spelling(c: Any, attribute: str, title: str) -> str:
    key = name_key(attribute)
    known = {name_key(name): name for name in c.defaults.index} | _SHORTENED
    begun = [name for name in known if name.startswith(key)] if len(title) == _LONGEST_TITLE else []
    return known.get(key) or (known[begun[0]] if len(begun) == 1 else attribute)


def _network_attributes(sheet: Sheet | None) -> dict[str, Any]:
    table = sheet.table(["name", "pypsa_version"]) if sheet else pd.DataFrame()
    if table.empty:
        return {}
    values = {
        column: table[column].iloc[0] if column in ("name", "pypsa_version") else inferred(table, column)[0]
        for column in table
        if column and table[column].iloc[0]
    }
    return {f"network_{column}": value for column, value in values.items()}


def _periods(sheet: Sheet, snapshots: Snapshots) -> dict[str, Any]:
    table = sheet.table(["period", "objective", "years"])
    if table.empty:
        return {}
    column = "period" if "period" in table else table.columns[0]
    periods = parse_integers(table, column)
    refuse_cells(table, column, periods.duplicated(), "is listed twice")
    if "period" in snapshots.table:
        used = snapshots.table["period"].unique()
        if set(used) != set(periods):
            raise InputError(f"{sheet.source}: must list the snapshots' periods, {name_some(used, 20)}.")
        table = table.iloc[pd.Index(periods).get_indexer(used)]
    if unread := [name for name in table if name not in (column, "", "objective", "years")]:
        caveat(f"The columns {name_some(unread)} of {sheet.source} are not read.")
    variables: dict[str, Any] = {"investment_periods": periods[table.index].to_numpy()}
    for name in ("objective", "years"):
        weights = parse_numbers(table, name).to_numpy() if name in table else np.ones(len(table))
        variables[f"investment_periods_{name}"] = ("investment_periods", weights)
    return variables


def _static(c: Any, table: pd.DataFrame) -> dict[str, Any]:
    first = table.columns[0]
    key = "name" if "name" in table and first != c.name else first
    # PyPSA takes the first column for the names, whatever its heading.
    is_header = table.columns.isin(c.defaults.index).any() or table.shape[1] == 1
    if key not in ("name", "", c.name) and (key in c.defaults.index or not is_header):
        raise InputError(
            f"{table.attrs['source']}: has no column 'name'. Its header seems to be {name_some(table)}."
        )
    if c.name != "Carrier":  # PyPSA-Eur declares the carrier of components that have none
        refuse_cells(table, key, table[key] == "", "is not a name")
    refuse_cells(table, key, table[key].duplicated(), "is listed twice")
    for end in table.columns.intersection(["bus", "bus0", "bus1"]).intersection(c.defaults.index):
        refuse_cells(table, end, table[end] == "", "is not a bus")
    axis = f"{c.list_name}_i"
    variables = {axis: (axis, table[key].to_numpy(object))}
    for column in table.columns.difference([key, ""], sort=False):
        if column == "i":
            caveat(
                f"The column 'i' of {table.attrs['source']} is not read: PyPSA keeps that name for itself."
            )
        else:
            variables[f"{c.list_name}_{column}"] = (axis, typed(table, column, c.defaults))
    return variables


def _series(c: Any, attribute: str, sheet: Sheet, names: set[str], snapshots: Snapshots) -> dict[str, Any]:
    table = sheet.table(as_numbers=True)
    if table.empty:
        caveat(f"{sheet.source} holds no series.")
        return {}
    if [name_key(column) for column in table.columns[:2]] == ["period", "timestep"]:
        table = sheet.table(["period", "timestep"])
    owners = _owners(table.columns, names)
    others = [column for column in table if column not in owners]
    labels = [column for column in others if name_key(column) in _TIME_HEADINGS or column == table.columns[0]]
    labels = labels[:2] if labels[:2] == ["period", "timestep"] else labels[:1]
    rows = snapshots.rows_of(table, labels)
    if stray := [column for column in others if column not in labels]:
        name_stray_series(c, attribute, stray)
    if not owners:
        if not stray:
            caveat(f"{sheet.source} holds no series: {table.columns[0]!r} is not in {c.list_name}.")
        return {}
    convert = numbers if attribute in c.defaults.index else inferred
    values = np.column_stack([convert(table, column) for column in owners])[rows]
    variable = f"{c.list_name}_t_{attribute}"
    axis = f"{variable}_i"
    return {
        axis: (axis, np.array(list(owners.values()), dtype=object)),
        variable: (("snapshots", axis), values.astype(float) if values.dtype.kind == "i" else values),
    }


def _owners(headings: pd.Index, names: set[str]) -> dict[str, str]:
    """Map headings to components. Letter case may differ where that leaves no doubt."""
    free = names.difference(headings)
    count = Counter(name.casefold() for name in free)
    spelling = {name.casefold(): name for name in free if count[name.casefold()] == 1}
    owners = {}
    for heading in filter(None, headings):
        if heading in names:
            owners[heading] = heading
        elif heading.casefold() in spelling and name_key(heading) not in _TIME_HEADINGS:
            owners[heading] = spelling.pop(heading.casefold())
    return owners


def _curves(variable: str, sheet: Sheet) -> dict[str, Any]:
    """Piecewise curves. A CSV file has the attribute in a second header row, a worksheet in a column."""
    (_, header), *body = sheet.rows() or [(0, [])]
    if header[:2] == ["breakpoint", "attribute"]:
        cells = [
            (number, row[0], name, row[1], value)
            for number, row in body
            for name, value in zip(header[2:], row[2:], strict=False)
        ]
    else:
        cells = [
            (number, row[0], name, attribute, value)
            for number, row in body[1:]
            for name, attribute, value in zip(header[1:], body[0][1][1:], row[1:], strict=False)
        ]
    axes = ["breakpoint", f"{variable}_i", f"{variable}_attr_i"]
    table = pd.DataFrame(cells, columns=["row", *axes, "value"], dtype=object).set_index("row")
    table.attrs["source"] = sheet.source
    table = table.assign(breakpoint=parse_integers(table, "breakpoint"), value=numbers(table, "value"))
    return {variable: table.set_index(axes)["value"].to_xarray()}
