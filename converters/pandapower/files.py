"""Reads and writes pandapower's JSON and Excel files, and loads the networks that it ships.

pandapower's own readers import the modules and build the objects that a file names. These read the
tables as plain data instead, and hand them to pandapower only to bring old formats up to date.
"""

from __future__ import annotations

import json
import uuid
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from converters.errors import InputError, name_some
from converters.files.text import read_bytes, read_text
from converters.pandapower import internals
from converters.pandapower.excel import read_workbook, write_workbook
from converters.pandapower.library import empty_net, import_pandapower

_SETTINGS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version")
# These tables hold program objects. Their rows are kept, so that a conversion can list them.
_OBJECT_TABLES = ("controller", "characteristic", "output_writer", "protection")
_BOOLEANS = {"true": True, "false": False}


def shipped_names() -> list[str]:
    """The names of pandapower's power system test cases, such as "case118"."""
    import_pandapower()
    return internals.shipped_cases()


def shipped_network(name: str) -> Any:
    """Load one of `shipped_names()`, in any letter case."""
    names = {known.lower(): known for known in shipped_names()}
    if name.lower() not in names:
        raise InputError(f"pandapower ships no network {name!r}. It has {name_some(names.values(), 50)}.")
    return getattr(import_module("pandapower.networks"), names[name.lower()])()


def _format(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError(f"{path}: pickles are not supported, since loading one can run code. Use JSON.")
    if suffix not in (".json", ".xlsx"):
        raise InputError(f"{path}: a pandapower file must end in .json or .xlsx.")
    return suffix


def read_pandapower(path: str | PathLike[str]) -> Any:
    """Return the net in a file from pandapower's `to_json` or `to_excel`, without results or controllers."""
    path = Path(path)
    suffix = _format(path)
    net = empty_net()
    try:
        content = _json_content(path) if suffix == ".json" else read_workbook(read_bytes(path), path, net)
        _fill(net, content, path)
    except InputError:
        raise
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
        UserWarning,
    ) as error:
        raise InputError(f"{path}: not a usable pandapower net ({type(error).__name__}: {error}).") from error
    return net


def _json_content(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
        content = content["_object"]
        content = json.loads(content) if isinstance(content, str) else content
    if not isinstance(content, dict):
        raise InputError(f"{path}: not a pandapower net.")
    return {
        key: _json_table(value, f"{path}, table {key}") if _is_table(value) else _plain(value)
        for key, value in content.items()
        if not key.startswith(("_", "res_"))
    }


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _plain(value: Any) -> Any:
    """Unwrap numbers and sequences. Any other object that the file names is dropped."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: _plain(item) for key, item in value.items()}
    inner = value.get("_object")
    if value["_module"] == "numpy" and isinstance(inner, str):
        return _BOOLEANS[inner] if inner in _BOOLEANS else float(inner)
    return _plain(inner) if value["_module"] == "numpy" or isinstance(inner, list) else None


def _json_table(stored: dict[str, Any], where: str) -> pd.DataFrame:
    try:
        data = json.loads(stored["_object"]) if isinstance(stored["_object"], str) else stored["_object"]
    except json.JSONDecodeError as error:
        raise InputError(f"{where}: not a valid table ({error.msg}).") from None
    if stored["_class"] == "GeoDataFrame":
        rows = {int(feature["id"]): _plain(feature["properties"]) for feature in data["features"]}
        return pd.DataFrame.from_dict(rows, orient="index")
    if stored.get("orient", "split") != "split":
        return pd.DataFrame(_plain(data))
    table = pd.DataFrame(_plain(data["data"]), data["index"], data["columns"], dtype=object)
    table.attrs["dtypes"] = stored["dtype"] if isinstance(stored.get("dtype"), dict) else {}
    return table


def _typed(table: pd.DataFrame, template: Any, where: str) -> pd.DataFrame:
    """Give each column the type that pandapower uses, or else the one that the file states."""
    stated = table.attrs.pop("dtypes", {})
    expected = template.dtypes.astype(str).to_dict() if isinstance(template, pd.DataFrame) else {}
    if table.empty:
        table.index = table.index.astype("int64") if not len(table.index) else table.index
    for column in table.columns:
        kind = str(stated.get(column, expected.get(column, ""))).lower()
        if column == "geo":
            table[column] = [json.dumps(cell) if isinstance(cell, dict) else cell for cell in table[column]]
        elif kind.startswith(("float", "int", "uint", "bool")):
            table[column] = _numbers(table[column], kind, f"{where}, column {column}")
        elif not kind and column != "name":
            table[column] = table[column].infer_objects()
    return table


def _numbers(cells: pd.Series, kind: str, where: str) -> pd.Series:
    if kind.startswith("bool"):
        cells = cells.map(
            lambda cell: _BOOLEANS.get(cell.strip().lower(), cell) if isinstance(cell, str) else cell
        )
    values = pd.to_numeric(cells, errors="coerce").astype(float)
    unread = cells[values.isna() & cells.notna()]
    if len(unread):
        what = "true or false" if kind.startswith("bool") else "a number"
        raise InputError(f"{where}, index {unread.index[0]}: {unread.iloc[0]!r} is not {what}.")
    if kind.startswith("bool"):
        return (values != 0).astype("boolean").mask(values.isna()) if values.hasnans else values != 0
    return values.astype("int64") if "int" in kind and (values % 1 == 0).all() else values


def _fill(net: Any, content: dict[str, Any], path: Path) -> None:
    if not isinstance(content.get("bus"), pd.DataFrame):
        raise InputError(f"{path}: not a pandapower net, since it has no table of buses.")
    damaged = [
        k for k, v in content.items() if isinstance(net.get(k), pd.DataFrame) and not hasattr(v, "columns")
    ]
    if damaged:
        raise InputError(f"{path}: {name_some(damaged)} should be a table.")
    tables = {
        key: _typed(value, net.get(key), f"{path}, table {key}")
        for key, value in content.items()
        if isinstance(value, pd.DataFrame)
    }
    net.update({key: content[key] for key in _SETTINGS if content.get(key) is not None})
    net.update({key: table for key, table in tables.items() if key not in _OBJECT_TABLES})
    for element, types in (content.get("std_types") or {}).items():
        net.std_types.setdefault(element, {}).update(types)
    if "version" in content and "format_version" not in content:
        net["format_version"] = content["version"]
    import_pandapower().convert_format(net)
    net.update({key: table for key, table in tables.items() if key in _OBJECT_TABLES})
    if "profiles" in content:
        net["profiles"] = {}


def write_pandapower(net: Any, path: str | PathLike[str]) -> None:
    """Write JSON or Excel, by the suffix, for pandapower's own readers. A failure leaves no partial file."""
    path = Path(path)
    suffix = _format(path)
    pp = import_pandapower()
    draft = path.with_name(f".{uuid.uuid4().hex}{suffix}")
    try:
        if suffix == ".json":
            draft.write_text(pp.to_json(net), encoding="utf-8")
        else:
            write_workbook(net, draft)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)
