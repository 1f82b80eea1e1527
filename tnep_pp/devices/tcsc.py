"""The thyristor-controlled series compensator: it scales a branch's reactance by 1 + dx."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tnep_pp.devices.base import Device
from tnep_pp.formulations import big_m, corridor, facets
from tnep_pp.formulations.compensation import Compensation
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import Terms
from tnep_pp.investments.bounds import NO_BOUND
from tnep_pp.investments.sites import Sites
from tnep_pp.network.branches import BranchTable
from tnep_pp.settings import Settings

_FORMULATIONS = {
    "corridor": corridor.add,
    "facets": facets.add,
    "fbsmi": big_m.add_per_branch,
    "fbsm": big_m.add_shared,
    # `tnep` builds no TCSC, but still operates those that are installed.
    "tnep": corridor.add,
}
_NO_FLOW_MW = 1e-7


class Tcsc(Device):
    kind = "tcsc"
    title = "TCSC"
    setpoint = "tcsc_dx"
    acts_on = "reactance"
    range_columns = ("tcsc_dx_min", "tcsc_dx_max")
    solved_series = ("tcsc_flow",)

    def is_offered(self, settings: Settings) -> bool:
        return settings.formulation != "tnep"

    def read_range(self, table: BranchTable, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
        lowest = table.number("tcsc_dx_min", settings.tcsc_dx_min)
        highest = table.amount("tcsc_dx_max", settings.tcsc_dx_max)
        table.refuse((lowest <= -1) | (lowest > 0), "tcsc_dx_min must be above -1 and at most 0")
        return lowest, highest

    def add(self, grid: Grid, sites: Sites) -> Terms:
        """flow = phi + df, where x * phi is the angle across the reactance."""
        unbounded = grid.unbounded(sites.offer.possible, grid.bounds.natural_flow)
        # Off every cycle the angle affects nothing, so a device there needs no rows.
        stuck, table = unbounded & grid.in_cycle, grid.branches.table
        table.refuse(stuck & (sites.offer.least > 0), f"a TCSC {NO_BOUND}")
        table.warn(stuck, f"no TCSC is offered: it {NO_BOUND}")
        grid.require("tcsc-withdrawn", grid.planned(self.kind) <= 0, stuck)
        where = sites.offer.possible & ~unbounded & grid.branches.in_period.any(axis=0)
        df = grid.add_branch_series("tcsc_flow", where)
        if where.any():
            _FORMULATIONS[grid.candidates.settings.formulation](Compensation(grid, sites, where, df))
        return -grid.branches.x * df

    def read_setpoints(self, table: BranchTable, snapshots: pd.Index) -> np.ndarray:
        flow, df = table.flow(snapshots), table.series("tcsc_flow", snapshots)
        return np.divide(-df, flow, out=np.zeros_like(flow), where=np.abs(flow) > _NO_FLOW_MW)
