"""Operate one chunk under a fixed plan, and reduce the solved network to a few small tables."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.analysis.evaluation.chunks import EXPANSION_LIMITS
from tnep_pp.analysis.evaluation.devices import device_tables
from tnep_pp.devices import read_candidates
from tnep_pp.errors import InfeasibleError, InputError
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network import metrics
from tnep_pp.plan import Plan, Run
from tnep_pp.planning import optimize
from tnep_pp.planning.building import Hook
from tnep_pp.settings import Settings
from tnep_pp.verification import Check
from tnep_pp.verification.costs import operating_cost


@dataclass(frozen=True)
class Operated:
    snapshots: pd.DataFrame
    buses: pd.DataFrame
    devices: pd.DataFrame
    setpoints: pd.DataFrame
    other_cost: float
    no_load_cost: float


@dataclass(frozen=True)
class Operator:
    plan: Plan
    settings: Settings
    solver_name: str
    mip_gap: float
    hook: Hook | None
    #: Whether each snapshot's dispatch is the same whatever its weighting.
    independent: bool

    def __call__(self, chunk: pypsa.Network, kept: int | None = None) -> Operated:
        """Solve `chunk` in place, and report its first `kept` snapshots."""
        _fix(chunk, self.plan)
        # Every formulation with TCSCs operates them alike, and `tnep` would refuse the plan's.
        settings = replace(self.settings, formulation="corridor", budget=None, max_devices=None)
        weightings = chunk.snapshot_weightings["objective"].copy()
        if self.independent:
            # At a weighting of 0, any dispatch would do.
            chunk.snapshot_weightings["objective"] = weightings.where(weightings != 0, 1.0)
        try:
            result = optimize(
                chunk,
                settings,
                solver_name=self.solver_name,
                mip_gap=self.mip_gap,
                extra_functionality=self.hook,
                threads=1,
            )
        except InfeasibleError as error:
            first, last = chunk.snapshots[[0, -1]]
            raise InfeasibleError(f"The plan cannot serve snapshots {first} to {last}. {error}") from None
        if result.status == "interrupted":
            raise KeyboardInterrupt
        chunk.snapshot_weightings["objective"] = weightings
        snapshots = chunk.snapshots[:kept]
        if result.costs["other"] and len(snapshots) < len(chunk.snapshots):
            raise InputError(
                "The costs that extra_functionality adds cannot be split by snapshot; use overlap=0"
            )
        return _summarise(
            chunk, snapshots, read_candidates(chunk, snapshots, settings), result.costs["other"]
        )


def no_investment() -> Plan:
    columns = ["kind", "component", "name", "bus0", "bus1", "from_bus", "to_bus", "units", "added_mw", "cost"]
    return Plan(
        status="optimal",
        costs={"capacity": 0.0},
        settings=Settings(),
        check=Check(0.0, 0.0, 0.0, 0.0, 0.0),
        run=Run("", "", 0.0, None, 1, 0, 0.0, 0, 0, 0),
        investments=pd.DataFrame(columns=columns).astype(dict.fromkeys(columns[-3:], float)),
        capacities=pd.DataFrame(columns=["component", "name", "capacity", "cost"]),
        history=pd.DataFrame(),
        objective=np.nan,
        bound=np.nan,
        unserved_mwh=np.nan,
        overserved_mwh=np.nan,
        curtailed_mwh=np.nan,
        hours=np.nan,
        no_load_cost=np.nan,
        quadratic_error=np.nan,
    )


def _fix(n: pypsa.Network, plan: Plan) -> None:
    """Leave nothing to invest in. Prices are 0, so that a solver's gap is a share of operating cost."""
    for component, rating in network.RATINGS.items():
        n.c[component].static[f"{rating}_extendable"] = False
    sized = plan.capacities.loc[plan.capacities["component"] == "Transformer", "name"]
    if len(sized):
        # `Plan.fix` sizes these by their bounds.
        network.write_static(n, "Transformer", "s_nom_extendable", pd.Index(sized), True)
    replace(plan, investments=plan.investments.assign(cost=0.0)).fix(n)
    limits = n.c["GlobalConstraint"]
    limits.static = limits.static[~limits.static["type"].isin(EXPANSION_LIMITS)].copy()


def _summarise(n: pypsa.Network, snapshots: pd.Index, candidates: Candidates, other_cost: float) -> Operated:
    hours = network.weights(n, snapshots)
    unserved, overserved = (
        network.series(n, "Bus", slack, snapshots) for slack in ("unserved", "overserved")
    )
    generation = network.scenario_weights(n)[:, None] * operating_cost(n, snapshots)
    imbalance = (hours * (unserved + overserved)).sum(axis=-1) * (candidates.settings.imbalance_cost or 0.0)
    columns = {
        "weight": hours,
        "cost": generation + imbalance,
        "generation_cost": generation,
        "imbalance_cost": imbalance,
        "unserved_mw": unserved.sum(axis=-1),
        "overserved_mw": overserved.sum(axis=-1),
        "curtailed_mw": metrics.curtailed_mw(n, snapshots).sum(axis=-1),
    }
    index = snapshots.rename("snapshot")
    if n.has_scenarios:
        index = pd.MultiIndex.from_product([snapshots, n.scenarios], names=["snapshot", "scenario"])
    by_bus = {"unserved_mwh": hours * unserved, "overserved_mwh": hours * overserved}
    return Operated(
        pd.DataFrame({name: np.swapaxes(values, 0, 1).ravel() for name, values in columns.items()}, index),
        pd.DataFrame(
            {name: values.sum(axis=(0, 1)) for name, values in by_bus.items()},
            candidates.branches.buses.index.rename("bus"),
        ),
        *device_tables(candidates, snapshots, index),
        other_cost,
        metrics.no_load_cost(n, snapshots),
    )
