"""Refuse by name what the extension cannot solve correctly."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.network.consistency import refuse_inconsistencies
from tnep_pp.network.years import Periods

PYPSA_VERSION = tuple(int(part) for part in pypsa.__version__.split(".")[:2])
PYPSA_HAS_SHIFTS = PYPSA_VERSION >= (1, 3)

# PyPSA reads NaN in these as 0 or as no limit, which hides a hole in the data.
_NEVER_MISSING = {
    "Load": ("p_set",),
    "Generator": ("p_nom", "p_min_pu", "p_max_pu", "marginal_cost", "marginal_cost_quadratic"),
    "Link": ("p_nom", "p_min_pu", "p_max_pu", "marginal_cost", "efficiency"),
    "StorageUnit": ("p_nom", "p_min_pu", "p_max_pu", "marginal_cost", "max_hours", "inflow"),
    "Store": ("e_nom", "e_min_pu", "e_max_pu", "marginal_cost"),
}
_NEVER_INFINITE = ("p_set", "marginal_cost", "marginal_cost_quadratic", "efficiency", "inflow")


def check_network(n: pypsa.Network, snapshots: pd.Index) -> None:
    _check_periods(n, snapshots)
    hours = n.snapshot_weightings["objective"].loc[snapshots]
    unusable = ~(np.isfinite(hours) & (hours >= 0))
    if unusable.any():
        raise InputError(
            f"Snapshot {name_some(hours.index[unusable])}: the weighting is NaN, infinite or negative"
        )
    for component, attributes in _NEVER_MISSING.items():
        table = network.static(n, component)
        for attribute in attributes if len(table) else ():
            values = network.series(n, component, attribute, snapshots)
            bad = ~np.isfinite(values) if attribute in _NEVER_INFINITE else np.isnan(values)
            bad = (bad & network.in_service(n, component, snapshots)).any(axis=0)
            if bad.any():
                raise InputError(
                    f"{component} {name_some(table.index[bad.any(axis=0)])}: {attribute} is NaN or infinite, "
                    f"first in snapshot {snapshots[bad.any(axis=1)][0]}"
                )
    refuse_inconsistencies(n)


def _check_periods(n: pypsa.Network, snapshots: pd.Index) -> None:
    periods = Periods.of(n, snapshots)
    unusable = ~(np.isfinite(periods.weights) & (periods.weights >= 0))
    if unusable.any():
        raise InputError(
            f"Investment period {name_some(periods.years[unusable])}: "
            "the weighting is NaN, infinite or negative"
        )
    if (np.diff(periods.of_snapshot) < 0).any():
        raise InputError("The snapshots must be in the order of their investment periods")


def check_period_option(n: pypsa.Network, multi_investment_periods: bool) -> None:
    """Without the option, PyPSA would ignore the periods' weightings, and keep one topology for them all."""
    if n.has_periods and not multi_investment_periods:
        raise InputError("The network has investment periods, so it needs multi_investment_periods=True")
    if multi_investment_periods and not n.has_periods:
        raise InputError("multi_investment_periods is set, but the network has no investment periods")


def check_model(n: pypsa.Network) -> None:
    m = n.model
    if any("-security-for-" in name for name in m.constraints):
        raise InputError(
            "Security-constrained optimisation is not supported: its outage factors assume nominal "
            "reactances and ratings. Use the setting contingencies instead"
        )
    if m.objective.sense != "min":
        raise InputError("The objective must be a cost to minimise")
