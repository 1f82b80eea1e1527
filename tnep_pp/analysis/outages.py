"""The outage check of a plan over any snapshots, piece by piece."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from tnep_pp.analysis.evaluation.operation import Operator
from tnep_pp.analysis.evaluation.year import modelled, operate, read_arguments
from tnep_pp.plan import Plan
from tnep_pp.security.check import ContingencyCheck, contingency_check, severity, worst_first
from tnep_pp.security.solved import join_ratings
from tnep_pp.settings import Settings

_OUTAGE = ["component", "name"]
_BEFORE = ["before", "before_component", "before_name", "before_emergency_rating"]


def check_operation(
    n: pypsa.Network, plan: Plan, settings: Settings, *, solver_name: str = "highs", **options: Any
) -> ContingencyCheck:
    """Operate `n` as `evaluate` does, by the plan's own settings, and check the outages of `settings`."""
    plan, own = read_arguments(n, plan, None)
    operator = Operator(modelled(plan, n, {}), own, solver_name, 1e-4, examine=partial(_check, settings))
    parts, _ = operate(n, operator, **options)
    return _join([part.findings for part in parts])


def _check(settings: Settings, n: pypsa.Network, snapshots: pd.Index) -> ContingencyCheck:
    return contingency_check(n, settings, snapshots)


def _join(checks: list[ContingencyCheck]) -> ContingencyCheck:
    def rows(name: str) -> pd.DataFrame:
        tables = [getattr(check, name) for check in checks]
        return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)

    pieces = rows("outages")
    before, after = (
        pieces.iloc[np.argsort(-severity(pieces, when).to_numpy(), kind="stable")]
        .drop_duplicates(_OUTAGE)
        .set_index(_OUTAGE)
        for when in ("before", "after")
    )
    failing = pieces.groupby(_OUTAGE)[["failing_before", "failing_after"]].sum()
    outages = after.assign(**before[_BEFORE], **failing).reset_index()
    return ContingencyCheck(
        before=pd.concat([check.before for check in checks]),
        after=pd.concat([check.after for check in checks]),
        outages=worst_first(outages),
        violations=rows("violations"),
        setpoints=rows("setpoints"),
        splitting=rows("splitting").drop_duplicates(ignore_index=True),
        ratings=join_ratings([check.ratings for check in checks]),
    )
