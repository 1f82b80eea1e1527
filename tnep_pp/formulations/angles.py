"""Kirchhoff's voltage law and angle limits, with what devices and shifts add to each branch's angle."""

from __future__ import annotations

import numpy as np
import pypsa
import xarray as xr
from linopy import LinearExpression

from tnep_pp.formulations.grid import ABSENT, KIRCHHOFF, Grid

PYPSA_HAS_SHIFTS = tuple(int(part) for part in pypsa.__version__.split(".")[:2]) >= (1, 3)


def amend_voltage_law(grid: Grid, added_angles: list[LinearExpression]) -> None:
    """Around each cycle: sum of (x * flow + shift + added angles) = 0."""
    shift = grid.branches.fixed_shift
    lacks_shifts = not PYPSA_HAS_SHIFTS and shift.any()
    if not grid.cycles.nnz or not (added_angles or lacks_shifts):
        return
    angle = sum(added_angles, start=grid.expression(grid.array(np.full(shift.shape, ABSENT))))
    if lacks_shifts:
        angle = angle + grid.array(shift)

    # Each cycle's branches, padded to one length: a dense product would grow with the square of the grid.
    cycles = grid.cycles
    lengths = np.diff(cycles.indptr)
    filled = np.arange(lengths.max()) < lengths[:, None]
    members, weights = np.zeros(filled.shape, int), np.zeros(filled.shape)
    members[filled], weights[filled] = cycles.indices, cycles.data
    coords = {"cycle": grid.m.constraints[KIRCHHOFF].indexes["cycle"]}
    members_at, weights_at = (xr.DataArray(a, coords, ("cycle", "member")) for a in (members, weights))
    terms = LinearExpression(angle.data.isel(branch=members_at).drop_vars("branch"), grid.m)
    grid.amend(KIRCHHOFF, (terms * weights_at).sum("member"))


def add_angle_limits(grid: Grid, device_angles: list[LinearExpression]) -> None:
    """lower <= x * flow + shift + device angles <= upper, on branches that exist.

    These replace PyPSA's own rows, which assume the nominal reactance. Rows are divided by |x|.
    """
    grid.m.remove_constraints([name for name in grid.m.constraints if "-v_ang-" in name])
    branches = grid.branches
    implied = grid.in_corridor & (branches.angle_min == -branches.angle_max)
    implied &= grid.bounds.offset == 0 if implied.any() else False
    if (implied | (np.isinf(branches.angle_min) & np.isinf(branches.angle_max))).all():
        return
    angle = sum(device_angles, start=grid.array(branches.x) * grid.flow)
    if branches.shift_is_optimised.any():
        angle = angle + grid.array(np.radians(1.0 * branches.shift_is_optimised)) * grid.gather("phase_shift")
    size = np.abs(branches.x)
    for side, sign, limit in (("upper", 1, branches.angle_max), ("lower", -1, branches.angle_min)):
        limited = np.isfinite(limit) & ~implied
        room = grid.array(sign * (np.where(limited, limit, 0.0) - branches.fixed_shift) / size)
        grid.require(f"angle-{side}", grid.array(sign / size) * angle <= room * grid.exists, limited)
