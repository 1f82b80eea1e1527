"""The set-points with which devices make the worst loading of a state least.

A device adds an angle across its branch. Divided by the reactance, that is its *push* in MW, and all flows
are linear in the pushes. A TCSC's push lies between two multiples of its own flow, which swap when the flow
turns round. So a state is one small linear programme, or a few where a flow can turn.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from tnep_pp.security.programmes import minimise_last

#: Loadings this close count as equal.
_SAME = 1e-8
#: Past this many turned flows, the search asks only whether a state holds.
_DEEPEST = 6
#: Loading is counted in thousandths, which keeps its column like the others.
_SCALE = 1e3


@dataclass(frozen=True)
class Troubled:
    """States that fail as they are. The first axis of each array is the state."""

    #: By branch: the flow with every push at 0, and its limit.
    neutral: np.ndarray
    limit: np.ndarray
    #: By branch and device: the flow that a push of 1 MW adds.
    effect: np.ndarray
    #: By device: its branch, the range of its change of reactance, and its SSSC's largest push.
    site: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    reach: np.ndarray

    def pick(self, states: np.ndarray) -> Troubled:
        return Troubled(*(getattr(self, field.name)[states] for field in fields(self)))

    def at_sites(self, values: np.ndarray) -> np.ndarray:
        return values[np.arange(len(values))[:, None], self.site]

    def flows(self, push: np.ndarray) -> np.ndarray:
        return self.neutral + _times(self.effect, push)

    def loading(self, push: np.ndarray) -> np.ndarray:
        return (np.abs(self.flows(push)) / self.limit).max(axis=1)

    def pushes(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest push at these flows through the devices."""
        ends = self.lowest * flow, self.highest * flow
        return np.minimum(*ends) - self.reach, np.maximum(*ends) + self.reach


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def respond(states: Troubled, held: np.ndarray) -> np.ndarray:
    """The best pushes, by state and device. `held` are those of the set-points as they were."""
    best, loading = held.copy(), states.loading(held)
    low, high = _flow_ranges(states, loading)
    watched, floor = _branches_to_watch(states, low, high)
    owner = np.flatnonzero(floor < loading - _SAME)
    low, high = np.minimum(low[owner], 0), np.maximum(high[owner], 0)

    def attempt(at: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        nodes = states.pick(at)
        push, bound = _least_loading(nodes, watched[at], low, high, held[at])
        flow = nodes.at_sites(nodes.flows(push))
        least, most = nodes.pushes(flow)
        breach = np.where(low * high < 0, np.maximum(least - push, push - most), 0)
        reached = np.where((breach.max(axis=1) <= 1e-7) & np.isfinite(bound), nodes.loading(push), np.inf)
        order = np.argsort(-reached)
        order = order[reached[order] < loading[at[order]] - _SAME]
        best[at[order]], loading[at[order]] = push[order], reached[order]
        return bound, flow, breach

    depth = 0
    while owner.size:
        bound, flow, breach = attempt(owner, low, high)
        wrong = breach.max(axis=1) > 1e-7
        if wrong.any():
            forward = flow[wrong] >= 0
            attempt(owner[wrong], np.where(forward, 0, low[wrong]), np.where(forward, high[wrong], 0))
        wrong &= bound < loading[owner] - _SAME
        if depth >= _DEEPEST:
            wrong &= (loading[owner] > 1) & (bound <= 1)
        turned = np.arange(held.shape[1]) == breach[wrong].argmax(axis=1)[:, None]
        owner, low, high = np.tile(owner[wrong], 2), low[wrong], high[wrong]
        low, high = np.vstack([np.where(turned, 0, low), low]), np.vstack([high, np.where(turned, 0, high)])
        depth += 1
    return best


def _push_ranges(states: Troubled, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each device's pushes while its flow is in this range, and their spread either way."""
    (least_low, most_low), (least_high, most_high) = states.pushes(low), states.pushes(high)
    least, most = np.minimum(least_low, least_high), np.maximum(most_low, most_high)
    return (most + least) / 2, (most - least) / 2


def _flow_ranges(states: Troubled, loading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on the flow through each device, in any response that is no worse than this loading."""
    everything = 100 * (np.abs(states.neutral).sum(axis=1) + states.reach.sum(axis=1) + 1)
    high = np.minimum(loading[:, None] * states.at_sites(states.limit), everything[:, None])
    low, neutral, effect = -high, states.at_sites(states.neutral), states.at_sites(states.effect)
    own = np.diagonal(effect, axis1=1, axis2=2)
    others = effect * (1 - np.eye(own.shape[1]))
    damping = np.stack([1 - own * states.lowest, 1 - own * states.highest])
    # Beside a negative reactance, a device can pass through resonance.
    tame = (damping > 1e-6).all(axis=0)
    damping = np.where(tame, damping, 1.0)
    for _ in range(3):
        middle, spread = _push_ranges(states, low, high)
        drive = neutral + _times(others, middle)
        doubt = _times(np.abs(others), spread) + np.abs(own) * states.reach + 1e-6
        low = np.where(tame, np.maximum(low, ((drive - doubt) / damping).min(axis=0)), low)
        high = np.where(tame, np.minimum(high, ((drive + doubt) / damping).max(axis=0)), high)
    return low, high


def _branches_to_watch(states: Troubled, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By state, direction and branch, the limits that can be the worst; and a floor for the worst."""
    middle, spread = _push_ranges(states, low, high)
    flow, doubt = states.flows(middle) / states.limit, _times(np.abs(states.effect), spread) / states.limit
    floor = np.maximum((np.abs(flow) - doubt).max(axis=1), 0)
    least = floor[:, None] - doubt - _SAME
    return np.stack([flow >= least, -flow >= least], axis=1) & np.isfinite(states.limit)[:, None], floor


def _least_loading(
    states: Troubled, watched: np.ndarray, low: np.ndarray, high: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pushes and worst loading, with each push between the chords of its range over `low` to `high`.

    That is exact where one of the two is 0. A state's columns are its moves from `held`, and its loading.
    """
    count, devices = held.shape
    flow = states.flows(held)
    state, way, branch = np.nonzero(watched)
    sign, limit = 1 - 2 * way, states.limit[state, branch]
    rows = [np.column_stack([sign[:, None] * states.effect[state, branch], -limit / _SCALE])]
    owners, upper = [state], [-sign * flow[state, branch]]

    own_flow, own_effect = states.at_sites(flow), states.at_sites(states.effect)
    for side, at_low, at_high in zip((-1, 1), states.pushes(low), states.pushes(high), strict=True):
        slope = (at_high - at_low) / np.maximum(high - low, 1e-12)
        weights = side * (np.eye(devices) - slope[..., None] * own_effect).reshape(-1, devices)
        rows.append(np.column_stack([weights, np.zeros(len(weights))]))
        owners.append(np.repeat(np.arange(count), devices))
        upper.append((side * (at_low + slope * (own_flow - low) - held)).ravel())

    x, _ = minimise_last(count, np.concatenate(owners), np.vstack(rows), np.concatenate(upper))
    return held + x[:, :-1], x[:, -1] / _SCALE
