"""A plan as JSON. Infinite numbers are stored as the texts "inf" and "-inf"."""

from __future__ import annotations

import dataclasses
import json
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, ValidationError

from converters.files.text import read_text
from tnep_pp.devices import DEVICES
from tnep_pp.errors import InputError
from tnep_pp.network.options import model_options
from tnep_pp.plan.run import Run, Status
from tnep_pp.security.summary import Security
from tnep_pp.settings import Settings
from tnep_pp.verification import Check

#: Version 3 adds the numbers of branches with and without a rating to `security`, which may lack them.
FORMAT_VERSION = 3
FILE_NAME = "plan.json"
_COST_PARTS = ("upgrade", "build", "tcsc", "sssc", "capacity", "generation", "imbalance", "other")


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Investment(_Strict):
    kind: str = Field(pattern=f"^({'|'.join(['upgrade', 'build', *(device.kind for device in DEVICES)])})$")
    component: str = Field(pattern="^(Line|Transformer)$")
    name: str
    bus0: str
    bus1: str
    from_bus: str
    to_bus: str
    units: int = Field(gt=0)
    added_mw: float = Field(ge=0)
    cost: float = Field(ge=0, allow_inf_nan=False)
    period: int | None
    yearly_cost: float = Field(ge=0, allow_inf_nan=False)


class _Capacity(_Strict):
    component: str = Field(pattern="^(Generator|Link|Process|StorageUnit|Store|Line|Transformer)$")
    name: str
    capacity: float = Field(allow_inf_nan=False)
    cost: float = Field(allow_inf_nan=False)


class _Moment(_Strict):
    seconds: float
    objective: float
    bound: float


class _Stored(_Strict):
    status: Status
    objective: FiniteFloat
    bound: float
    costs: dict[str, FiniteFloat]
    unserved_mwh: float
    overserved_mwh: float
    curtailed_mwh: float
    hours: float
    no_load_cost: float
    quadratic_error: float
    settings: Settings
    check: Check
    run: Run
    investments: list[_Investment]
    capacities: list[_Capacity]
    history: list[_Moment]
    model_options: dict[str, Any]
    period_costs: dict[int, dict[str, FiniteFloat]]
    lost_mwh: float
    burnt_mwh: float
    baseline_cost: float | None
    security: Security | None


_TABLES: dict[str, type[_Strict]] = {"investments": _Investment, "capacities": _Capacity, "history": _Moment}


def write_plan(fields: dict[str, Any], path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; pass overwrite=True to replace it")
    text = plan_text(fields)
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".tnep-pp-") as folder:
            draft = Path(folder) / path.name
            draft.write_text(text + "\n", encoding="utf-8")
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from error


def plan_text(fields: dict[str, Any], indent: int | None = 1) -> str:
    fields = fields | {"period_costs": fields["period_costs"].rename(index=str).to_dict("index")}
    content = {"format_version": FORMAT_VERSION, **_plain(fields)}
    return json.dumps(content, indent=indent, allow_nan=False, ensure_ascii=False)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return [_plain(row) for row in value.to_dict("records")]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _plain(dataclasses.asdict(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is pd.NA:
        return None
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew no periods, losses or outages."""
    rows = content.get("investments")
    for row in rows if isinstance(rows, list) else ():
        if isinstance(row, dict):
            row.update({"period": None, "yearly_cost": row.get("cost")} | row)
    empty: dict[str, Any] = {"model_options": {}, "period_costs": {}, "lost_mwh": 0.0, "burnt_mwh": 0.0}
    return empty | {"baseline_cost": None, "security": None} | content


def read_plan(path: Path) -> dict[str, Any]:
    """The fields of a `Plan`."""
    path = path / FILE_NAME if path.is_dir() else path
    return plan_from_text(read_text(path), path)


def plan_from_text(text: str, path: Path | str) -> dict[str, Any]:
    """`path` names the text in errors."""
    try:
        content = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a plan: it is not valid JSON ({error})") from None
    version = content.pop("format_version", None) if isinstance(content, dict) else None
    if version is None:
        raise InputError(f"{path} is not a plan: it has no format_version")
    if isinstance(version, bool) or version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format_version {version!r}; this release reads 1 to {FORMAT_VERSION}. "
            "Upgrade tnep-pp"
        )
    try:
        fields = dict(_Stored.model_validate(_from_version_1(content) if version == 1 else content))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{path} is not a valid plan: {'.'.join(map(str, first['loc']))}: {first['msg']}"
        ) from None
    for name, row in _TABLES.items():
        numbers = {key: f.annotation for key, f in row.model_fields.items() if f.annotation in (int, float)}
        fields[name] = pd.DataFrame(map(dict, fields[name]), columns=list(row.model_fields)).astype(numbers)
    if fields["period_costs"]:
        fields["period_costs"] = pd.DataFrame.from_dict(fields["period_costs"], "index").rename_axis("period")
    else:
        del fields["period_costs"]
    try:
        fields["model_options"] = model_options(**fields["model_options"])
    except (InputError, TypeError) as error:
        raise InputError(f"{path} is not a valid plan: model_options: {error}") from None
    for part in _COST_PARTS:
        if part not in fields["costs"]:
            raise InputError(f"{path} is not a valid plan: costs has no {part!r}")
    if fields["investments"].duplicated(["kind", "component", "name", "period"]).any():
        raise InputError(f"{path} is not a valid plan: an investment is listed twice")
    return fields
