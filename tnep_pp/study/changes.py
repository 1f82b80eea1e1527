"""What a study changes on the network that it reads: scale, costs and storage."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.devices import COLUMNS
from tnep_pp.errors import InputError, name_some
from tnep_pp.investments.economics import annual_cost
from tnep_pp.study.names import Lookup
from tnep_pp.study.schema import Annualise, Storage


def scale(n: pypsa.Network, factors: dict[str, float]) -> None:
    """Multiply the loads by `factors["load"]`, and each other key's carrier's capacity by its value."""
    generators = n.c["Generator"].static
    carriers = Lookup(generators["carrier"], "generator with the carrier")
    for key, factor in factors.items():
        if key.lower() == "load":
            loads = n.c["Load"]
            for attribute in ("p_set", "q_set"):
                loads.static[attribute] *= factor
                loads.dynamic[attribute] = loads.dynamic[attribute] * factor
        elif carriers.get(key) is None:
            known = name_some(["load", *sorted(set(generators["carrier"]) - {""})], 20)
            raise InputError(f"scale: no generator has the carrier {key!r}. What can be scaled: {known}")
        else:
            generators.loc[generators["carrier"] == carriers.get(key), "p_nom"] *= factor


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
