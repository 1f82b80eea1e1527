"""`Plan`: what to build, what it costs, and how well that is proven."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.plan.file import read_plan, write_plan
from tnep_pp.plan.fixing import fix_branches, fix_capacities, keep_loss_curves, unpin_upgrades
from tnep_pp.plan.run import Run, Status
from tnep_pp.security.summary import Security
from tnep_pp.settings import Settings
from tnep_pp.solve.gap import relative_gap
from tnep_pp.verification import Check


@dataclass(frozen=True, eq=False)
class Plan:
    """Costs and energies are weighted as in the objective: by snapshot, period and scenario."""

    status: Status
    objective: float
    #: No plan for the whole problem costs less.
    bound: float
    #: They add up to `objective`: "upgrade", "tcsc", "sssc", "build" (new circuits), "capacity" (sized by
    #: PyPSA), "generation", "imbalance", "other" (from a user's hook) and, under CVaR, "risk".
    costs: dict[str, float]
    unserved_mwh: float
    overserved_mwh: float
    curtailed_mwh: float
    #: The sum of the snapshot weightings.
    hours: float
    #: Constant costs of units that are always on. Like PyPSA's, the objective leaves them out.
    no_load_cost: float
    #: The most by which the piecewise-linear form of quadratic costs can understate a plan's cost.
    quadratic_error: float
    settings: Settings = field(repr=False)
    check: Check = field(repr=False)
    run: Run = field(repr=False)
    #: kind, component, name, bus0, bus1, from_bus and to_bus (their labels), units, added_mw, cost,
    #: period (in which these units are added) and yearly_cost (before the periods' weightings)
    investments: pd.DataFrame = field(repr=False)
    #: component, name, capacity, cost: what PyPSA's own expansion sized.
    capacities: pd.DataFrame = field(repr=False)
    #: seconds, objective, bound: one row for each change.
    history: pd.DataFrame = field(repr=False)
    #: PyPSA's arguments that shaped the model, so that `optimize(..., **plan.model_options)` repeats them.
    model_options: dict[str, Any] = field(default_factory=dict, repr=False)
    #: Investment periods by the parts of `costs`, weighted as there. Empty without periods.
    period_costs: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    #: Energy lost in lines and transformers.
    lost_mwh: float = 0.0
    #: The part of `lost_mwh` above the loss curve, which physics would not lose.
    burnt_mwh: float = 0.0
    #: The cost of building nothing that is not forced, if the solve came to know it.
    baseline_cost: float | None = None
    #: What was found about outages, if the settings name any.
    security: Security | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        table = self.investments
        periods = pd.Series(table.get("period", np.nan), table.index).astype("Int64")
        yearly = table.get("yearly_cost", table["cost"])
        object.__setattr__(self, "investments", table.assign(period=periods, yearly_cost=yearly))

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def gap_cost(self) -> float:
        """The most that a better plan could save."""
        return self.objective - self.bound

    @property
    def investment_cost(self) -> float:
        return float(self.investments["cost"].sum()) + self.costs["capacity"]

    @property
    def saving(self) -> float | None:
        """`baseline_cost` less `objective`. A plan that builds nothing is the baseline, and saves 0."""
        if self.baseline_cost is None:
            return None
        saved = self.baseline_cost - self.objective
        builds = len(self.investments) or self.capacities["cost"].any()
        return saved if builds and abs(saved) > 1e-9 * abs(self.objective) else 0.0

    @property
    def upgrades(self) -> pd.DataFrame:
        return self.investments[self.investments["kind"] == "upgrade"].reset_index(drop=True)

    @property
    def tcscs(self) -> pd.DataFrame:
        return self.investments[self.investments["kind"] == "tcsc"].reset_index(drop=True)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        write_plan({field.name: getattr(self, field.name) for field in fields(self)}, Path(path), overwrite)

    @staticmethod
    def load(path: str | Path) -> Plan:
        """Read a plan from its file, or from the result folder that holds it."""
        return Plan(**read_plan(Path(path)))

    def fix(self, n: pypsa.Network) -> None:
        """Set the network's columns so that these investments, prices and periods are the only choice.

        What PyPSA sized becomes fixed capacity, so its cost leaves the objective.
        """
        self.require_components(n)
        with network.restored_on_failure(n):
            unpin_upgrades(n, self.investments)
            if self.model_options.get("transmission_losses"):
                keep_loss_curves(n, self.settings)
            for component in network.BRANCH_COMPONENTS:
                fix_branches(n, component, self.investments[self.investments["component"] == component])
            for component, rows in self.capacities.groupby("component"):
                fix_capacities(n, component, rows)

    def require_components(self, n: pypsa.Network) -> None:
        """Raise unless the network has everything that the plan invests in."""
        for table in (self.investments, self.capacities):
            for component, rows in table.groupby("component"):
                present = network.static(n, component)
                missing = pd.Index(rows["name"]).difference(present.index[present["active"].to_numpy(bool)])
                if len(missing):
                    raise InputError(
                        f"The plan invests in {component} {name_some(missing)}, "
                        "which the network lacks or has inactive"
                    )
