"""The tables of a result folder."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.devices import DEVICES
from tnep_pp.network import metrics
from tnep_pp.plan.plan import Plan
from tnep_pp.security.summary import Security


def result_tables(n: pypsa.Network, plan: Plan) -> dict[str, pd.DataFrame]:
    tables = {
        "investments": plan.investments,
        "capacities": plan.capacities,
        "costs": pd.DataFrame(list(plan.costs.items()), columns=["part", "cost"]),
        "history": plan.history,
        **_operation(n, has_losses="transmission_losses" in plan.model_options),
    }
    if len(plan.period_costs):
        tables["period_costs"] = plan.period_costs.rename_axis("period").reset_index()
    if plan.security is not None:
        tables["binding_outages"] = binding_outages(plan.security)
        tables["outage_setpoints"] = _outage_setpoints(plan.security)
    return tables


def _operation(n: pypsa.Network, *, has_losses: bool) -> dict[str, pd.DataFrame]:
    when = n.snapshots.to_frame(index=False).set_axis([*["period"] * n.has_periods, "snapshot"], axis=1)
    if n.has_scenarios:
        when = pd.DataFrame({"scenario": n.scenarios}).merge(when, how="cross")

    def wide(component: str, attribute: str) -> np.ndarray:
        return network.series(n, component, attribute, n.snapshots).reshape(len(when), -1)

    def long(component: str, attributes: list[str]) -> pd.DataFrame:
        names = network.static(n, component).index
        rows = when.loc[when.index.repeat(len(names))]
        columns = {attribute: wide(component, attribute).ravel() for attribute in attributes}
        return rows.assign(component=component, name=np.tile(names, len(when)), **columns)

    by_snapshot = when.assign(
        weight=network.weights(n, n.snapshots).ravel(),
        load_mw=np.nansum(wide("Load", "p"), axis=1),
        unserved_mw=np.nansum(wide("Bus", "unserved"), axis=1),
        overserved_mw=np.nansum(wide("Bus", "overserved"), axis=1),
        curtailed_mw=metrics.curtailed_mw(n, n.snapshots).sum(axis=2).ravel(),
        lost_mw=metrics.lost_mw(n, n.snapshots).sum(axis=2).ravel(),
    )
    flows = ["p0", *(device.setpoint for device in DEVICES), *["loss"] * has_losses]
    branches = [long(c, flows) for c in network.BRANCH_COMPONENTS if len(network.static(n, c))]
    return {
        "snapshots": by_snapshot,
        "branches": pd.concat(branches or [long("Line", flows)]),
        "buses": long("Bus", ["marginal_price", "v_ang", "unserved", "overserved"]).drop(columns="component"),
        "generators": long("Generator", ["p"]).drop(columns="component"),
    }


def binding_outages(security: Security) -> pd.DataFrame:
    rows = [
        (b.outage.component, b.outage.name, b.snapshots, "; ".join(map(str, b.limits)), b.price_per_mw)
        for b in security.binding
    ]
    return pd.DataFrame(rows, columns=["component", "name", "snapshots", "limits", "price_per_mw"])


def _outage_setpoints(security: Security) -> pd.DataFrame:
    """In the columns of `ContingencyCheck.setpoints`."""
    rows = [
        {
            "snapshot": s.snapshot,
            "scenario": s.scenario,
            "component": s.outage.component,
            "name": s.outage.name,
            "kind": s.kind,
            "device_component": s.branch.component,
            "device_name": s.branch.name,
            "before": s.before,
            "after": s.after,
        }
        for s in security.setpoints
    ]
    columns = ["component", "name", "kind", "device_component", "device_name", "before", "after"]
    has_scenarios = any(s.scenario is not None for s in security.setpoints)
    return pd.DataFrame(rows, columns=["snapshot", *["scenario"] * has_scenarios, *columns])
