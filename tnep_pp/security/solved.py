"""Read how a solved network is run, from its tables alone."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from tnep_pp.errors import InputError, name_some
from tnep_pp.investments.candidates import Candidates
from tnep_pp.security.outages import Outages, by_time
from tnep_pp.security.screening import Operation, intact_flows
from tnep_pp.verification.physics import POWER_TOLERANCE_MW, RELATIVE_TOLERANCE

logger = logging.getLogger(__name__)


def tolerance_mw(flow: np.ndarray) -> float:
    return POWER_TOLERANCE_MW + RELATIVE_TOLERANCE * float(np.abs(flow).max(initial=0))


def read_operation(snapshots: pd.Index, candidates: Candidates, outages: Outages) -> Operation:
    branches, table = candidates.branches, candidates.branches.table
    _require_solution(candidates)
    stands = by_time(branches, candidates.exists())
    flow = np.where(stands, by_time(branches, table.flow(snapshots)), 0.0)
    if np.isnan(flow).any():
        unsolved = np.isnan(flow).any(axis=1).reshape(-1, len(snapshots)).any(axis=0)
        raise InputError(f"The network has no flows for snapshot {name_some(snapshots[unsolved])}")
    optimised = np.radians(table.series("phase_shift_opt", snapshots))
    settings: dict[str, list[np.ndarray]] = {}
    for sites in candidates.devices:
        device = sites.device
        units = np.maximum(candidates.standing(device.kind), sites.offer.installed)
        setpoint, ends = table.series(device.setpoint, snapshots), (sites.lowest, sites.highest)
        inside = (setpoint >= ends[0] * units - 1e-9) & (setpoint <= ends[1] * units + 1e-9)
        table.refuse(
            ~inside.all(axis=(0, 1)),
            f"{device.setpoint} is outside the range that these settings give it. Use those of the plan",
        )
        settings[device.acts_on] = [
            by_time(branches, a) for a in (setpoint, ends[0] * units, ends[1] * units)
        ]
    dx, lowest, highest = settings["reactance"]
    angle, _, reach = map(np.radians, settings["angle"])
    rating, tolerance = by_time(branches, candidates.solved_rating()), tolerance_mw(flow)
    run = Operation(
        branches.bus0,
        branches.bus1,
        branches.x,
        stands,
        outages.contingencies,
        outages.trips,
        flow,
        by_time(branches, np.where(branches.shift_is_optimised, optimised, branches.fixed_shift)),
        rating,
        outages.limits(rating) + tolerance,
        tolerance,
        dx,
        lowest,
        highest,
        angle,
        reach,
    )
    if (error := np.abs(intact_flows(run) - flow).max(initial=0)) > 100 * tolerance:
        logger.warning(
            "The stored flows are up to %.3g MW from those of the injections and set-points, which are the "
            "ones checked. After n.optimize with facts_extension, call tnep_pp.finalize first",
            error,
        )
    return run


def emergency_ratings(candidates: Candidates) -> pd.DataFrame:
    """For each standing branch: the factor on its rating after an outage, or inf if it ever has no limit."""
    table, stands = candidates.branches.table, candidates.exists()
    factor = table.number("emergency_rating", candidates.settings.emergency_rating)
    factor[np.isinf(candidates.solved_rating()).any(axis=(0, 1))] = np.inf
    columns = {"component": table.component.astype(object), "name": table.names, "emergency_rating": factor}
    return pd.DataFrame(columns)[stands.any(axis=(0, 1))].reset_index(drop=True)


def join_ratings(pieces: list[pd.DataFrame]) -> pd.DataFrame:
    """The `emergency_ratings` of several sets of snapshots as one."""
    return pd.concat(pieces).groupby(["component", "name"], sort=False, as_index=False).max()


def count_rated(ratings: pd.DataFrame) -> tuple[int, int] | tuple[None, None]:
    """How many of these `emergency_ratings` are a limit, and how many are none."""
    if "emergency_rating" not in ratings:
        return None, None
    unrated = int(np.isinf(ratings["emergency_rating"]).sum())
    return len(ratings) - unrated, unrated


def _require_solution(candidates: Candidates) -> None:
    table = candidates.branches.table
    if len(table) and all(table.n.c[c].dynamic["p0"].empty for c in table.tables) and not table.n.is_solved:
        raise InputError("The network has no flows to check: solve it first, as with tnep_pp.optimize")
