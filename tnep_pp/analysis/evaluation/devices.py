"""How each device is used."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from tnep_pp.investments.candidates import Candidates
from tnep_pp.network.branches import Branches
from tnep_pp.network.topology import free_buses, incidence_matrix

_SAME_SETPOINT = 1e-6
_SLACK_MW = 1e-5
_SLACK_RADIANS = 1e-8
_NUDGE = 1e-12


def device_tables(
    candidates: Candidates, snapshots: pd.Index, index: pd.Index
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The devices of a solved network, and their set-points, with one column for each."""
    table = candidates.branches.table
    flow = table.flow(snapshots)
    shift = np.zeros_like(flow)
    rows, setpoints = {}, {}
    for sites in candidates.devices:
        device = sites.device
        values = table.series(device.setpoint, snapshots)
        shift += (
            values * candidates.branches.x * flow if device.acts_on == "reactance" else np.radians(values)
        )
        for i in np.flatnonzero(table.number(f"{device.kind}_opt", 0)):
            component, name = str(table.component[i]), table.names[i]
            key = f"{device.kind} on {component} {name}"
            installed = bool(sites.offer.installed[i])
            rows[key] = (device.kind, component, name, installed, sites.lowest[i], sites.highest[i])
            setpoints[key] = values[..., i]
    idle = _holds_without_devices(candidates, snapshots, flow, shift) if shift.any() else False
    columns = ["kind", "component", "name", "installed", "lower_limit", "upper_limit"]
    return (
        pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="device"), columns),
        pd.DataFrame(
            {key: np.where(idle, 0.0, values).T.ravel() for key, values in setpoints.items()}, index
        ),
    )


def _holds_without_devices(
    candidates: Candidates, snapshots: pd.Index, flow: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """By scenario and snapshot: whether the same dispatch keeps every limit with all devices at 0.

    There a solver leaves the set-points anywhere, mostly at a limit, which would read as heavy use.
    `shift` is the angle that the devices add across each branch.
    """
    branches, table = candidates.branches, candidates.branches.table
    exists = np.broadcast_to(candidates.exists(), (1, *flow.shape[1:]))[0]
    grids, grid_of = np.unique(exists, axis=0, return_inverse=True)
    neutral = flow.copy()
    for number, grid in enumerate(grids):
        at = grid_of.ravel() == number
        neutral[:, at] += _released_flow(branches, grid, shift[:, at])
    angle = neutral * branches.x + branches.fixed_shift
    angle += branches.shift_is_optimised * np.radians(table.series("phase_shift_opt", snapshots))
    holds = np.abs(neutral) <= candidates.solved_rating() + _SLACK_MW
    holds &= (angle <= branches.angle_max + _SLACK_RADIANS) & (angle >= branches.angle_min - _SLACK_RADIANS)
    # Other flows would lose other amounts, and so need another dispatch.
    holds &= (table.series("loss", snapshots) == 0) | (np.abs(neutral - flow) <= _SLACK_MW)
    return (holds | ~exists).all(axis=-1)


def _released_flow(branches: Branches, exists: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The circulating flow that takes the place of these angles. NaN where none can."""
    incidence = incidence_matrix(branches, exists)
    incidence = incidence[:, free_buses(incidence, np.arange(len(branches.buses)))]
    x, angles = branches.x[exists], shift[..., exists].reshape(-1, exists.sum()).T
    # Flows and angles together, and nudged: reactances may be 0, or cancel around a loop.
    nudged = sparse.diags_array(x + _NUDGE * (np.abs(x).max() or 1.0))
    system = sparse.block_array([[nudged, incidence], [incidence.T, None]], format="csc")
    solution = splu(system).solve(np.vstack([angles, np.zeros((incidence.shape[1], angles.shape[1]))]))
    flows = solution[: len(x)]
    error = np.abs(x[:, None] * flows + incidence @ solution[len(x) :] - angles).max(axis=0)
    released = np.zeros_like(shift)
    released[..., exists] = np.where(error <= _SLACK_RADIANS, flows, np.nan).T.reshape(*shift.shape[:2], -1)
    return released


def with_use(devices: pd.DataFrame, setpoints: pd.DataFrame, weight: pd.Series) -> pd.DataFrame:
    values, hours = setpoints.to_numpy(float), weight.to_numpy(float)
    active = np.abs(values) > _SAME_SETPOINT
    at_limit = {
        f"hours_at_{end}": hours
        @ (active & (np.abs(values - devices[end].to_numpy(float)) <= _SAME_SETPOINT))
        for end in ("lower_limit", "upper_limit")
    }
    return devices.assign(
        lowest=values.min(axis=0),
        mean=hours @ values / (hours.sum() or 1.0),
        highest=values.max(axis=0),
        hours_active=hours @ active,
        **at_limit,
    )
