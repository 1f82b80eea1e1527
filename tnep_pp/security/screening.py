"""Flows after each outage, from bus angles and outage factors on the compensated grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from tnep_pp.errors import InputError
from tnep_pp.security.contingencies import Contingencies
from tnep_pp.security.opening import Opening
from tnep_pp.security.outages import OPEN_FLOWS, alike, bridges
from tnep_pp.security.response import Troubled, respond

#: Arrays are kept to about this many numbers.
_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Operation:
    """A grid as it is run. Series are by time and branch, where a time is one snapshot of one scenario."""

    bus0: np.ndarray
    bus1: np.ndarray
    x: np.ndarray
    stands: np.ndarray
    contingencies: Contingencies
    #: By time and contingency: the outages that count.
    trips: np.ndarray
    #: Only the injections that these flows imply are used.
    flow: np.ndarray
    #: Of transformers, in radians.
    shift: np.ndarray
    #: In MW: in normal operation, and after an outage with the tolerance added.
    rating: np.ndarray
    limit: np.ndarray
    tolerance: float
    #: The relative change of reactance and its range, which is 0 with no TCSC.
    dx: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    #: The angle that an SSSC adds and the largest that it can, in radians.
    angle: np.ndarray
    reach: np.ndarray


@dataclass(frozen=True)
class States:
    """Some pairs of time and outage. Flows are by state and branch, and set-points by state and site.

    The flow on a row that has lost circuits is divided by the share that it keeps.
    """

    time: np.ndarray
    outage: np.ndarray
    #: Flows with the set-points as they were, and once devices have responded where that fails.
    before: np.ndarray
    after: np.ndarray
    fails_before: np.ndarray
    fails_after: np.ndarray
    #: The outage cuts off buses that exchange power with the rest, so there is no flow to give.
    cut_off: np.ndarray
    #: The branches with a device.
    sites: np.ndarray
    dx: np.ndarray
    angle: np.ndarray


class _Network:
    """One set of standing branches, with every device at 0."""

    def __init__(self, run: Operation, times: np.ndarray) -> None:
        self.run, self.stands = run, run.stands[times[0]]
        size, rows = max(run.bus0.max(), run.bus1.max()) + 1, np.flatnonzero(self.stands)
        ends = np.tile(rows, 2), np.concatenate([run.bus0[rows], run.bus1[rows]])
        incidence = sparse.csr_array((np.repeat([1.0, -1.0], len(rows)), ends), (len(run.x), size))
        _, island = csgraph.connected_components(abs(incidence).T @ abs(incidence))
        self.incidence = incidence[:, np.setdiff1d(np.arange(size), np.unique(island, return_index=True)[1])]
        # Flows are unknowns beside the angles, because a jumper has no susceptance.
        self.unit = np.abs(run.x[rows]).mean() or 1.0
        reactances = sparse.diags_array(np.where(self.stands, run.x / self.unit, 1.0))
        laws = sparse.block_array([[reactances, -self.incidence], [self.incidence.T, None]], format="csc")
        try:
            self.factors = splu(laws)
        except RuntimeError:
            raise InputError(OPEN_FLOWS) from None
        self.is_bridge = bridges(run.bus0, run.bus1, self.stands)
        movable = (run.highest[times] > run.lowest[times]) | (run.reach[times] > 0)
        self.sites = np.flatnonzero(movable.any(axis=0) & self.stands)
        #: By site and branch: the flow that a push of 1 MW adds.
        self.effect = self.per_radian(self.sites) * run.x[self.sites, None]

    def solve(self, angles: np.ndarray, injections: np.ndarray) -> np.ndarray:
        """The flows with these angles added across the branches, and these injections at the buses."""
        known = np.hstack([-angles * self.stands / self.unit, injections])
        return np.ascontiguousarray(self.factors.solve(known.T)[: len(self.stands)].T)

    def per_radian(self, branches: np.ndarray) -> np.ndarray:
        """For each of these branches, the flows that an angle added across it drives round the grid."""
        angles = 1.0 * (branches[:, None] == np.arange(len(self.stands)))
        return self.solve(angles, np.zeros((len(branches), self.incidence.shape[1])))

    def neutral_flows(self, times: np.ndarray) -> np.ndarray:
        return self.solve(self.run.shift[times], self.run.flow[times] @ self.incidence)

    def compensate(self, times: np.ndarray, flows: np.ndarray, angles: np.ndarray | float) -> np.ndarray:
        """Flows by time, case and branch, changed by each time's TCSCs and by these angles at the sites."""
        dx = self.run.dx[times][:, self.sites, None]
        feedback = np.eye(len(self.sites)) - dx * self.effect[:, self.sites].T
        drive = dx * np.swapaxes(flows[..., self.sites], -1, -2) + angles / self.run.x[self.sites, None]
        return flows + np.swapaxes(np.linalg.inv(feedback) @ drive, -1, -2) @ self.effect

    def flows(self, times: np.ndarray) -> np.ndarray:
        angles = self.run.angle[times][:, self.sites, None]
        return self.compensate(times, self.neutral_flows(times)[:, None], angles)[:, 0]


