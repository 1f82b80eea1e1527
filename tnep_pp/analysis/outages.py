"""The outage check of a plan over any snapshots, piece by piece."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd
import pypsa

from tnep_pp.analysis.evaluation.operation import Operator
from tnep_pp.analysis.evaluation.year import modelled, operate, read_arguments
from tnep_pp.plan import Plan
from tnep_pp.security.check import ContingencyCheck, contingency_check
from tnep_pp.settings import Settings

_OUTAGE = ["component", "name"]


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

    outages = rows("outages").sort_values("after", ascending=False, kind="stable")
    pieces = outages.groupby(_OUTAGE)
    outages = outages.assign(
        before=pieces["before"].transform("max"),
        failing_before=pieces["failing_before"].transform("sum"),
        failing_after=pieces["failing_after"].transform("sum"),
    ).drop_duplicates(_OUTAGE)
    return ContingencyCheck(
        before=pd.concat([check.before for check in checks]),
        after=pd.concat([check.after for check in checks]),
        outages=outages.sort_values(["after", "before"], ascending=False, ignore_index=True),
        violations=rows("violations"),
        setpoints=rows("setpoints"),
        splitting=rows("splitting").drop_duplicates(ignore_index=True),
    )
