"""Works round PyPSA's faults on networks with scenarios, most of which its release 1.4 mends.

They arise before a hook runs, so `mend_pypsa` wraps PyPSA's functions for good. On a
network without scenarios each wrapper only passes the call on.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, wraps
from types import SimpleNamespace
from typing import Any

import linopy
import pandas as pd
import pypsa
from pypsa import consistency
from pypsa.optimization import optimize

from converters.pypsa import internals

#: These fail as they list the names of the components at fault.
_CHECKS = ("check_cost_consistency", "check_dispatch_delays")
#: These index by position, and so take the scenarios for the snapshots.
_COMMITMENT = (
    "define_committability_variables_constraints_with_fixed_upper_limit",
    "define_committability_variables_constraints_with_variable_upper_limit",
    "define_operational_constraints_for_committables",
    "define_ramp_limit_constraints",
)
#: These fail as they warn of a setting that another overrules.
_STORAGE = {
    "define_storage_unit_constraints": ("StorageUnit", "cyclic_state_of_charge", "state_of_charge_initial"),
    "define_store_constraints": ("Store", "e_cyclic", "e_initial"),
}


@cache
def mend_pypsa() -> None:
    for name in filter(vars(consistency).get, _CHECKS):
        setattr(consistency, name, _with_plain_names(getattr(consistency, name)))
    if tuple(map(int, pypsa.__version__.split(".")[:2])) >= (1, 4):
        return
    for name in _COMMITMENT:
        setattr(optimize, name, _by_scenario(getattr(optimize, name)))
    for name, columns in _STORAGE.items():
        setattr(optimize, name, _without_overruled(getattr(optimize, name), *columns))


def _with_plain_names(check: Callable[..., None]) -> Callable[..., None]:
    def plain(given: Any) -> Any:
        if not (isinstance(given, pypsa.Components) and given.has_scenarios):
            return given
        names = given.static.index.get_level_values(-1)
        return SimpleNamespace(name=given.name, static=given.static.set_axis(names))

    @wraps(check)
    def mended(*arguments: Any, **options: Any) -> None:
        check(*map(plain, arguments), **options)

    return mended


class _OneScenario(linopy.Model):
    """A model as one scenario sees it. Rows go to the whole model, under a name for that scenario."""

    def __init__(self, whole: linopy.Model, scenario: str, number: int) -> None:
        self._whole, self._prefix = whole, f"scenario{number}-"
        self._own = dict(whole.variables.items())
        for name, variable in self._own.items():
            if "scenario" in variable.dims:
                own = variable.data.sel(scenario=scenario, drop=True)
                own = own.transpose("snapshot", ..., missing_dims="ignore")
                self._own[name] = linopy.Variable(own, whole, name, skip_broadcast=True)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    @property
    def variables(self) -> Any:
        return self._own

    def add_constraints(self, *rows: Any, name: str, **options: Any) -> Any:  # type: ignore[override]
        return self._whole.add_constraints(*rows, name=self._prefix + name, **options)


def _by_scenario(define: Callable[..., None]) -> Callable[..., None]:
    @wraps(define)
    def mended(n: pypsa.Network, snapshots: pd.Index, component: str, *more: Any) -> None:
        if not (n.has_scenarios and _needs_mending(n.c[component])):
            return define(n, snapshots, component, *more)
        for number, scenario in enumerate(n.scenarios):
            with internals.as_one_scenario(n, component, scenario, _OneScenario(n.model, scenario, number)):
                define(n, snapshots, component, *more)
        return None

    return mended


def _needs_mending(c: Any) -> bool:
    if "committable" not in c.static:
        return False
    ramps = [c.static.filter(like="ramp_limit_"), c.dynamic["ramp_limit_up"], c.dynamic["ramp_limit_down"]]
    return bool(c.static["committable"].any()) or any(limits.notna().any(axis=None) for limits in ramps)


def _without_overruled(
    define: Callable[..., None], component: str, cyclic: str, initial: str
) -> Callable[..., None]:
    @wraps(define)
    def mended(n: pypsa.Network, snapshots: pd.Index) -> None:
        c = n.c[component]
        table = c.static
        if not n.has_scenarios or table.empty:
            return define(n, snapshots)
        by_period = table[[f"{cyclic}_per_period", f"{initial}_per_period"]] & internals.models_periods(n)
        overall = table[cyclic] & ~by_period.any(axis=1)
        level = table[initial].mask(overall | by_period.iloc[:, 0], 0.0)
        c.static = table.assign(**{cyclic: overall, initial: level})
        try:
            return define(n, snapshots)
        finally:
            c.static = table

    return mended
