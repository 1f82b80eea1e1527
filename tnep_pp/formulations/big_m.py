"""`fbsm` and `fbsmi`: the paper's Model 2, with a big-M that is valid.

The paper's M = F also binds a branch with no device, to b * |phi| <= F. The sign rows need (b - a) * P.
"""

from __future__ import annotations

import numpy as np

from tnep_pp.formulations.compensation import Compensation


def add_per_branch(c: Compensation) -> None:
    _add(c, (c.b - c.a) * c.own_bound(), c.largest_df())


def add_shared(c: Compensation) -> None:
    sign_m, siting_m = (c.b - c.a) * c.own_bound(), c.largest_df()
    _add(c, np.full_like(sign_m, sign_m.max()), np.full_like(siting_m, siting_m.max()))


def _add(c: Compensation, sign_m: np.ndarray, siting_m: np.ndarray) -> None:
    """z = 1: a phi <= df <= b phi.  z = 0: b phi <= df <= a phi."""
    grid = c.grid
    z = c.add_sign("sign")
    off_a, off_b = c.df - c.a * c.phi, c.df - c.b * c.phi
    unless_forward, unless_backward = sign_m * (1 - z), sign_m * z
    grid.require("forward-lower", off_a >= -unless_forward, c.where)
    grid.require("forward-upper", off_b <= unless_forward, c.where)
    grid.require("backward-lower", off_b >= -unless_backward, c.where)
    grid.require("backward-upper", off_a <= unless_backward, c.where)
    c.add_siting(siting_m)
