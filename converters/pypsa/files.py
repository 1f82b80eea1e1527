"""PyPSA's own formats, netCDF files and CSV folders, with checks around PyPSA's reader and writer."""

from __future__ import annotations

import csv
import logging
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from converters.caveats import one_warning
from converters.errors import InputError
from converters.files.tables import name_key, parse_numbers, read_table
from converters.files.text import check_size, read_bytes, unicode_encoding
from converters.logs import log_level

MAX_NETWORK_BYTES = 8_000 * 10**6
MAX_CSV_BYTES = 2_000 * 10**6

# PyPSA guesses the type of a column, and in these would read the name "1" as 1.0.
_TEXT_COLUMNS = ("label", "segment_of", "generator", "sub_network")
_NEVER_WRITTEN = ["g_pu", "b_pu"]  # derived
_NUMBER_LIKE = re.compile(r"[-+]?(?:[\d.,\s]*(?:e[-+]?\d+)?|inf)", re.IGNORECASE)


@contextmanager
def _quiet_and_offline() -> Iterator[None]:
    """Keep PyPSA from logging temporary paths, and from looking online for a newer version."""
    with (
        log_level("pypsa.network.io", logging.WARNING),
        pypsa.option_context("general.allow_network_requests", False),
    ):
        yield


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    try:
        with _quiet_and_offline():
            yield
    except InputError:
        raise
    except Exception as error:  # PyPSA passes on whatever pandas, xarray and netCDF raise
        raise InputError(f"{path}: not a readable PyPSA {what} ({error}).") from error


def _with_buses(n: pypsa.Network, path: Path) -> pypsa.Network:
    if n.buses.empty:
        raise InputError(f"{path}: holds no PyPSA network: there are no buses.")
    return n


def read_netcdf(path: Path) -> pypsa.Network:
    check_size(path, path.stat().st_size, MAX_NETWORK_BYTES)
    n = pypsa.Network()
    with _reading(path, "netCDF file"):
        with xr.open_dataset(path.resolve(), engine="netcdf4", create_default_indexes=False) as data:
            check_size(f"{path}, unpacked", data.nbytes, MAX_NETWORK_BYTES)
        n.import_from_netcdf(path.resolve())
    return _with_buses(n, path)


def write_netcdf(n: pypsa.Network, path: Path) -> None:
    with _quiet_and_offline():
        n.export_to_netcdf(path)


def read_csv_folder(path: Path) -> pypsa.Network:
    files = [file for file in path.iterdir() if file.suffix.lower() in (".csv", ".json") and file.is_file()]
    check_size(path, sum(file.stat().st_size for file in files), MAX_NETWORK_BYTES)
    n = pypsa.Network()
    attributes = {c.list_name: list(c.defaults.index) for c in n.components.values()}
    with one_warning(path), tempfile.TemporaryDirectory() as scratch, _reading(path, "CSV folder"):
        folder = Path(scratch)
        for file in files:
            copy = folder / file.name.lower()
            known = attributes.get(copy.stem, [])
            if copy.suffix == ".json" or _is_plain_csv(file, known):
                shutil.copyfile(file, copy)
            else:
                _plain_table(file, known).to_csv(copy, index=False)
        n.import_from_csv_folder(folder)
        _restore_text_columns(n, folder)
    return _with_buses(n, path)


def _is_plain_csv(file: Path, attributes: list[str]) -> bool:
    """Tell whether a file is as PyPSA writes it. PyPSA would misread others, often without a word."""
    data = read_bytes(file, max_bytes=MAX_CSV_BYTES)
    if unicode_encoding(data) != "utf-8":
        return False
    # Shapes hold long cells with ", " in them.
    if file.stem != "shapes" and re.search(rb"\n[,\r ]*\n|, | ,", data[: 10**6]):
        return False
    first = data[: 10**7].split(b"\n", 1)[0].decode(errors="ignore").rstrip("\r")
    if "\r" in first or ("," not in first and (len(first.split()) != 1 or re.search("[;|=]", first))):
        return False
    header = next(csv.reader([first]))
    spelling = {name_key(name): name for name in attributes}
    return (
        all(header[1:])
        and all(spelling.get(name_key(name), name) == name == name.strip() for name in header)
        and ("name" not in header[1:] or header[0] == "scenario" or not attributes)
    )


def _plain_table(file: Path, attributes: list[str]) -> pd.DataFrame:
    table = read_table(file, optional=attributes)
    if attributes and "name" in table and "scenario" not in table:
        table = table[["name", *table.columns.drop("name")]]
    for column in table.columns[1:]:
        is_name = bool(attributes) and (column in _TEXT_COLUMNS or re.fullmatch(r"name|bus\d*", column))
        if not is_name and all(map(_NUMBER_LIKE.fullmatch, table[column])):
            numbers = parse_numbers(table, column, allow_empty=True, allow_infinite=True)
            table = table.assign(**{column: [_number_text(number) for number in numbers]})
    return table


def _number_text(number: float) -> str:
    return "" if np.isnan(number) else repr(number).removesuffix(".0")


def _restore_text_columns(n: pypsa.Network, folder: Path) -> None:
    for component in n.components:
        for column in component.static.columns.intersection(_TEXT_COLUMNS):
            file = folder / f"{component.list_name}.csv"
            if file.exists() and column in pd.read_csv(file, nrows=0):
                text = pd.read_csv(file, usecols=[column], dtype=object, keep_default_na=False)[column]
                component.static[column] = pd.Series(text.tolist(), component.static.index, dtype=object)


def write_csv_folder(n: pypsa.Network, path: Path, *, shown_as: Path) -> None:
    """Write a CSV folder and read it back, since CSV loses names such as "007" and "NA"."""
    path.mkdir()
    with _quiet_and_offline():
        n.export_to_csv_folder(path)
    try:
        lost = _first_difference(n, read_csv_folder(path))
    except InputError:
        lost = "the network"
    if lost:
        raise InputError(
            f"{shown_as}: {lost} would not read back the same from CSV. Write a .nc file instead."
        )


def _first_difference(n: pypsa.Network, copy: pypsa.Network) -> str | None:
    if list(map(str, n.snapshots)) != list(map(str, copy.snapshots)):
        return "the snapshots"
    for component in n.components:
        if component.name in ("SubNetwork", "Shape", *n.standard_type_components):
            continue
        ours, theirs = component.static, copy.components[component.name].static
        if list(ours.index) != list(theirs.index):
            return f"the names of {component.list_name}"
        for column in ours.columns.intersection(theirs.columns).difference(_NEVER_WRITTEN):
            if not _same(ours[column], theirs[column]):
                return f"{component.list_name}.{column}"
    return None


def _same(ours: pd.Series, theirs: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(ours) and pd.api.types.is_numeric_dtype(theirs):
        return np.allclose(ours.astype(float), theirs.astype(float), rtol=1e-12, atol=0, equal_nan=True)
    one, other = (["" if pd.isna(value) else str(value) for value in side] for side in (ours, theirs))
    return one == other
