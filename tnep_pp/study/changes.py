"""What a study changes on the network that it reads: scale, costs, minimum outputs and storage."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.demand import scale_demand
from tnep_pp import network
from tnep_pp.devices import COLUMNS
from tnep_pp.errors import InputError, name_some
from tnep_pp.investments.economics import annual_cost
from tnep_pp.snapshots.periods import period_totals
from tnep_pp.study.names import Lookup
from tnep_pp.study.schema import Annualise, Storage


def scale(n: pypsa.Network, factors: dict[str, float]) -> None:
    """Multiply the demand by `factors["load"]`, and each other key's carrier's capacity by its value."""
    known = set(n.c["Generator"].static["carrier"]) - {""}
    carriers = Lookup(known, "generator with the carrier")
    for key, factor in factors.items():
        if key.lower() == "load":
            scale_demand(n, factor)
        elif (carrier := carriers.get(key)) is not None:
            _scale_generators(n, carrier, factor)
        else:
            choices = name_some(dict.fromkeys(["load", *sorted(known)]), 20)
            raise InputError(f"scale: no generator has the carrier {key!r}. What can be scaled: {choices}")


def _scale_generators(n: pypsa.Network, carrier: str, factor: float) -> None:
    c = n.c["Generator"]
    chosen = c.static["carrier"] == carrier
    # A set-point left behind would pin the old output, or contradict the new limits.
    for attribute in ("p_nom", "p_set"):
        values = c.static[attribute].astype(float)
        c.static[attribute] = values.mask(chosen & np.isfinite(values), values * factor)
    if factor == 0:
        c.static.loc[chosen, "p_nom"] = 0.0
        c.static.loc[chosen, ["p_min_pu", "p_max_pu"]] = c.static[["p_min_pu", "p_max_pu"]].clip(-1, 1)
    pinned = c.dynamic["p_set"]
    c.dynamic["p_set"] = pinned * np.where(pinned.columns.isin(c.static.index[chosen]), factor, 1.0)
    units = network.static(n, "Generator").query("carrier == @carrier")
    storage = network.static(n, "StorageUnit").query("carrier == @carrier and active")
    is_unlimited = np.isinf(units[["p_nom", "p_max_pu"]].astype(float)).any(axis=1) & (factor > 0)
    for names, cause in (
        (units.index[units["p_nom_extendable"]], "which PyPSA sizes itself"),
        (units.index[is_unlimited], "which has no upper limit"),
        (
            units.index[~units["active"] | (units["p_nom"] == 0) & (factor > 0)],
            "which is inactive or of 0 MW",
        ),
        (storage.index, "which is storage"),
    ):
        if len(names) and factor != 1:
            caveat(f"scale.{carrier} does not change {name_some(names)}, {cause}.")


def drop_minimum_outputs(n: pypsa.Network) -> None:
    """Let every generator run down to 0, also one of fixed output. Those with commitment can already stop."""
    c = n.c["Generator"]
    free = ~c.static["committable"]
    fixed = c.static.index[
        free & (c.static["p_min_pu"] == c.static["p_max_pu"]) & (c.static["p_min_pu"] >= 0)
    ]
    c.static.loc[fixed, "p_set"] = np.nan
    c.dynamic["p_set"] = c.dynamic["p_set"].drop(columns=fixed, errors="ignore")
    c.static.loc[free, "p_min_pu"] = c.static["p_min_pu"].clip(upper=0.0)
    least = c.dynamic["p_min_pu"]
    c.dynamic["p_min_pu"] = least.mask((least > 0) & least.columns.isin(c.static.index[free]), 0.0)


def stretch(n: pypsa.Network, hours: float) -> None:
    """Let the snapshots stand for `hours`, and keep the balance between the network's own costs.

    PyPSA's capital costs are for the span of the snapshots, and it does not weight start-ups, so both grow
    with the weights. Limits on energy read the `generators` weighting, which stays.
    """
    span = period_totals(n.snapshot_weightings["objective"]).max()
    if not span > 0:
        raise InputError("snapshots: the weights add up to 0, so they cannot be stretched")
    n.snapshot_weightings["objective"] = n.snapshot_weightings["objective"] * (hours / span)
    for component in network.RATINGS:
        table = n.c[component].static
        for column in table.columns.intersection(
            ["capital_cost", "fom_cost", "start_up_cost", "shut_down_cost"]
        ):
            table[column] = table[column] * (hours / span)
    limits = n.c["GlobalConstraint"].static
    limits.loc[limits["type"] == "transmission_expansion_cost_limit", "constant"] *= hours / span


def drop_quadratic_costs(n: pypsa.Network) -> None:
    for c in n.components.values():
        if "marginal_cost_quadratic" in c.static:
            c.static["marginal_cost_quadratic"] = 0.0
            c.dynamic["marginal_cost_quadratic"] = c.dynamic["marginal_cost_quadratic"].iloc[:, :0]


def annual_share(spec: Annualise | None, kind: str) -> float:
    """What multiplies the prices of this kind of investment."""
    if spec is None:
        return 1.0
    years = spec.lifetimes.get(kind, spec.lifetime_years)
    return annual_cost(1.0, lifetime=years, discount_rate=spec.discount_rate)


def annualise_columns(n: pypsa.Network, spec: Annualise | None) -> None:
    for component in network.BRANCH_COMPONENTS if spec else ():
        table = n.c[component].static
        for column in COLUMNS:
            if column.endswith("_cost") and column in table and pd.api.types.is_numeric_dtype(table[column]):
                table[column] = table[column] * annual_share(spec, column.removesuffix("_cost"))


def add_storage(n: pypsa.Network, spec: Storage, annualise: Annualise | None) -> None:
    """Add a storage unit for PyPSA to size at each bus."""
    lookup = Lookup(network.static(n, "Bus").index, "bus")
    buses = [lookup.find(bus, "storage") for bus in spec.buses]
    names = pd.Index([f"{bus} {spec.carrier}" for bus in buses])
    if (taken := names.duplicated() | names.isin(network.static(n, "StorageUnit").index)).any():
        raise InputError(
            f"storage: {name_some(names[taken])} would exist twice. Give each kind its own carrier"
        )
    if spec.carrier not in network.static(n, "Carrier").index:
        n.add("Carrier", spec.carrier)
    n.add(
        "StorageUnit",
        names,
        bus=buses,
        carrier=spec.carrier,
        p_nom_extendable=True,
        p_nom_max=np.inf if spec.max_mw is None else spec.max_mw,
        max_hours=spec.hours,
        capital_cost=(spec.cost_per_mw + spec.hours * spec.cost_per_mwh) * annual_share(annualise, "storage"),
        efficiency_store=math.sqrt(spec.round_trip_efficiency),
        efficiency_dispatch=math.sqrt(spec.round_trip_efficiency),
        cyclic_state_of_charge=True,
    )
