"""Limits on each branch's angle difference."""

from __future__ import annotations

import numpy as np

from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import Terms


def shifts(grid: Grid) -> Terms:
    """Phase shifts in radians, fixed or optimised."""
    branches = grid.branches
    if not branches.shift_is_optimised.any():
        return Terms(constant=branches.fixed_shift)
    per_degree = np.radians(1.0 * branches.shift_is_optimised)
    return per_degree * Terms.of(grid.labels("phase_shift")) + branches.fixed_shift


def _always(holds: np.ndarray) -> np.ndarray:
    return np.asarray(holds.all(axis=tuple(range(holds.ndim - 1))))


def add_angle_limits(grid: Grid, device_angles: list[Terms]) -> None:
    """lower <= x * flow + shift + device angles <= upper, on branches that exist.

    These replace PyPSA's own rows, which assume the nominal reactance. Rows are divided by |x|.
    """
    grid.m.remove_constraints([name for name in grid.m.constraints if "-v_ang-" in name])
    branches = grid.branches
    implied = grid.in_corridor & _always(branches.angle_min == -branches.angle_max)
    if implied.any():
        implied &= grid.bounds.offset == 0
    moving = sum(device_angles, start=branches.x * grid.flow + shifts(grid) - branches.fixed_shift)
    for side, sign, limit in (("upper", 1, branches.angle_max), ("lower", -1, branches.angle_min)):
        limited = np.isfinite(limit) & ~implied
        room = (np.where(limited, limit, 0.0) - branches.fixed_shift) * grid.exists
        grid.require(f"angle-{side}", sign / branches.x_size * (moving - room) <= 0, limited)
