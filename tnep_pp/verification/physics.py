"""Recompute DC flows from injections and set-points, with bus angles, and test every limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from tnep_pp import network
from tnep_pp.errors import VerificationError
from tnep_pp.investments.candidates import Candidates
from tnep_pp.verification.losses import least_loss

POWER_TOLERANCE_MW = 1e-3
#: Added to the tolerance, as a share of the largest flow: solvers' tolerances are relative.
RELATIVE_TOLERANCE = 1e-7
ANGLE_TOLERANCE_DEG = 1e-4
_UNKNOWNS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Check:
    """The worst deviation of each kind. A solution beyond tolerance raises `VerificationError` instead."""

    flow_error_mw: float
    balance_error_mw: float
    overload_mw: float
    dispatch_error_mw: float
    angle_excess_deg: float
    #: Between the solver's objective and the recomputed cost, as a share of it.
    cost_error: float = 0.0


def check_physics(n: pypsa.Network, snapshots: pd.Index, candidates: Candidates) -> Check:
    branches, table = candidates.branches, candidates.branches.table
    _check_investments(candidates)
    exists = candidates.exists()
    reactance, shift = _electrical_state(candidates, snapshots)
    planned, loss = table.flow(snapshots), table.series("loss", snapshots)
    injection = _injections(n, snapshots, branches.buses.index)
    # No angle gives a jumper's flow, so it counts as injections, like the losses.
    given = np.where(exists & (branches.x == 0), planned, 0.0)
    for bus, sign in ((branches.bus0, 1), (branches.bus1, -1)):
        np.subtract.at(injection.T, bus, (sign * given + loss / 2).T)
    susceptance = np.divide(exists, reactance, out=np.zeros(reactance.shape), where=reactance != 0)
    angles = network.series(n, "Bus", "v_ang", snapshots)
    flow, difference, mismatch = np.empty_like(planned), np.empty_like(planned), np.empty_like(injection)
    for period in range(branches.periods.count):
        now = branches.periods.of_snapshot == period
        joined = exists[0, now.argmax()] & (branches.x != 0)
        state = (values[:, now] for values in (susceptance, shift, injection, angles))
        flow[:, now], difference[:, now], mismatch[:, now] = _power_flow(candidates, joined, *state)
    flow += given

    tolerance = POWER_TOLERANCE_MW + RELATIVE_TOLERANCE * np.abs(planned[np.isfinite(planned)]).max(initial=0)
    excess = np.maximum(difference - branches.angle_max, branches.angle_min - difference)

    def worst(what: str, values: np.ndarray, names: np.ndarray | pd.Index, limit: float = tolerance) -> float:
        values = np.nan_to_num(values, nan=np.inf, posinf=np.inf)
        if values.max(initial=0) > limit:
            _, when, which = np.unravel_index(values.argmax(), values.shape)
            raise VerificationError(
                f"The solution fails the physics check: {what} {values.max():.6g} at {str(names[which])!r} "
                f"in snapshot {snapshots[when]}"
            )
        return float(values.max(initial=0))

    for slack in ("unserved", "overserved"):
        power = network.series(n, "Bus", slack, snapshots)
        worst(f"negative {slack} MW of", -power, branches.buses.index)
        if candidates.settings.imbalance_cost is None:
            worst(f"{slack} MW of", power, branches.buses.index)
    worst("a loss below its curve by MW", least_loss(candidates, planned) - loss, table.names)
    worst(
        "a loss in MW, where none is modelled, of",
        loss * ((branches.r == 0) | (candidates.losses is None)),
        table.names,
    )
    open_jumper = np.where(exists & (branches.x == 0), np.abs(difference - shift), 0.0)
    worst("an angle across no impedance of", np.degrees(open_jumper), table.names, ANGLE_TOLERANCE_DEG)
    drawn = table.series("p0", snapshots) + table.series("p1", snapshots) - table.is_line * loss
    flow_error = np.maximum(np.abs(flow - planned), np.abs(drawn))
    return Check(
        balance_error_mw=worst("a balance error in MW of", np.abs(mismatch), branches.buses.index),
        flow_error_mw=worst("a flow error in MW of", flow_error, table.names),
        overload_mw=worst(
            "an overload in MW of", np.abs(flow) + loss - candidates.solved_rating(), table.names
        ),
        dispatch_error_mw=worst("dispatch outside its limits by", *_dispatch_excess(n, snapshots)),
        angle_excess_deg=worst(
            "an angle past its limit by",
            np.degrees(np.where(exists, excess, 0)),
            table.names,
            ANGLE_TOLERANCE_DEG,
        ),
    )


def _check_investments(candidates: Candidates) -> None:
    table, settings = candidates.branches.table, candidates.settings
    units = {offer.kind: candidates.solved_units(offer.kind).max(axis=0) for offer in candidates.offers}
    unbuilt = candidates.is_new & (candidates.solved_units("build") == 0)
    for offer in candidates.offers:
        standing, (least, most) = candidates.solved_units(offer.kind), candidates.limits(offer)
        wrong = (standing % 1 != 0) | (standing < least) | (standing > np.where(unbuilt, 0, most))
        wrong |= candidates.branches.in_period & (standing < np.maximum.accumulate(standing))
        wrong = wrong.any(axis=0)
        if wrong.any():
            raise VerificationError(f"{offer.kind}_opt of {table.names[wrong][0]!r} is not allowed there")
    spent = sum(offer.cost @ units[offer.kind] for offer in candidates.offers)
    if settings.budget is not None and spent > settings.budget * (1 + 1e-6):
        raise VerificationError(f"The plan costs {spent:,.2f}, above the budget")
    devices = sum(units[s.offer.kind][~s.offer.installed].sum() for s in candidates.devices)
    if settings.max_devices is not None and devices > settings.max_devices:
        raise VerificationError(f"The plan has {devices:.0f} devices, above max_devices")


def _electrical_state(candidates: Candidates, snapshots: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's reactance and phase shift, with the devices at their set-points."""
    branches, table = candidates.branches, candidates.branches.table
    shift = np.where(
        branches.shift_is_optimised,
        np.radians(table.series("phase_shift_opt", snapshots)),
        branches.fixed_shift,
    )
    reactance = np.broadcast_to(branches.x, shift.shape)
    for sites in candidates.devices:
        setpoint = table.series(sites.device.setpoint, snapshots)
        built = candidates.standing(sites.device.kind)
        wrong = ~((setpoint >= sites.lowest * built) & (setpoint <= sites.highest * built)).all(axis=(0, 1))
        if wrong.any():
            raise VerificationError(f"{sites.device.setpoint} of {table.names[wrong][0]!r} is out of range")
        if sites.device.acts_on == "reactance":
            reactance = reactance * (1 + setpoint)
        else:
            shift = shift + np.radians(setpoint)
    return reactance, shift


