"""A kind of series device, with its place in the model."""

from __future__ import annotations

from abc import abstractmethod

from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import Terms
from tnep_pp.investments.sites import DeviceKind, Sites


class Device(DeviceKind):
    @abstractmethod
    def add(self, grid: Grid, sites: Sites) -> Terms:
        """Add its operation to the model. Returns what it adds to each branch's angle difference."""
