"""PyPSA's own formats: netCDF files, CSV folders and workbooks."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import one_warning
from converters.errors import ConversionWarning, InputError
from converters.files.text import check_size
from converters.logs import log_level
from converters.pypsa.dataset import as_dataset
from converters.pypsa.importing import import_dataset, import_netcdf
from converters.pypsa.sheets import folder_book, workbook_book

MAX_NETWORK_BYTES = 8_000 * 10**6

_NEVER_WRITTEN = ["g_pu", "b_pu"]  # derived
#: PyPSA's files have no place for a risk preference, so it travels in their `meta`.
_RISK = "tnep_pp_risk_preference"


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


@contextmanager
def _writing(n: pypsa.Network) -> Iterator[None]:
    meta = n.meta
    n.meta = {key: value for key, value in meta.items() if key != _RISK}
    if n.has_risk_preference:
        n.meta[_RISK] = {key: float(value) for key, value in n.risk_preference.items()}
    try:
        with _quiet_and_offline():
            yield
    finally:
        n.meta = meta


def _restore_risk_preference(n: pypsa.Network) -> None:
    # Plain PyPSA keeps the entry when it takes one scenario out of a network.
    if (preference := n.meta.pop(_RISK, None)) and n.has_scenarios:
        n.set_risk_preference(**preference)


def read_netcdf(path: Path) -> pypsa.Network:
    check_size(path, path.stat().st_size, MAX_NETWORK_BYTES)
    n = pypsa.Network()
    with one_warning(path), _reading(path, "netCDF file"):
        import_netcdf(n, path, MAX_NETWORK_BYTES)
        _restore_risk_preference(n)
    return n


def write_netcdf(n: pypsa.Network, path: Path) -> None:
    with _writing(n):
        n.export_to_netcdf(path)


def read_csv_folder(path: Path) -> pypsa.Network:
    files = [
        file
        for file in sorted(path.iterdir())
        if file.suffix.lower() in (".csv", ".json") and file.name[0] not in ".~" and file.is_file()
    ]
    check_size(path, sum(file.stat().st_size for file in files), MAX_NETWORK_BYTES)
    n = pypsa.Network()
    with one_warning(path), _reading(path, "CSV folder"):
        import_dataset(n, as_dataset(folder_book(files), n), path)
    return n


def read_workbook(path: Path) -> pypsa.Network:
    n = pypsa.Network()
    with one_warning(path), _reading(path, "workbook"):
        import_dataset(n, as_dataset(workbook_book(path), n), path)
    return n


def write_csv_folder(n: pypsa.Network, path: Path, *, shown_as: Path) -> None:
    """Write a CSV folder and read it back, since CSV cannot tell the text "1" from a number."""
    if n.has_scenarios:
        raise InputError(f"{shown_as}: a CSV folder cannot hold scenarios. Write a .nc file instead.")
    path.mkdir()
    with _quiet_and_offline():
        n.export_to_csv_folder(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConversionWarning)  # they would name the draft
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
