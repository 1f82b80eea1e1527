"""From the check of a secure plan, and the limits that bind in it, to the record that the plan keeps."""

from __future__ import annotations

import numpy as np

from tnep_pp.network.branches import BranchTable
from tnep_pp.security.check import ContingencyCheck
from tnep_pp.security.contingencies import Contingencies, read_contingencies
from tnep_pp.security.limits import Limits
from tnep_pp.security.solved import count_rated
from tnep_pp.security.summary import Binding, Branch, Security, Setpoint


def record(check: ContingencyCheck, table: BranchTable, binding: Limits, prices: np.ndarray) -> Security:
    """`prices` are those of the binding limits, in money for each MW. No states count as modelled."""
    setpoints = [
        Setpoint(
            Branch(row.component, str(row.name)),
            str(row.snapshot),
            str(row.scenario) if "scenario" in check.setpoints else None,
            row.kind,
            Branch(row.device_component, str(row.device_name)),
            float(row.before),
            float(row.after),
        )
        for row in check.setpoints.itertuples()
    ]
    rated, unrated = count_rated(check.ratings)
    return Security(
        secure=check.secure,
        outages=tuple(Branch(component, str(name)) for component, name in check.before.columns),
        splitting=tuple(Branch(row.component, str(row.name)) for row in check.splitting.itertuples()),
        binding=_by_outage(read_contingencies(table), binding, prices),
        setpoints=tuple(setpoints),
        states=int(check.before.count().sum()),
        states_modelled=0,
        states_corrected=len(check.violations),
        worst_loading=float(np.nanmax(check.after.to_numpy(), initial=0)),
        rated=rated,
        unrated=unrated,
    )


def _by_outage(listed: Contingencies, binding: Limits, prices: np.ndarray) -> tuple[Binding, ...]:
    def branch(position: int) -> Branch:
        return Branch(listed.component[position], str(listed.names[position]))

    found, outages = [], binding.state % max(len(listed), 1)
    for outage in np.unique(outages):
        own = binding[outages == outage]
        price = float(prices[outages == outage] @ abs(own.weights).sum(axis=1))
        limits = tuple(map(branch, np.unique(own.weights.indices)))
        found.append(Binding(branch(outage), len(own.states), limits, None if np.isnan(price) else price))
    return tuple(sorted(found, key=lambda row: (-(row.price_per_mw or 0), -row.snapshots)))
