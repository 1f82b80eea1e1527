"""What a study file may hold."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Iterable
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from tnep_pp import devices
from tnep_pp.errors import name_some
from tnep_pp.network.options import model_options
from tnep_pp.settings import Settings
from tnep_pp.snapshots import SEASONS

FORMAT_VERSION = 1
SETTINGS = tuple(field.name for field in dataclasses.fields(Settings))
COLUMNS = tuple(dict.fromkeys([*devices.COLUMNS, "emergency_rating"]))
FLAG_COLUMNS = tuple(c for c in COLUMNS if c.endswith(("_allowed", "_forced", "_installed")))
#: What describes a new circuit, beside its `build_cost`.
CIRCUIT_NAMES = ("bus0", "bus1", "like")
CIRCUIT_NUMBERS = ("x_ohm", "x_pu", "s_nom", "length")
_MAX_LEVELS = 100_000
_MAX_PERIODS = 200


def near(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A hint at what a misspelt word may mean, or ""."""
    spellings = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.casefold(), spellings, 3, cutoff)
    return f" Did you mean {name_some(spellings[match] for match in matches)}?" if matches else ""


def refuse_unknown_keys(content: Any, known: Iterable[str]) -> None:
    known = list(known)
    for key in content if isinstance(content, dict) else ():
        if key not in known:
            hint = _home(key) or near(key, known) or f" Known: {name_some(known, 30)}."
            raise ValueError(f"unknown key {key!r}.{hint}")


def _home(key: str) -> str:
    """A hint for a key that stands in the wrong table, or ""."""
    homes = {"model": Model.model_fields, "settings": SETTINGS}
    return next((f" It belongs under [{table}]." for table, keys in homes.items() if key in keys), "")


def _none_if_said(value: Any) -> Any:
    """TOML has no null."""
    return None if isinstance(value, str) and value.lower() == "none" else value


def _as_name(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Positive = Annotated[float, Field(gt=0)]
Amount = Annotated[float, Field(ge=0)]
Rate = Annotated[float, Field(ge=0, lt=1)]
Year = Annotated[int, Field(ge=0, le=9999)]
Count = Annotated[int, Field(gt=0)]
Name = Annotated[str, BeforeValidator(_as_name), Field(min_length=1)]
Names = Annotated[list[Name], BeforeValidator(_as_list), Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, content: Any) -> Any:
        if not isinstance(content, dict):
            raise ValueError(f"must be a table of keys and values, not {content!r}")
        refuse_unknown_keys(content, cls.model_fields)
        return content


class Source(Section):
    source: Annotated[str, Field(min_length=1)]
    options: dict[str, Any] = {}
    linear_costs: bool = False
    minimum_output: bool = True
    default_length_km: Positive | None = None


class TableFile(Section):
    file: str
    sheet: str | None = None
    encoding: str | None = None


File = Annotated[TableFile, BeforeValidator(lambda v: {"file": v} if isinstance(v, str) else v)]
Files = Annotated[list[File], BeforeValidator(_as_list)]


class Tables(Section):
    beside_network: bool = False
    put_in_service: bool = False
    load_mw: Files = []
    load_pu: Files = []
    area_load_mw: Files = []
    available_mw: Files = []
    available_pu: Files = []
    marginal_cost: Files = []
    candidates: Files = []
    buses: Files = []
    branches: Files = []
    generators: Files = []


#: The keys of [snapshots] that go with every way to choose.
WEIGHT_KEYS = ("total_weight", "stretch_to")
#: For each way to choose snapshots, the keys that it needs and those that it may have.
_SELECTIONS = {
    "all": ((), ()),
    "extremes": ((), ("seasons", "net_load")),
    "load_levels": (("levels",), ("weights",)),
    "hours": (("hours",), ("weights",)),
    "days": (("days",), ("weights",)),
    "even": (("count",), ()),
    "clustered": (("count",), ()),
}


class Snapshots(Section):
    select: Literal["all", "extremes", "load_levels", "hours", "days", "even", "clustered"] = "all"
    total_weight: Positive | None = None
    stretch_to: Positive | None = None
    seasons: list[list[Annotated[int, Field(ge=1, le=12)]]] = [list(months) for months in SEASONS]
    net_load: Literal["scaled", "unscaled"] = "scaled"
    levels: Annotated[list[Amount], Field(min_length=1, max_length=_MAX_LEVELS)] = []
    hours: Annotated[list[Any], Field(min_length=1)] = []
    days: Annotated[list[date], Field(min_length=1)] = []
    weights: list[Positive] | None = None
    count: Count = 1

    @field_validator("days", mode="before")
    @classmethod
    def _dates(cls, days: Any) -> Any:
        try:
            return [date.fromisoformat(day) if isinstance(day, str) else day for day in _as_list(days)]
        except ValueError:
            raise ValueError(f"must be dates such as 2019-08-12, not {days!r}") from None

    @field_validator("hours")
    @classmethod
    def _moments(cls, hours: list[Any]) -> list[Any]:
        for hour in hours:
            if isinstance(hour, bool) or not isinstance(hour, datetime | str | int):
                raise ValueError(
                    f"{hour} is neither a snapshot's name nor a time such as 2019-08-12 15:00:00"
                )
        return hours

    @model_validator(mode="after")
    def _fits_selection(self) -> Snapshots:
        needed, optional = _SELECTIONS[self.select]
        if self.total_weight and self.stretch_to:
            raise ValueError("give total_weight or stretch_to, not both")
        for key in sorted(self.model_fields_set - {"select", *WEIGHT_KEYS, *needed, *optional}):
            owners = (name for name, keys in _SELECTIONS.items() if key in (*keys[0], *keys[1]))
            raise ValueError(f"{key} goes with select = {name_some(owners)}, not {self.select!r}")
        for key in needed:
            if key not in self.model_fields_set:
                raise ValueError(f"select = {self.select!r} needs the key {key}")
            if self.weights is not None and len(self.weights) != len(getattr(self, key)):
                raise ValueError(f"there are {len(self.weights)} weights for {len(getattr(self, key))} {key}")
        return self


class Branch(Section):
    """Columns for one branch or several, existing or new."""

    name: Names
    component: Literal["Line", "Transformer"] | None = None
    values: dict[str, Any]

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, content: Any) -> Any:
        if not isinstance(content, dict):
            raise ValueError(f"must be a table of keys and values, not {content!r}")
        refuse_unknown_keys(content, ["name", "component", *COLUMNS, *CIRCUIT_NAMES, *CIRCUIT_NUMBERS])
        own = {key: content[key] for key in ("name", "component") if key in content}
        return {**own, "values": {k: _column_value(k, v) for k, v in content.items() if k not in own}}


