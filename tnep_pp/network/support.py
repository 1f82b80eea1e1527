"""Refuse by name what the extension cannot solve correctly."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.errors import InputError, name_some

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
    if isinstance(n.snapshots, pd.MultiIndex):
        raise InputError("Investment periods are not supported. Plan one period at a time")
    if n.has_risk_preference:
        raise InputError("A risk preference (CVaR) is not supported. Scenarios are planned on expected cost")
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
            bad = bad.any(axis=0) & table["active"].to_numpy(bool)
            if bad.any():
                raise InputError(
                    f"{component} {name_some(table.index[bad.any(axis=0)])}: {attribute} is NaN or infinite, "
                    f"first in snapshot {snapshots[bad.any(axis=1)][0]}"
                )
    transformers = network.static(n, "Transformer")
    if not PYPSA_HAS_SHIFTS and {"phase_shift_min", "phase_shift_max"} <= set(transformers):
        movable = transformers.index[transformers["phase_shift_min"] < transformers["phase_shift_max"]]
        if len(movable):
            raise InputError(
                f"Transformer {name_some(movable)}: an optimised phase shift needs PyPSA 1.3 or later"
            )


def check_model(n: pypsa.Network) -> None:
    m = n.model
    if any(f"{c}-loss" in m.variables for c in network.BRANCH_COMPONENTS):
        raise InputError("Transmission losses (transmission_losses) are not supported")
    if any("-security-for-" in name for name in m.constraints):
        raise InputError(
            "Security-constrained optimisation is not supported: its outage factors assume nominal "
            "reactances and ratings. Keep a margin with s_max_pu instead"
        )
    if m.objective.sense != "min":
        raise InputError("The objective must be a cost to minimise")
