"""Plans and load series written by hand, for tests that need no planning solve."""

from dataclasses import replace

import pandas as pd

from tests import grids
from tnep_pp.analysis.evaluation.operation import no_investment


def plan_of(*investments, capacities=()):
    """Each investment is (kind, line, units, added MW, cost); each capacity (component, name, MW, cost)."""
    blank = no_investment()
    rows = [(kind, "Line", name, "", "", "", "", *rest) for kind, name, *rest in investments]
    return replace(
        blank,
        settings=grids.SETTINGS,
        costs={"capacity": sum(row[-1] for row in capacities)},
        investments=pd.DataFrame(rows, columns=blank.investments.columns.drop(["period", "yearly_cost"])),
        capacities=pd.DataFrame(capacities, columns=blank.capacities.columns),
    )


def triangle_over(loads, weights=1.0, snapshots=None):
    n = grids.triangle()
    n.set_snapshots(range(len(loads)) if snapshots is None else snapshots)
    n.snapshot_weightings.loc[:, :] = 1.0
    n.snapshot_weightings["objective"] = pd.Series(weights, n.snapshots, float)
    n.loads_t.p_set["town"] = pd.Series(loads, n.snapshots, float)
    return n