def _column_value(column: str, value: Any) -> str | float:
    if column in CIRCUIT_NAMES:
        if not isinstance(_as_name(value), str):
            raise ValueError(f"{column} must be a name, not {value!r}")
        return str(value)
    if column in FLAG_COLUMNS:
        if value not in (True, False):
            raise ValueError(f"{column} must be true or false, not {value!r}")
    elif column == "emergency_rating" and value == math.inf:
        pass
    elif isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise ValueError(f"{column} must be a finite number, not {value!r}")
    return float(value)


class Storage(Section):
    buses: Names
    hours: Positive
    cost_per_mw: Amount
    cost_per_mwh: Amount = 0.0
    round_trip_efficiency: Annotated[float, Field(gt=0, le=1)] = 1.0
    max_mw: Amount | None = None
    carrier: Name = "battery"


class Annualise(Section):
    discount_rate: Rate
    lifetime_years: Positive
    #: By kind of investment, in place of `lifetime_years`.
    lifetimes: dict[str, Positive] = {}

    @field_validator("lifetimes", mode="before")
    @classmethod
    def _known_kinds(cls, lifetimes: Any) -> Any:
        kinds = [column.removesuffix("_cost") for column in COLUMNS if column.endswith("_cost")]
        refuse_unknown_keys(lifetimes, [*kinds, "storage"])
        return lifetimes


class Periods(Section):
    years: Annotated[list[Year], Field(min_length=1, max_length=_MAX_PERIODS)] | None = None
    last_years: Annotated[int, Field(gt=0, le=1000)] | None = None
    discount_rate: Rate | None = None
    load_growth: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    load: list[Amount] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Periods:
        if self.years and self.years != sorted(set(self.years)):
            raise ValueError(f"years must rise, not {self.years}")
        if self.load is not None and "load_growth" in self.model_fields_set:
            raise ValueError("give load or load_growth, not both")
        return self


class RiskPreference(Section):
    alpha: Annotated[float, Field(gt=0, lt=1)]
    omega: Annotated[float, Field(ge=0, le=1)]


class Model(Section):
    """PyPSA's own arguments, with its meanings."""

    transmission_losses: Annotated[Any, BeforeValidator(lambda v: _none_if_said(v) or 0)] = 0
    linearized_unit_commitment: bool = False
    #: None: whether there are periods.
    multi_investment_periods: bool | None = None
    risk_preference: Annotated[RiskPreference | None, BeforeValidator(_none_if_said)] = None

    @field_validator("transmission_losses")
    @classmethod
    def _valid_losses(cls, losses: Any) -> Any:
        model_options(transmission_losses=losses)
        return losses


class Solver(Section):
    name: str = "highs"
    method: Literal["auto", "direct"] = "auto"
    time_limit: Annotated[Amount | None, BeforeValidator(_none_if_said)] = None
    mip_gap: Annotated[float, Field(ge=0, lt=1)] = 1e-4
    threads: Annotated[Count | None, BeforeValidator(_none_if_said)] = None
    seed: Annotated[int, Field(ge=0, lt=2**30)] = 0
    horizon: Annotated[Count | None, BeforeValidator(_none_if_said)] = None
    options: dict[str, bool | int | float | str] = {}


class StudyFile(Section):
    format_version: int
    title: str = ""
    price_source: str = ""
    network: Source
    scale: dict[str, Amount] = {}
    tables: Tables = Tables()
    snapshots: Snapshots = Snapshots()
    periods: Periods | None = None
    model: Model = Model()
    settings: dict[str, Any] = {}
    annualise: Annualise | None = None
    branch: list[Branch] = []
    storage: list[Storage] = []
    solver: Solver = Solver()

    @field_validator("settings")
    @classmethod
    def _valid_settings(cls, given: dict[str, Any]) -> dict[str, Any]:
        refuse_unknown_keys(given, SETTINGS)
        given = {key: _none_if_said(value) for key, value in given.items()}
        Settings(**given)
        return given
