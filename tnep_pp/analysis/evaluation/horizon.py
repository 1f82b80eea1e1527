"""Hand the state at the end of one window of a rolling horizon to the next."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.analysis.evaluation.chunks import UNITS
from tnep_pp.snapshots.days import STORAGE

#: Marks cyclic storage with the level at which it began, and so must end.
_HOME = "tnep_pp_home_level"


def carry_over(solved: pypsa.Network, kept: int, following: pypsa.Network) -> None:
    """Start `following` from the state after the first `kept` snapshots of `solved`."""
    for component in STORAGE:
        if not following.c[component].static.empty:
            _carry_level(solved, kept, following, component)
    for component in UNITS:
        if not following.c[component].static.empty:
            _carry_output(solved, kept, following, component)


def _starts_period(solved: pypsa.Network, kept: int, following: pypsa.Network) -> bool:
    return following.has_periods and solved.snapshots[kept - 1][0] != following.snapshots[0][0]


def _result(solved: pypsa.Network, component: str, attribute: str) -> pd.DataFrame:
    c = solved.c[component]
    return c.dynamic[attribute].reindex(columns=c.static.index).fillna(0.0)


def _carry_level(solved: pypsa.Network, kept: int, following: pypsa.Network, component: str) -> None:
    level, cyclic = STORAGE[component]
    before, c = solved.c[component].static, following.c[component]
    levels = _result(solved, component, level)
    by_period = [f"{cyclic}_per_period", f"{level}_initial_per_period"]
    goes_on = pd.Series(True, before.index)
    was_cyclic = before[cyclic] & before["active"]
    if following.has_periods:
        stood = network.in_service(solved, component, solved.snapshots[kept - 1 : kept])[0, 0]
        goes_on &= np.tile(stood, len(network.scenario_weights(solved)))
        if _starts_period(solved, kept, following):
            goes_on &= ~c.static[by_period].any(axis=1)
        was_cyclic = before[by_period[0]] | (was_cyclic & ~before[by_period[1]])
        c.static.loc[goes_on, by_period] = False
    # PyPSA takes no standing loss off an initial level.
    loss = following.get_switchable_as_dense(component, "standing_loss").iloc[0]
    left = levels.iloc[kept - 1] * (1 - loss) ** following.snapshot_weightings["stores"].iloc[0]
    c.static[f"{level}_initial"] = left.where(goes_on, c.static[f"{level}_initial"])
    home = levels.iloc[-1].where(was_cyclic)
    home = (before[_HOME].fillna(home) if _HOME in before else home).where(goes_on)
    c.static[_HOME], c.static[cyclic] = home, c.static[cyclic] & ~goes_on
    targets = following.get_switchable_as_dense(component, f"{level}_set").copy()
    targets.iloc[-1] = targets.iloc[-1].fillna(home)
    c.dynamic[f"{level}_set"] = targets


def _carry_output(solved: pypsa.Network, kept: int, following: pypsa.Network, component: str) -> None:
    before, table = solved.c[component].static, following.c[component].static
    # As in PyPSA, no ramp joins two periods.
    output = _result(solved, component, "p").iloc[kept - 1]
    table["p_init"] = np.nan if _starts_period(solved, kept, following) else output
    on = (_result(solved, component, "status").to_numpy()[:kept] > 0.5) | ~table["committable"].to_numpy(bool)
    for column, state in (("up_time_before", on), ("down_time_before", ~on)):
        run = np.cumprod(state[::-1], axis=0).sum(axis=0)
        table[column] = run + np.where(run == kept, before[column], 0)
