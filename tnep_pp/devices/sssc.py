"""The static synchronous series compensator: it injects an angle, whatever the flow."""

from __future__ import annotations

import numpy as np

from tnep_pp.devices.base import Device
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import Terms
from tnep_pp.investments.sites import Sites
from tnep_pp.network.branches import BranchTable
from tnep_pp.settings import Settings


class Sssc(Device):
    kind = "sssc"
    title = "SSSC"
    setpoint = "sssc_angle"
    acts_on = "angle"
    range_columns = ("sssc_max_deg",)
    solved_series = ("sssc_angle",)

    def read_range(self, table: BranchTable, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
        reach = table.amount("sssc_max_deg", settings.sssc_max_deg)
        table.refuse(reach > 90, "sssc_max_deg must be between 0 and 90")
        return -reach, reach

    def add(self, grid: Grid, sites: Sites) -> Terms:
        """|angle| <= reach * installed"""
        where = sites.offer.possible
        angle = grid.add_branch_series(self.setpoint, where)
        reach = sites.highest * grid.built[self.kind]
        grid.require("sssc-upper", angle <= reach, where)
        grid.require("sssc-lower", angle >= -reach, where)
        return np.radians(1) * angle