def _networks(run: Operation) -> Iterator[tuple[_Network, np.ndarray]]:
    for times in alike(np.hstack([run.stands, run.trips])):
        if run.stands[times[0]].any():
            yield _Network(run, times), times


def _pieces(items: np.ndarray, numbers_each: int) -> list[np.ndarray]:
    step = max(1, _AT_ONCE // numbers_each)
    return [items[first : first + step] for first in range(0, len(items), step)]


def intact_flows(run: Operation) -> np.ndarray:
    flows = np.zeros_like(run.flow)
    for grid, times in _networks(run):
        for some in _pieces(times, len(run.x) + len(grid.sites) ** 2):
            flows[some] = grid.flows(some)
    return flows


def screen(run: Operation) -> Iterator[States]:
    """Every state in which some branch stands and trips."""
    found, ends = run.contingencies, (run.bus0, run.bus1)
    for grid, times in _networks(run):
        tripped = np.flatnonzero(found.touch(grid.stands) & run.trips[times[0]])
        for same in (tripped[at] for at in found.by_size(tripped)):
            for lost in _pieces(same, len(run.x) * found.of_one_size(same)[0].shape[1]):
                opening = Opening.of(*found.of_one_size(lost), ends, grid.stands, grid.is_bridge)
                loops = grid.per_radian(opening.members.ravel())
                for some in _pieces(times, loops.size + len(grid.sites) ** 2):
                    yield _states(grid, some, lost, opening, loops)


def _outage_factors(
    grid: _Network, opening: Opening, loops: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By outage and member, for each MW that it carried: the change of every flow, and of the flow that each
    member is left with though it is gone. `loops` has a row for each member, and may have an axis of times.
    """
    members, identity = opening.members, np.eye(opening.members.shape[1])
    loops = loops.reshape(*loops.shape[:-2], *members.shape, -1)
    own = ..., np.arange(len(members))[:, None, None], np.arange(len(identity))[:, None], members[:, None]
    angles, resonant = opening.angles(np.swapaxes(loops[own], -1, -2), x[..., members], grid.unit)
    factors = np.einsum("...am,...ab->...mb", angles, loops)
    carried = identity + factors[own]
    factors[own] = carried * opening.scale[:, None] - identity
    return factors, carried * (opening.is_tie | resonant[..., None])[..., None, :]


def _states(
    grid: _Network, times: np.ndarray, lost: np.ndarray, opening: Opening, loops: np.ndarray
) -> States:
    run, sites, intact, members = grid.run, grid.sites, grid.flows(times), opening.members
    compensated = grid.compensate(times, loops, 0.0), run.x * (1 + run.dx[times])
    change, stranded = (
        np.einsum("tlm,tlmb->tlb", intact[:, members], factors)
        for factors in _outage_factors(grid, opening, *compensated)
    )
    before, cut_off = intact[:, None] + change, (np.abs(stranded) > run.tolerance).any(axis=-1).ravel()
    fails = (np.abs(before) > run.limit[times, None]).any(axis=-1).ravel() | cut_off
    when, which = np.divmod(np.arange(len(fails)), len(lost))
    time, before = times[when], before.reshape(len(fails), -1)
    dx, angle = run.dx[time[:, None], sites], run.angle[time[:, None], sites]
    troubled = np.flatnonzero(fails & ~cut_off & bool(sites.size))
    after, still = before.copy() if troubled.size else before, fails.copy()
    if troubled.size:
        neutral, (factors, _) = grid.neutral_flows(times), _outage_factors(grid, opening, loops, run.x)
    for at in _pieces(troubled, max(1, grid.effect.size // 4)):
        shares, gone, here = factors[which[at]], members[which[at]], (time[at, None], sites)
        works = ~run.contingencies.is_gone(lost[which[at], None], sites)
        states = Troubled(
            neutral=neutral[when[at]] + np.einsum("sm,smb->sb", neutral[when[at, None], gone], shares),
            limit=run.limit[time[at]],
            effect=grid.effect.T + np.einsum("smb,smd->sbd", shares, grid.effect.T[gone]),
            site=np.broadcast_to(sites, works.shape),
            lowest=run.lowest[here] * works,
            highest=run.highest[here] * works,
            reach=run.reach[here] / np.abs(run.x[sites]) * works,
        )
        held = (dx[at] * before[at][:, sites] + angle[at] / run.x[sites]) * works
        push = respond(states, held)
        after[at] = states.flows(push)
        still[at] = (np.abs(after[at]) > states.limit).any(axis=1)
        dx[at], angle[at] = _setpoints(states, push, dx[at], angle[at], run.x[sites], works)
    return States(time, lost[which], before, after, fails, still, cut_off, sites, dx, angle)


def _setpoints(
    states: Troubled, push: np.ndarray, dx: np.ndarray, angle: np.ndarray, x: np.ndarray, works: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those that give these pushes. Where a branch has both devices, its TCSC moves first."""
    flow = states.at_sites(states.flows(push))
    wanted = np.divide(push - angle / x, flow, out=dx.copy(), where=np.abs(flow) > 1e-9)
    new_dx = np.clip(wanted, states.lowest, states.highest)
    new_angle = np.clip(push - new_dx * flow, -states.reach, states.reach) * x
    return np.where(works, new_dx, dx), np.where(works, new_angle, angle)
