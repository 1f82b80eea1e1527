"""Imports a dataset in PyPSA's layout, and names what PyPSA would pass over."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from converters.caveats import caveat
from converters.errors import InputError, name_some
from converters.files.text import check_size

_SHARED = ("snapshots", "investment_periods", "scenario")
# Results, and the attributes of a link's further ports, which PyPSA adds as it meets them.
_EXPECTED = re.compile(r"loss|mu_\w+|\w+_opt|(?:bus|p|efficiency|rate|delay|cyclic_delay)\d+")


def import_dataset(n: pypsa.Network, data: xr.Dataset, source: Path) -> None:
    """Fill the empty network `n`."""
    _check_layout(n, data, source)
    _fill(n, data)


def import_netcdf(n: pypsa.Network, path: Path, max_bytes: int) -> None:
    """Do the same from a file, which is closed before PyPSA opens it: HDF5 can crash on two handles."""
    with xr.open_dataset(path.resolve(), engine="netcdf4", create_default_indexes=False) as data:
        check_size(f"{path}, unpacked", data.nbytes, max_bytes)
        _check_layout(n, data, path)
        is_whole = bool(_mistakable_columns(n, data))
        types = tuple(n.c[name].list_name for name in n.standard_type_components)
        needed = data[[name for name in data.variables if is_whole or str(name).startswith(types)]].load()
    _fill(n, needed, None if is_whole else path.resolve())


def _present(n: pypsa.Network, data: xr.Dataset) -> list[Any]:
    return [c for c in n.components.values() if f"{c.list_name}_i" in data.variables]


def _check_layout(n: pypsa.Network, data: xr.Dataset, source: Path) -> None:
    if not data.sizes.get("buses_i"):
        raise InputError(f"{source}: holds no PyPSA network: there are no buses.")
    prefixes = tuple(f"{name}_" for name in [*_SHARED, *(c.list_name for c in _present(n, data))])
    if unread := [name for name in map(str, data.data_vars) if not name.startswith(prefixes)]:
        caveat(f"These variables are not read, as the file has no such components: {name_some(unread, 20)}.")
    for c in _present(n, data):
        _check_curves(c, data, source)
        _name_misspelt_columns(c, data)


def _mistakable_columns(n: pypsa.Network, data: xr.Dataset) -> dict[str, tuple[str, str]]:
    """The variables that PyPSA would take for series or curves, each with its component and column."""
    return {
        f"{c.list_name}_{column}": (c.name, column)
        for c in _present(n, data)
        for column in _columns(c, data)
        if column.startswith(("t_", "pw_"))
    }


def _fill(n: pypsa.Network, data: xr.Dataset, file: Path | None = None) -> None:
    """With a `file`, PyPSA reads that, and `data` holds only its line and transformer types."""
    aside = _mistakable_columns(n, data)
    n.import_from_netcdf(file or _indexed(data.drop_vars(aside)))
    for variable, (component, column) in aside.items():
        n.c[component].static[column] = data[variable].to_numpy().ravel()
    for c in n.components.values():
        _check_series(c, is_solved=n.is_solved)
        _name_unknown_buses(c, n.c["Bus"].static.index.unique(-1))
    for c in _present(n, data):
        if c.name in n.standard_type_components and not n.has_scenarios:
            _name_changed_types(c, data)


def _indexed(data: xr.Dataset) -> xr.Dataset:
    return data.assign_coords(
        {name: data[name].variable for name in data.coords if name not in data.xindexes}
    )


def _columns(c: Any, data: xr.Dataset) -> list[str]:
    axis = f"{c.list_name}_i"
    return [str(k).removeprefix(f"{c.list_name}_") for k, v in data.data_vars.items() if axis in v.dims]


def _check_curves(c: Any, data: xr.Dataset, source: Path) -> None:
    curves = [k for k in map(str, data.data_vars) if k.startswith(f"{c.list_name}_pw_") and data[k].ndim > 2]
    if curves and not hasattr(c, "piecewise"):
        raise InputError(
            f"{source}: has piecewise curves, {name_some(curves)}, which PyPSA {pypsa.__version__} cannot "
            "read. Upgrade PyPSA."
        )


def _name_misspelt_columns(c: Any, data: xr.Dataset) -> None:
    """Other columns are the user's own, and are kept without a word."""
    columns = _columns(c, data)
    inputs = c.defaults.index[c.defaults["status"].str.startswith("Input")]
    absent = [name for name in inputs if name not in columns]
    for column in columns:
        if column in c.defaults.index or _EXPECTED.fullmatch(column):
            continue
        if near := _near(column, absent):
            caveat(f"The column {column!r} of {c.list_name} has no effect in PyPSA. Is {near[0]!r} meant?")


def _near(word: str, attributes: Iterable[str]) -> list[str]:
    without_unit = re.sub(r"\s*[(\[].*", "", word).lower()
    return difflib.get_close_matches(without_unit, list(attributes), n=1, cutoff=0.88)


def _check_series(c: Any, *, is_solved: bool) -> None:
    for attribute, frame in list(c.dynamic.items()):
        if frame.empty:
            continue
        title = f"{c.list_name}-{attribute}"
        if len(stray := frame.columns[~frame.columns.isin(c.static.index)]):
            name_stray_series(c, attribute, stray.unique(-1))
            frame = c.dynamic[attribute] = frame.drop(columns=stray)
        # Extensions of PyPSA store their results as series of their own.
        if _EXPECTED.fullmatch(attribute) or (is_solved and not _near(attribute, c.defaults.index)):
            continue
        if attribute not in c.defaults.index or not c.defaults.at[attribute, "varying"]:
            caveat(f"The series {title} have no effect: PyPSA {pypsa.__version__} has no such series.")
        elif _needs_values(c.defaults.loc[attribute]) and (gaps := frame.isna().any()).any():
            caveat(f"The series {title} of {name_some(gaps.index[gaps].unique(-1))} have empty cells.")


def name_stray_series(c: Any, attribute: str, names: Iterable[str]) -> None:
    caveat(
        f"The series {c.list_name}-{attribute} of {name_some(names)} are not read: there are no such "
        f"{c.list_name}."
    )


def _name_unknown_buses(c: Any, buses: pd.Index) -> None:
    for end in filter(re.compile(r"bus\d*").fullmatch, c.static.columns.intersection(c.defaults.index)):
        if len(unknown := c.static[end][~c.static[end].isin([*buses, ""])].dropna().unique()):
            caveat(f"The column {end!r} of {c.list_name} has buses that do not exist: {name_some(unknown)}.")


def _needs_values(attribute: pd.Series) -> bool:
    return attribute["status"].startswith("Input") and pd.notna(attribute["default"])


def _name_changed_types(c: Any, data: xr.Dataset) -> None:
    """PyPSA keeps its own definition of a standard type, whatever the file says."""
    names = data[f"{c.list_name}_i"].to_numpy()
    changed = np.zeros(len(names), dtype=bool)
    for column in c.static.select_dtypes("number").columns.intersection(_columns(c, data)):
        written = data[f"{c.list_name}_{column}"].to_numpy().astype(float)
        changed |= ~np.isnan(written) & ~np.isclose(written, c.static.loc[names, column].to_numpy(float))
    if changed.any():
        caveat(f"The {c.list_name} {name_some(names[changed])} keep PyPSA's standard values. Rename them.")
