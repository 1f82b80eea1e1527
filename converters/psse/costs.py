"""The user's table of generators' costs, which a RAW file lacks."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from converters.caveats import caveat
from converters.errors import InputError, name_some
from converters.files.tables import cell_error, parse_numbers, read_table, refuse_cells

_KEYS = ("generator", "bus", "id")
_COSTS = ("marginal_cost", "marginal_cost_quadratic", "stand_by_cost")
_LIMITS = ("p_min_mw", "p_max_mw")


def with_costs(units: pd.DataFrame, path: str | PathLike[str]) -> pd.DataFrame:
    """Give `units`, which have a `bus` and an `id`, the table's costs, limits and carriers."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"The option costs must be the path of a table, not a {type(path).__name__}.")
    known = [*_KEYS, *_COSTS, *_LIMITS, "carrier"]
    synonyms = [("generator", "name"), ("bus", "bus number"), ("id", "machine id", "unit id")]
    table = read_table(Path(path).expanduser(), expect=["marginal_cost"], optional=[*synonyms, *known[3:]])
    if "generator" not in table and "bus" not in table:
        raise InputError(f"{path}: needs the column 'generator', or 'bus' and perhaps 'id'.")
    if unread := [column for column in table if column not in known]:
        caveat(f"The columns {name_some(unread)} of {path} are not read.")
    rows = _row_of_each_unit(units, table)

    units = units.assign(marginal_cost=np.nan)
    for column in table.columns.intersection([*_COSTS, *_LIMITS]):
        values = parse_numbers(table, column, allow_empty=column != "marginal_cost")
        if column == "marginal_cost_quadratic":
            refuse_cells(table, column, values < 0, "is negative, so the cost is not convex")
        units[column] = rows.map(values).reindex(units.index).fillna(units.get(column, 0.0))
    if "carrier" in table:
        units["carrier"] = rows.map(table["carrier"].str.lower()).reindex(units.index, fill_value="")

    unpriced = units[units.marginal_cost.isna() & ((units.p_max_mw != 0) | (units.p_min_mw != 0))]
    if len(needed := unpriced.index[unpriced.active]):
        raise InputError(f"{path}: has no row for the generators {name_some(needed)}, which are in service.")
    if len(unpriced):
        caveat(f"{path} has no row for {name_some(unpriced.index)}, which are out of service: read as free.")
    return units.fillna({"marginal_cost": 0.0})


def _row_of_each_unit(units: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """A row names one generator, or a bus alone for all those there that have no row of their own."""
    keys = table.reindex(columns=list(_KEYS), fill_value="")
    own = {name: name.upper() for name in units.index}
    known, rows = {*own.values(), *units.bus}, dict[str, object]()
    for row, generator, bus, unit in keys.itertuples():
        # A spreadsheet may have added ".0" to a number.
        bus, unit = bus.removesuffix(".0"), unit.removesuffix(".0").strip("'\" ")
        by_bus = f"{bus}-{unit}" if unit else bus
        key, column = (by_bus, "bus") if bus and (unit or not generator) else (generator, "generator")
        if key.upper() not in known:
            problem = f"the RAW file has no generator {key!r}. Its generators are {name_some(units.index)}"
            raise cell_error(table, row, column, problem)
        if key.upper() in rows:
            raise cell_error(table, row, column, f"{key!r} is in row {rows[key.upper()]} already")
        rows[key.upper()] = row
    found = {name: rows.get(own[name], rows.get(bus)) for name, bus in units.bus.items()}
    return pd.Series({name: row for name, row in found.items() if row is not None})
