"""Hashes of what all points of a sweep share, by which it is recognised when it resumes.

Whatever is at its default is left out. So a setting, an option or a column that a later tnep-pp or PyPSA adds
changes nothing until it is used.
"""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.pypsa.internals import copy_network
from tnep_pp.analysis.evaluation.chunks import overall_ties
from tnep_pp.analysis.sweeps import earlier
from tnep_pp.devices import DEVICES
from tnep_pp.extension import ledger
from tnep_pp.planning import optimize
from tnep_pp.settings import Settings

_LEDGER_CARRIERS = ("upgrade", "build", *(device.kind for device in DEVICES))
#: Version 1 of the format hashed these even at their defaults.
_SETTINGS_OF_VERSION_1 = (
    *("formulation", "upgrade_step_mw", "upgrade_max_steps", "upgrade_cost_per_mw_km", "tcsc_cost_per_mva"),
    *("tcsc_dx_min", "tcsc_dx_max", "imbalance_cost", "max_angle_deg", "upgrade_step_pu"),
    *("upgrade_cost_per_mw", "transformer_candidates", "tcsc_allowed", "sssc_allowed", "sssc_cost_per_mva"),
    *("sssc_max_deg", "budget", "max_devices", "quadratic_tolerance"),
)
_OPTIONS_OF_VERSION_1 = ("solver_name", "method", "time_limit", "mip_gap", "seed", "solver_options")


@dataclass(frozen=True)
class Inputs:
    n: pypsa.Network
    settings: Settings
    #: The options of `optimize` that decide a point's result.
    options: dict[str, Any]
    swept: Collection[str]

    def fingerprints(self) -> dict[str, str]:
        options = {**self.options, "solver_options": self.options.get("solver_options") or None}
        return {
            "network": network_fingerprint(self.n),
            "settings": self._of_settings(()),
            "solver options": _of_options(options, ()),
        }

    def fingerprints_of_version_1(self, stored: object) -> dict[str, str]:
        return self.as_stored(stored, version=1, readers=1)[0]

    def as_stored(self, stored: object, version: int, readers: int) -> tuple[dict[str, str], set[str]]:
        """The fingerprints as they were taken then, and which kinds of plan the readers have altered since.

        Of the forms that the network may have had, the stored one is taken if it fits.
        """
        fingerprints = self.fingerprints()
        before = stored.get("network") if isinstance(stored, dict) else None
        today = dict(_input_tables(self.n))
        if version == 1:
            fingerprints["network"] = _of_tables(today)
            fingerprints["settings"] = self._of_settings(_SETTINGS_OF_VERSION_1)
            fingerprints["solver options"] = _of_options(self.options, _OPTIONS_OF_VERSION_1)
        for tables, altered in earlier.forms(today, readers):
            if _of_tables(tables if version == 1 else _without_defaults(self.n, tables)) == before:
                unused = set() if overall_ties(self.n) else {earlier.ENERGY}
                return {**fingerprints, "network": str(before)}, altered - unused
        return fingerprints, set()

    def kinds_of(self, point: dict[str, Any]) -> set[str]:
        """The kinds of plan, as `as_stored` names them, to which this point's may belong."""
        is_secure = point.get("contingencies", self.settings.contingencies)
        return {earlier.ENERGY, earlier.INJECTIONS, *([earlier.OUTAGES] if is_secure else [])}

    def _of_settings(self, always: Collection[str]) -> str:
        given = {k: v for k, v in dataclasses.asdict(self.settings).items() if k not in self.swept}
        defaults = {field.name: field.default for field in dataclasses.fields(self.settings)}
        return digest({k: v for k, v in given.items() if k in always or v != defaults[k]})


def _of_options(options: dict[str, Any], always: Collection[str]) -> str:
    parameters = inspect.signature(optimize).parameters
    return digest({k: v for k, v in options.items() if k in always or v != parameters[k].default})


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


def network_fingerprint(n: pypsa.Network) -> str:
    """A hash of the network's inputs, which solving it leaves the same."""
    return _of_tables(_without_defaults(n, dict(_input_tables(n))))


def _without_defaults(n: pypsa.Network, tables: earlier.Tables) -> earlier.Tables:
    # PyPSA's catalogues are already applied to the branches.
    tables = {name: table for name, table in tables.items() if name not in ("LineType", "TransformerType")}
    for c in n.components.values():
        if c.name in tables:
            table, defaults = tables[c.name], c.defaults["default"]
            used = [k for k in table if not _is_default(table[k], defaults.get(k, np.nan))]
            # The names count even where every value is a default.
            tables[c.name] = table[used].assign(present=True)
    if n.has_periods:
        tables["periods"] = n.investment_period_weightings
    if n.has_risk_preference:
        tables["risk"] = pd.DataFrame([n.risk_preference])
    return tables


def _is_default(column: pd.Series, default: object) -> bool:
    is_blank = column.isna() | (column == "")
    return bool((is_blank if pd.isna(default) or default == "" else column == default).all())  # type: ignore[call-overload]


def _input_tables(n: pypsa.Network) -> Iterator[tuple[str, Any]]:
    n = copy_network(n)
    ledger.erase(n)
    n.calculate_dependent_values()
    yield "meta", n.meta
    yield "weightings", n.snapshot_weightings
    if n.has_scenarios:
        yield "scenarios", n.scenario_weightings
    for c in n.components.values():
        status = c.defaults["status"]
        results = [*status.index[status == "Output"], "control", ledger.MARK]
        static = c.static.loc[:, [k for k in c.static if k not in results and not str(k).endswith("_opt")]]
        if c.name == "Carrier":
            static = static[~static.index.get_level_values(-1).isin(_LEDGER_CARRIERS)]
        yield c.name, static
        yield from (
            (f"{c.name} {k}", v) for k, v in c.dynamic.items() if k in status.index and k not in results
        )


def _of_tables(tables: earlier.Tables) -> str:
    hashes = {name: _of_table(table) for name, table in tables.items() if name != "meta" and not table.empty}
    return digest([tables["meta"], hashes])


def _of_table(table: pd.DataFrame) -> str:
    hashed = hashlib.sha256(repr(table.index.to_flat_index().astype(str).tolist()).encode())
    for name in sorted(table.columns, key=str):
        column = table[name]
        hashed.update(repr(name).encode())
        if column.dtype.kind in "biuf":
            values = column.to_numpy(float, na_value=np.nan)
            hashed.update(np.where(np.isnan(values), np.nan, values + 0.0).tobytes())
        else:
            hashed.update(repr([str(value) for value in column]).encode())
    return hashed.hexdigest()
