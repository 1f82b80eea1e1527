"""The symbols that the TCSC formulations share."""

from __future__ import annotations

import numpy as np

from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import Terms
from tnep_pp.investments.sites import Sites


class Compensation:
    """A device moves the flow from phi by df, which lies between a * phi and b * phi."""

    def __init__(self, grid: Grid, sites: Sites, where: np.ndarray, df: Terms) -> None:
        self.grid = grid
        self.sites = sites
        self.where = where
        self.df = df
        self.phi = grid.flow - df
        self.psi = grid.built["tcsc"]
        self.a = 1 / (1 + sites.highest) - 1
        self.b = 1 / (1 + sites.lowest) - 1

    def own_bound(self) -> np.ndarray:
        """P = min(angle limit / |x|, F / (1 + a)); from the paths around a branch that has neither."""
        bounds = self.grid.bounds
        bound = np.where(np.isinf(bounds.own_natural_flow), bounds.natural_flow, bounds.own_natural_flow)
        return np.where(self.where, bound, 0.0)

    def largest_df(self) -> np.ndarray:
        """F while dx_max <= 1, as in the paper; beyond that, dx_max * F."""
        top = np.minimum(self.grid.candidates.top_rating, (1 + self.b) * self.own_bound())
        return np.maximum(1, self.sites.highest) * top

    def add_siting(self, largest: np.ndarray) -> None:
        """|df| <= largest * psi"""
        room = largest * self.psi
        self.grid.require("siting-upper", self.df <= room, self.where)
        self.grid.require("siting-lower", self.df >= -room, self.where)

    def add_sign(self, name: str) -> Terms:
        labels = self.grid.add_helper(name, self.where, binary=True)
        self.grid.note_signs(labels, "tcsc", self.where)
        return Terms.of(labels)
