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

from converters.demand import LOSS, SHUNT
from converters.pypsa.internals import copy_network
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
        options = {**self.options, "solver_options": self.options["solver_options"] or None}
        return {
            "network": network_fingerprint(self.n),
            "settings": self._of_settings(()),
            "solver options": _of_options(options, ()),
        }

    def fingerprints_of_version_1(self, stored: object) -> dict[str, str]:
        """As they were taken then. Of the forms that the network may have had, the stored one if it fits."""
        forms = [_of_tables(n, dict(_input_tables(n))) for n in _earlier_forms(_unsolved(self.n))]
        before = stored.get("network") if isinstance(stored, dict) else None
        return {
            "network": before if before in forms else forms[0],
            "settings": self._of_settings(_SETTINGS_OF_VERSION_1),
            "solver options": _of_options(self.options, _OPTIONS_OF_VERSION_1),
        }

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
    n = _unsolved(n)
    tables = dict(_input_tables(n))
    for name in ("LineType", "TransformerType"):  # PyPSA's catalogues, already applied to the branches
        del tables[name]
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
    return _of_tables(n, tables)


def _is_default(column: pd.Series, default: object) -> bool:
    is_blank = column.isna() | (column == "")
    return bool((is_blank if pd.isna(default) or default == "" else column == default).all())  # type: ignore[call-overload]


def _unsolved(n: pypsa.Network) -> pypsa.Network:
    n = copy_network(n)
    ledger.erase(n)
    n.calculate_dependent_values()
    return n


def _earlier_forms(n: pypsa.Network) -> Iterator[pypsa.Network]:
    """The network, and then, changed in place, as the readers of version 1 gave it."""
    yield n
    n.meta = {key: value for key, value in n.meta.items() if key != "assumed"}
    _without_carriers(n, "Load", n.c["Load"].static["carrier"].isin([SHUNT, LOSS]))
    yield n
    # They took no unit types or fuels from the further columns of MATPOWER's gen_name.
    n.c["Generator"].static["type"] = ""
    _without_carriers(n, "Generator", n.c["Generator"].static["carrier"] != "")
    yield n


def _without_carriers(n: pypsa.Network, component: str, where: pd.Series) -> None:
    table, carriers = n.c[component].static, n.c["Carrier"]
    carriers.static = carriers.static[~carriers.static.index.isin(table.loc[where, "carrier"])]
    table.loc[where, "carrier"] = ""


def _input_tables(n: pypsa.Network) -> Iterator[tuple[str, pd.DataFrame]]:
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


def _of_tables(n: pypsa.Network, tables: dict[str, pd.DataFrame]) -> str:
    return digest([n.meta, {name: _of_table(table) for name, table in tables.items() if not table.empty}])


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
