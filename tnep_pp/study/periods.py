"""A study's `[periods]` table: the network's year, repeated with growing load and discounted."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.demand import scale_demand
from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.snapshots.days import STORAGE
from tnep_pp.snapshots.periods import period_of
from tnep_pp.study.schema import Periods

#: The kinds of global constraint that sum over snapshots, and so hold for one year.
YEARLY_LIMITS = ("primary_energy", "operational_limit")


def add_periods(n: pypsa.Network, spec: Periods, default_rate: float) -> None:
    """Give `n` the study's periods. If it has its own, only change what the study states."""
    is_new = not n.has_periods
    if is_new and spec.years is None:
        raise InputError("years is missing, and the network has no periods of its own")
    if not is_new and spec.years not in (None, n.periods.tolist()):
        raise InputError(f"years are {spec.years}, but the network has the periods {n.periods.tolist()}")
    years = np.array(spec.years or n.periods)
    if spec.load is not None and len(spec.load) != len(years):
        raise InputError(f"load has {len(spec.load)} factors for {len(years)} periods")
    if is_new:
        _refuse_sums(n)
        n.set_investment_periods(years)
    if is_new or {"discount_rate", "last_years"} & spec.model_fields_set:
        rate = default_rate if spec.discount_rate is None else spec.discount_rate
        _weight(n, years, spec.last_years, rate)
    if is_new:
        _close_storage(n)
        _repeat_limits(n)
        _date_assets(n)
    factors = pd.Series(spec.load or (1 + spec.load_growth) ** (years - years[0]), years, float)
    if (factors != 1).any():
        scale_demand(n, factors[period_of(n.snapshots)].set_axis(n.snapshots))


def _weight(n: pypsa.Network, years: np.ndarray, last_years: int | None, rate: float) -> None:
    """A period lasts until the next begins. Each of its years is discounted to the first of all."""
    spans = np.diff(years)
    spans = np.append(spans, last_years or (spans[-1] if len(spans) else 1))
    n.investment_period_weightings["years"] = spans.astype(float)
    n.investment_period_weightings["objective"] = [
        ((1 + rate) ** -np.arange(start, start + span, dtype=float)).sum()
        for start, span in zip(years - years[0], spans, strict=True)
    ]


def _refuse_sums(n: pypsa.Network) -> None:
    advice = "would hold for all periods together. Give the network its periods in PyPSA"
    units, limits = network.static(n, "Generator"), network.static(n, "GlobalConstraint")
    is_limited = units["active"] & np.isfinite(units[["e_sum_min", "e_sum_max"]].astype(float)).any(axis=1)
    if is_limited.any():
        raise InputError(f"Generator {name_some(units.index[is_limited])}: e_sum_min or e_sum_max {advice}")
    summed = ("transmission_expansion_cost_limit", *YEARLY_LIMITS * n.has_scenarios)
    if (is_summed := limits["type"].isin(summed)).any():
        raise InputError(f"GlobalConstraint {name_some(limits.index[is_summed])} {advice}")


def _close_storage(n: pypsa.Network) -> None:
    """Each period starts as the network's one year did, so no energy moves between periods."""
    for component, (level, cyclic) in STORAGE.items():
        table = n.c[component].static
        table[f"{cyclic}_per_period"] = table[cyclic]
        table[f"{level}_initial_per_period"] = ~table[cyclic]
        table[cyclic] = False


def _repeat_limits(n: pypsa.Network) -> None:
    limits = network.static(n, "GlobalConstraint")
    yearly = limits[limits["type"].isin(YEARLY_LIMITS) & limits["investment_period"].isna()]
    if yearly.empty:
        return
    n.remove("GlobalConstraint", yearly.index)
    for period, span in n.investment_period_weightings["years"].items():
        # PyPSA sums over the years of the period.
        copies = yearly.assign(investment_period=period, constant=yearly["constant"] * span).drop(
            columns="mu"
        )
        n.add("GlobalConstraint", yearly.index + f" {period}", **copies.set_axis(yearly.index + f" {period}"))


def _date_assets(n: pypsa.Network) -> None:
    """`build_year` and `lifetime` meant nothing without periods, and now decide what stands."""
    years = n.periods.to_numpy()[:, None]
    for component in network.RATINGS:
        table = network.static(n, component)
        undated = table.index[(table["build_year"] == 0) & (table["lifetime"] <= years[-1, 0])]
        if len(undated):
            network.write_static(n, component, "build_year", undated, years[0, 0])
            caveat(
                f"{component} {name_some(undated)} has a lifetime but no build_year: new in {years[0, 0]}."
            )
        table = network.static(n, component)
        start, life = table["build_year"].to_numpy(float), table["lifetime"].to_numpy(float)
        absent = table["active"] & ~((start <= years) & (years < start + life)).any(axis=0)
        if absent.any():
            caveat(f"{component} {name_some(table.index[absent])} stands in no period, by its build_year.")
