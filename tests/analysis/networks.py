import pandas as pd

from tests import grids


def growing(loads=((50, 80), (105, 60), (150, 100)), weightings=(3.0, 2.0, 1.0)):
    """The triangle in the periods 2030, 2040 and so on."""
    n, years = grids.triangle(), [2030 + 10 * k for k in range(len(loads))]
    n.set_snapshots(range(len(loads[0])))
    n.snapshot_weightings.loc[:, :] = 1.0
    n.investment_periods = years
    n.investment_period_weightings["objective"] = weightings
    n.loads_t.p_set["town"] = pd.Series([load for period in loads for load in period], n.snapshots, float)
    return n
