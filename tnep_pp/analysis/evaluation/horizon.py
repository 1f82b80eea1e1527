"""Hand the state at the end of one window of a rolling horizon to the next."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp.analysis.evaluation.chunks import UNITS

#: Per kind of storage: its level, and the column that makes it cyclic.
_STORAGE = {"StorageUnit": ("state_of_charge", "cyclic_state_of_charge"), "Store": ("e", "e_cyclic")}
#: Marks cyclic storage with the level at which it began, and so must end.
_HOME = "tnep_pp_home_level"


def carry_over(solved: pypsa.Network, kept: int, following: pypsa.Network) -> None:
    """Start `following` from the state after the first `kept` snapshots of `solved`."""
    for component in _STORAGE:
        if not following.c[component].static.empty:
            _carry_level(solved, kept, following, component)
    for component in UNITS:
        if not following.c[component].static.empty:
            _carry_output(solved, kept, following, component)


def _result(solved: pypsa.Network, component: str, attribute: str) -> pd.DataFrame:
    c = solved.c[component]
    return c.dynamic[attribute].reindex(columns=c.static.index).fillna(0.0)


def _carry_level(solved: pypsa.Network, kept: int, following: pypsa.Network, component: str) -> None:
    level, cyclic = _STORAGE[component]
    before, c = solved.c[component].static, following.c[component]
    levels = _result(solved, component, level)
    # PyPSA takes no standing loss off an initial level.
    loss = following.get_switchable_as_dense(component, "standing_loss").iloc[0]
    c.static[f"{level}_initial"] = (
        levels.iloc[kept - 1] * (1 - loss) ** following.snapshot_weightings["stores"].iloc[0]
    )
    home = before[_HOME] if _HOME in before else levels.iloc[-1].where(before[cyclic] & before["active"])
    c.static[_HOME], c.static[cyclic] = home, False
    targets = following.get_switchable_as_dense(component, f"{level}_set").copy()
    targets.iloc[-1] = targets.iloc[-1].fillna(home)
    c.dynamic[f"{level}_set"] = targets


def _carry_output(solved: pypsa.Network, kept: int, following: pypsa.Network, component: str) -> None:
    before, table = solved.c[component].static, following.c[component].static
    table["p_init"] = _result(solved, component, "p").iloc[kept - 1]
    on = (_result(solved, component, "status").to_numpy()[:kept] > 0.5) | ~table["committable"].to_numpy(bool)
    for column, state in (("up_time_before", on), ("down_time_before", ~on)):
        run = np.cumprod(state[::-1], axis=0).sum(axis=0)
        table[column] = run + np.where(run == kept, before[column], 0)
