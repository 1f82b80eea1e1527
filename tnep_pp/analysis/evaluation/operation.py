"""Operate one chunk under a fixed plan, and reduce the solved network to a few small tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.pypsa.internals import drop_risk_preference
from tnep_pp import network
from tnep_pp.analysis.evaluation.devices import device_tables
from tnep_pp.analysis.evaluation.fixing import fix_plan, unrestricted
from tnep_pp.devices import read_candidates
from tnep_pp.errors import InfeasibleError, InputError
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network import metrics
from tnep_pp.plan import Plan, Run
from tnep_pp.planning.entry import operate
from tnep_pp.planning.model.building import Hook
from tnep_pp.security.solved import emergency_ratings
from tnep_pp.security.summary import Branch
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
    #: What the operator's `examine` returned.
    findings: Any = None
    #: As in `Evaluation`.
    outages: tuple[Branch, ...] = ()
    splitting: tuple[Branch, ...] = ()
    ratings: pd.DataFrame | None = None


@dataclass(frozen=True)
class Operator:
    plan: Plan
    settings: Settings
    solver_name: str
    mip_gap: float
    hook: Hook | None = None
    #: Called with each solved chunk and the snapshots of it that count.
    examine: Callable[[pypsa.Network, pd.Index], Any] | None = None
    #: Whether each snapshot's dispatch is the same whatever its weighting.
    independent: bool = False

    def __call__(self, chunk: pypsa.Network, kept: int | None = None) -> Operated:
        """Solve `chunk` in place, and report its first `kept` snapshots."""
        fix_plan(chunk, self.plan, keep_variables=self.hook is not None)
        if self.hook is None:
            # With nothing left to decide in common, each scenario is best run on its own.
            drop_risk_preference(chunk)
        settings = unrestricted(self.settings)
        try:
            with _without_zero_weightings(chunk) if self.independent else nullcontext():
                result = operate(
                    chunk, settings, self.solver_name, self.mip_gap, self.hook, self.plan.model_options
                )
        except InfeasibleError as error:
            first, last = chunk.snapshots[[0, -1]]
            raise InfeasibleError(f"The plan cannot serve snapshots {first} to {last}. {error}") from None
        if result.status == "interrupted":
            raise KeyboardInterrupt
        snapshots = chunk.snapshots[:kept]
        if result.costs["other"] and len(snapshots) < len(chunk.snapshots):
            raise InputError(
                "The costs that extra_functionality adds cannot be split by snapshot; use overlap=0"
            )
        candidates = read_candidates(chunk, snapshots, settings)
        summary = _summarise(chunk, snapshots, candidates, result.costs["other"])
        if (security := result.security) is not None:
            ratings = emergency_ratings(candidates)
            summary = replace(
                summary, outages=security.outages, splitting=security.splitting, ratings=ratings
            )
        return replace(summary, findings=self.examine and self.examine(chunk, snapshots))


@contextmanager
def _without_zero_weightings(n: pypsa.Network) -> Iterator[None]:
    """At a weighting of 0, any dispatch would do."""
    names = ["snapshot_weightings", *["investment_period_weightings"] * n.has_periods]
    given = {name: getattr(n, name)["objective"].copy() for name in names}
    for name, weightings in given.items():
        getattr(n, name)["objective"] = weightings.where(weightings != 0, 1.0)
    yield
    for name, weightings in given.items():
        getattr(n, name)["objective"] = weightings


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


def _rows(n: pypsa.Network, snapshots: pd.Index) -> pd.Index:
    """By period, if there are any, then by snapshot, then by scenario, if there are any."""
    index = snapshots.set_names(["period", "snapshot"] if n.has_periods else "snapshot")
    if not n.has_scenarios:
        return index
    rows = index.repeat(len(n.scenarios)).to_frame(index=False)
    return pd.MultiIndex.from_frame(rows.assign(scenario=np.tile(n.scenarios, len(index))))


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
        "lost_mw": metrics.lost_mw(n, snapshots).sum(axis=-1),
    }
    index = _rows(n, snapshots)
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
