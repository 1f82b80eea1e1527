"""Screen a model's solution, and choose the limits that the model should gain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tnep_pp.security.limits import Limits
from tnep_pp.security.screening import Operation, screen

#: A limit this full is likely to break next, so adding it now saves a round.
_NEAR = 0.92
#: Of the outages that overload one branch at one time, the worst few stand for the rest.
_WORST_FEW = 2


@dataclass(frozen=True)
class Review:
    #: The states that fail whatever the devices do, and those of them that break only limits already held.
    failing: np.ndarray
    stubborn: np.ndarray
    #: To add.
    limits: Limits
    #: By state, the flows once devices have responded. It has at least the held, failing and added states.
    flows: dict[int, np.ndarray]

    @property
    def secure(self) -> bool:
        return not self.failing.size


def review(run: Operation, held: Limits, pause: Callable[[], None] = lambda: None) -> Review:
    """`pause` is called between batches of states, and may raise to end a long screening."""
    count, keys = run.flow.shape[1], held.keys
    none = np.empty(0, int)
    failing, stubborn, limits = [none], [none], Limits.none(count)
    flows: dict[int, np.ndarray] = {}
    for states in screen(run):
        pause()
        number = states.time * len(run.contingencies) + states.outage
        loading = np.abs(states.after) / run.limit[states.time]
        # Where power is cut off, the limits of the branches that are gone say that they may carry nothing.
        is_gone = run.contingencies.is_gone(states.outage[states.cut_off, None], np.arange(count))
        loading[states.cut_off] = np.where(is_gone & run.stands[states.time[states.cut_off]], np.inf, 0)
        i, branch = np.nonzero(loading > _NEAR)
        # A flow that the outage leaves as it was has its limit in the intact grid.
        moved = np.abs(states.after[i, branch] - run.flow[states.time[i], branch]) > run.tolerance
        i, branch = (values[moved | (loading[i, branch] > 1)] for values in (i, branch))
        way, both = states.after[i, branch] > 0, states.cut_off[i]
        i, branch, way = np.append(i, i[both]), np.append(branch, branch[both]), np.append(way, ~way[both])
        found = Limits.of(number[i], branch, np.where(way, 1, -1), count)
        group, loading = 2 * (states.time[i] * count + branch) + way, loading[i, branch]
        new = ~np.isin(found.keys, keys)
        broken = new & (loading > 1)
        chosen = broken & (_ranks(group, np.where(broken, loading, 0)) < _WORST_FEW)
        chosen |= new & (_ranks(group, loading) == 0)
        if states.sites.size:
            # Devices that relieve the limits held push the flow onto the state's other full branches.
            chosen |= new & (states.fails_after & np.isin(number, held.states))[i]
        limits += found[chosen]
        failing.append(number[states.fails_after])
        stubborn.append(np.setdiff1d(failing[-1], found.state[broken]))
        kept = states.fails_after | np.isin(number, np.append(held.states, found.state[chosen]))
        flows.update(zip(number[kept].tolist(), states.after[kept], strict=True))
    return Review(np.concatenate(failing), np.concatenate(stubborn), limits, flows)


def _ranks(group: np.ndarray, size: np.ndarray) -> np.ndarray:
    """0 for the largest of each group, 1 for the next, and so on."""
    order, ranks = np.lexsort((-size, group)), np.zeros(len(group), int)
    ranks[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return ranks
