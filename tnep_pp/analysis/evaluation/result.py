"""`Evaluation`: what operating a plan costs, joined from its chunks."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network, parallel
from tnep_pp.analysis.evaluation.devices import with_use
from tnep_pp.analysis.evaluation.operation import Operated, Operator
from tnep_pp.plan import Plan
from tnep_pp.plan.folder import SUMMARY, write_csv, writing
from tnep_pp.security.solved import join_ratings
from tnep_pp.security.summary import Branch
from tnep_pp.settings import Settings
from tnep_pp.verification import costs

#: Less imbalance than this is a solver's rounding.
_NOISE_MW = 1e-3
_ENERGIES = ("unserved", "overserved", "curtailed", "lost")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Costs and energies are weighted by the snapshots' and periods' objective weightings, and by odds."""

    #: At the plan's own prices.
    investment_cost: float
    #: They add up to `operating_cost`: "generation", "imbalance", "other" (from a user's hook) and,
    #: with a risk preference, "risk".
    costs: dict[str, float]
    unserved_mwh: float
    overserved_mwh: float
    curtailed_mwh: float
    #: The sum of the snapshot weightings.
    hours: float
    #: Constant costs of units that are always on. As in a plan, the totals leave them out.
    no_load_cost: float
    #: None unless coupled snapshots were solved in a rolling horizon.
    horizon: int | None
    overlap: int
    settings: Settings = field(repr=False)
    #: weight, cost, generation_cost, imbalance_cost (weighted), unserved_mw, overserved_mw, curtailed_mw,
    #: lost_mw
    snapshots: pd.DataFrame = field(repr=False)
    #: unserved_mwh, overserved_mwh
    buses: pd.DataFrame = field(repr=False)
    #: kind, component, name, installed, lower_limit, upper_limit, lowest, mean, highest, hours_active,
    #: hours_at_lower_limit, hours_at_upper_limit
    devices: pd.DataFrame = field(repr=False)
    #: The rows of `snapshots`, and a column for each row of `devices`.
    setpoints: pd.DataFrame = field(repr=False)
    #: Energy lost in lines and transformers.
    lost_mwh: float = 0.0
    #: PyPSA's arguments that shaped the model, as on a `Plan`.
    model_options: dict[str, Any] = field(default_factory=dict, repr=False)
    #: By investment period: investment, generation, imbalance. Empty without periods.
    period_costs: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    #: With contingencies: the outages survived, those skipped, and the ratings as in `ContingencyCheck`.
    outages: tuple[Branch, ...] = field(default=(), repr=False)
    splitting: tuple[Branch, ...] = field(default=(), repr=False)
    ratings: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @property
    def operating_cost(self) -> float:
        return sum(self.costs.values())

    @property
    def total_cost(self) -> float:
        return self.investment_cost + self.operating_cost

    @property
    def unserved_hours(self) -> float:
        return float(self.snapshots["weight"] @ (self.snapshots["unserved_mw"] > _NOISE_MW))

    def worst_hours(self, count: int = 10) -> pd.DataFrame:
        """The rows of `snapshots` with the most imbalance in MW, and then the highest cost per hour."""
        table = self.snapshots
        ranks = pd.DataFrame(
            {
                "imbalance": ((table["unserved_mw"] + table["overserved_mw"]) / _NOISE_MW).round(),
                "rate": table["cost"] / table["weight"],
            }
        ).reset_index(drop=True)
        order = ranks.sort_values(["imbalance", "rate"], ascending=False).index
        return table.iloc[order[: parallel.require_count("count", count, 0)]]

    def summary(self) -> dict[str, float]:
        """The headline figures by name."""
        totals = ("total_cost", "investment_cost", "operating_cost")
        others = ("no_load_cost", *(f"{energy}_mwh" for energy in _ENERGIES), "unserved_hours", "hours")
        return {
            **{name: getattr(self, name) for name in totals},
            **{f"{name}_cost": cost for name, cost in self.costs.items()},
            **{name: getattr(self, name) for name in others},
        }

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a result folder: summary.json, and a CSV file for each table."""
        write_evaluation(self, folder, overwrite=overwrite)


def write_evaluation(
    result: Evaluation, folder: str | os.PathLike[str], *, overwrite: bool, worst: int = 10, **details: Any
) -> None:
    how = {name: getattr(result, name) for name in ("horizon", "overlap", "settings", "model_options")}
    tables = {name: getattr(result, name) for name in ("snapshots", "buses", "devices", "setpoints")}
    tables["worst_hours"] = result.worst_hours(worst)
    if len(result.period_costs):
        tables["period_costs"] = result.period_costs
    with writing(folder, "evaluate", {**result.summary(), **how, **details}, overwrite=overwrite) as draft:
        for name, table in tables.items():
            write_csv(table.reset_index(), draft / f"{name}.csv")
        (draft / SUMMARY).touch()  # An evaluation lists its summary among its files.


def join(
    n: pypsa.Network, parts: list[Operated], operator: Operator, horizon: int | None, overlap: int
) -> Evaluation:
    table = pd.concat([part.snapshots for part in parts])
    # A device has no column in the periods before it is built.
    setpoints = pd.concat([part.setpoints for part in parts]).fillna(0.0)
    devices = pd.concat([part.devices for part in parts])
    devices = devices[~devices.index.duplicated()].loc[setpoints.columns].rename_axis("device")
    weight = table["weight"]
    parts_of_cost = {
        "generation": float(table["generation_cost"].sum()),
        "imbalance": float(table["imbalance_cost"].sum()),
        "other": sum(part.other_cost for part in parts),
    }
    if n.has_risk_preference:
        parts_of_cost["risk"] = _risk_cost(n, table["cost"].to_numpy())
    ratings = [part.ratings for part in parts if part.ratings is not None]
    return Evaluation(
        investment_cost=operator.plan.investment_cost,
        costs=parts_of_cost,
        **{f"{energy}_mwh": float(weight @ table[f"{energy}_mw"]) for energy in _ENERGIES},
        hours=float(weight.sum()),
        no_load_cost=sum(part.no_load_cost for part in parts),
        horizon=horizon,
        overlap=overlap,
        settings=operator.settings,
        snapshots=table,
        buses=sum((part.buses for part in parts[1:]), parts[0].buses),
        devices=with_use(devices, setpoints, weight),
        setpoints=setpoints,
        model_options=operator.plan.model_options,
        period_costs=_period_costs(table, operator.plan) if n.has_periods else pd.DataFrame(),
        outages=tuple(dict.fromkeys(outage for part in parts for outage in part.outages)),
        splitting=tuple(dict.fromkeys(outage for part in parts for outage in part.splitting)),
        ratings=join_ratings(ratings) if ratings else pd.DataFrame(),
    )


def _risk_cost(n: pypsa.Network, weighted: np.ndarray) -> float:
    """Under a fixed plan the cheapest operation of each scenario is also the least risky of all together."""
    odds = network.scenario_weights(n)
    expected = weighted.reshape(-1, len(odds)).sum(axis=0)
    by_scenario = np.divide(expected, odds, out=np.zeros_like(expected), where=odds > 0)
    tail = costs.tail_weights(n, by_scenario) @ by_scenario
    return float(n.risk_preference["omega"] * (tail - expected.sum()))


def _period_costs(table: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    sums = table[["generation_cost", "imbalance_cost"]].groupby(level="period").sum()
    sums.columns = ["generation", "imbalance"]
    paid = plan.period_costs.drop(columns=["generation", "imbalance", "other", "risk"], errors="ignore")
    sums.insert(0, "investment", paid.sum(axis=1).reindex(sums.index) if plan.investment_cost else 0.0)
    return sums
