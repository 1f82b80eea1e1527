"""PyPSA's risk measure (CVaR). The operating costs that the extension adds count in it."""

from __future__ import annotations

import numpy as np
import pypsa

from tnep_pp import network
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import ABSENT, Terms


def add_costless_risk(n: pypsa.Network) -> None:
    """The rows that PyPSA does not reach on a network with no costs of its own."""
    if not n.has_risk_preference:
        return
    m, preference = n.model, n.risk_preference
    excess = {scenario: m["CVaR-a"].sel(scenario=scenario, drop=True) for scenario in n.scenarios}
    for scenario, own in excess.items():
        m.add_constraints(own + m["CVaR-theta"] >= 0, name=f"CVaR-excess-{scenario}")
    odds = network.scenario_weights(n) / (1 - preference["alpha"])
    tail = sum(float(weight) * own for weight, own in zip(odds, excess.values(), strict=True))
    m.add_constraints(m["CVaR-theta"] + tail - m["CVaR"] <= 0, name="CVaR-def")
    m.add_objective(preference["omega"] * m["CVaR"], overwrite=True)


def add_operating_cost(grid: Grid, per_hour: Terms) -> None:
    """objective += (1 - omega) * expected cost,  excess of a scenario >= its cost - threshold"""
    n, m = grid.n, grid.m
    omega = n.risk_preference["omega"] if n.has_risk_preference else 0.0
    grid.add_cost((1 - omega) * network.weights(n, grid.snapshots) * per_hour)
    if not n.has_risk_preference:
        return
    hours = network.hours(n, grid.snapshots)[:, None]
    for number, scenario in enumerate(n.scenarios):
        own = Terms(tuple((np.broadcast_to(w, a.shape)[number], a[number]) for w, a in per_hour.parts))
        name = f"CVaR-excess-{scenario}"
        old = m.constraints[name]
        lhs, rhs = old.lhs - grid.total(hours * own), float(old.rhs)
        m.remove_constraints(name)
        m.add_constraints(lhs, ">=", rhs, name=name)


def restate_risk(grid: Grid, keep_variables: bool) -> None:
    """The same measure in rows that a decomposition can work with.

    PyPSA's rows are in money, so their values reach 1e10, and its excesses would be part of the plan. Here
    the unit is a typical price, and an excess belongs to its scenario's first snapshot. With
    `keep_variables`, a hook still finds PyPSA's own, with their values in money.
    """
    n, m = grid.n, grid.m
    if not n.has_risk_preference:
        return
    alpha, omega = n.risk_preference["alpha"], n.risk_preference["omega"]
    own = {name: m[name].labels.to_numpy() for name in ("CVaR-a", "CVaR-theta", "CVaR")}
    names, costs = [f"CVaR-excess-{scenario}" for scenario in n.scenarios], []
    for name in names:
        weights, labels = (
            a.to_numpy().ravel() for a in (m.constraints[name].coeffs, m.constraints[name].vars)
        )
        paid = (weights != 0) & ~np.isin(labels, [ABSENT, *own["CVaR-a"], own["CVaR-theta"]])
        costs.append(Terms(((-weights[paid], labels[paid]),)))
    prices = np.abs(np.concatenate([cost.parts[0][0] for cost in costs]))
    unit = float(2 ** np.round(np.log2(np.quantile(prices, 0.25)))) if prices.size else 1.0

    first = np.arange(len(grid.snapshots)) == 0
    excess = grid.add_variables("facts-risk_excess", lower=0.0, mask=first)[:, 0]
    threshold = Terms.of(m.add_variables(name="facts-risk_threshold").labels.to_numpy())
    m.remove_constraints(names)
    for name, label, cost in zip(names, excess, costs, strict=True):
        m.add_constraints(
            grid.total(Terms.of(np.array(label)) + threshold - cost * (1 / unit)) >= 0, name=name
        )
    measure = unit * (threshold + network.scenario_weights(n) / (1 - alpha) * Terms.of(excess))
    grid.add_cost(omega * (measure - Terms.of(own["CVaR"])))
    if not keep_variables:
        m.remove_constraints("CVaR-def")
        for name in own:
            m.remove_variables(name)
        return
    ties = [(own["CVaR-theta"], threshold), *zip(own["CVaR-a"], map(Terms.of, excess), strict=True)]
    for number, (label, scaled) in enumerate(ties):
        tie = grid.total(Terms.of(np.array(label)) * (1 / unit) - scaled)
        m.add_constraints(tie == 0, name=f"facts-risk-money-{number}")