def _injections(n: pypsa.Network, snapshots: pd.Index, buses: pd.Index) -> np.ndarray:
    total = network.series(n, "Bus", "unserved", snapshots) - network.series(
        n, "Bus", "overserved", snapshots
    )
    ports = [
        (c, "p_set" if c == "Load" else "p", "bus") for c in ("Generator", "Load", "StorageUnit", "Store")
    ]
    ports += [(c, f"p{port}", f"bus{port}") for c in ("Link", "Process") for port in n.c[c].ports]
    for component, power, bus in ports:
        table = network.static(n, component)
        at = buses.get_indexer(table[bus])
        used = table["active"].to_numpy(bool) & (at >= 0)
        sign = network.series(n, component, "sign", snapshots) if bus == "bus" else -1
        given = sign * network.series(n, component, power, snapshots)
        np.add.at(
            total.T, at[used], np.where(network.in_service(n, component, snapshots), given, 0.0).T[used]
        )
    return total


def _power_flow(
    candidates: Candidates,
    exists: np.ndarray,
    susceptance: np.ndarray,
    shift: np.ndarray,
    injection: np.ndarray,
    angles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve B theta = p. Returns flows, angle differences, and the power left over at each bus."""
    branches = candidates.branches
    size, rows = len(branches.buses), np.arange(len(branches))
    ends = (np.tile(rows, 2), np.concatenate([branches.bus0, branches.bus1]))
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], len(rows)), ends), (len(rows), size))
    _, island = csgraph.connected_components(abs(incidence[exists]).T @ abs(incidence[exists]))
    free = np.setdiff1d(np.arange(size), np.unique(island, return_index=True)[1])

    shape, times = injection.shape[:2], injection.shape[0] * injection.shape[1]
    b, shift, p, theta = (
        a.reshape(times, a.shape[-1]) for a in (susceptance, shift, injection, angles.copy())
    )
    step = max(1, _UNKNOWNS_AT_ONCE // size)
    for at in (slice(first, first + step) for first in range(0, times if free.size else 0, step)):
        stacked = sparse.kron(sparse.eye_array(len(b[at])), incidence[:, free], format="csc")
        left_over = p[at] - (b[at] * (theta[at] @ incidence.T - shift[at])) @ incidence
        try:
            factors = splu((stacked.T @ sparse.diags_array(b[at].ravel()) @ stacked).tocsc())
        except RuntimeError:
            # Reactances that cancel around a loop leave the flow open. Test the stored angles as they are.
            continue
        theta[at, free] += factors.solve(left_over[:, free].ravel()).reshape(-1, free.size)
    difference = theta @ incidence.T
    flow = b * (difference - shift)
    mismatch = p - flow @ incidence
    return (
        flow.reshape(*shape, len(rows)),
        difference.reshape(*shape, len(rows)),
        mismatch.reshape(*shape, size),
    )


def _dispatch_excess(n: pypsa.Network, snapshots: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    excesses, names = [], []
    for component in ("Generator", "Link", "StorageUnit"):
        table = network.static(n, component)
        output, capacity, low, high, committable, maintainable = (
            network.series(n, component, attribute, snapshots)
            for attribute in ("p", "p_nom_opt", "p_min_pu", "p_max_pu", "committable", "maintainable")
        )
        with np.errstate(invalid="ignore"):
            low, high = (np.where(pu == 0, 0.0, pu * capacity) for pu in (low, high))
        may_stop = (committable > 0) | (maintainable > 0)
        low, high = np.where(may_stop, np.minimum(low, 0), low), np.where(may_stop, np.maximum(high, 0), high)
        excesses.append(
            np.where(network.in_service(n, component, snapshots), np.maximum(output - high, low - output), 0)
        )
        names.append(table.index.to_numpy(object))
    return np.concatenate(excesses, axis=-1), np.concatenate(names)
