"""What a problem leaves open, and the factors and bounds that its rows after outages need."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from tnep_pp.errors import InputError
from tnep_pp.security.outages import alike, by_time
from tnep_pp.security.symbols import Symbol, Symbols

#: Building more than this takes several GB.
MOST_ENTRIES = 40_000_000


class TooLargeError(InputError):
    """The states would not fit in memory."""


class Scope:
    """What can stand and move, by time and branch, within some bounds on the model's columns."""

    def __init__(self, symbols: Symbols, lower: np.ndarray, upper: np.ndarray) -> None:
        self.symbols, self.count, self.outages = symbols, symbols.shape[1], symbols.outages
        least, most = symbols.values(lower), symbols.values(upper)
        self.present = (most[Symbol.EXISTS] > 0.5) & by_time(symbols.branches, symbols.branches.in_service)
        #: By time and contingency: one of its branches can stand.
        self.possible = self.outages.contingencies.touch(self.present)
        self.open = self.present & (least[Symbol.EXISTS] < 0.5)
        self.tcsc, self.sssc = (self.present & (most[kind] > 0.5) for kind in (Symbol.TCSC, Symbol.SSSC))
        self.undecided = self.tcsc & (least[Symbol.TCSC] < 0.5)
        #: The largest flow that a rating allows after an outage.
        self.top = symbols.outages.limits(np.where(symbols.limited, most[Symbol.RATING], np.inf))
        #: The branches across which an angle can be added.
        self.movers = np.flatnonzero((self.open | self.tcsc | self.sssc).any(axis=0))
        self._groups = alike(self.present)

    def after(self, state: np.ndarray, weights: sparse.csr_array) -> tuple[sparse.coo_array, np.ndarray]:
        """`Factors.after`, in each state's own grid."""
        if len(state) * (2 + 3 * len(self.movers)) > MOST_ENTRIES:
            raise TooLargeError(
                f"{len(state):,} limits after outages, with devices or candidate circuits on "
                f"{len(self.movers):,} branches, are too many for one model. Name fewer contingencies, or "
                "offer fewer candidates"
            )
        time, outage = self.outages.time(state), self.outages.outage(state)
        entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        effect = np.zeros((len(state), len(self.movers)))
        for times in self._groups:
            here = np.flatnonzero(np.isin(time, times))
            for at in (here[same] for same in self.outages.contingencies.by_size(outage[here])):
                factors = self.symbols.factors(self.present[times[0]])
                part, effect[at] = factors.after(outage[at], weights[at], self.movers)
                entries.append((part.data, at[part.row], part.col))
        values, *where = map(np.concatenate, zip(*entries, strict=True))
        return sparse.coo_array((values, tuple(where)), weights.shape), effect

    def largest_flow(self, state: np.ndarray, branch: np.ndarray) -> np.ndarray:
        """From its rating, or else from the ratings on the paths around it."""
        s, time, outage = self.symbols, self.outages.time(state), self.outages.outage(state)
        top = self.top[time, branch]
        for lost in np.unique(outage[np.isinf(top)]):
            at, bounds = np.isinf(top) & (outage == lost), s.bounds(lost)
            flow = np.minimum(by_time(s.branches, bounds.natural_flow) / (1 + s.lowest), bounds.flow_cap)
            top[at] = flow[time[at], branch[at]] / s.kept(lost)[branch[at]]
        return self._finite(top, branch)

    def largest_gap(self, state: np.ndarray, branch: np.ndarray) -> np.ndarray:
        s, time, outage = self.symbols, self.outages.time(state), self.outages.outage(state)
        gap = np.zeros(len(state))
        for lost in np.unique(outage):
            at = outage == lost
            gap[at] = by_time(s.branches, s.bounds(lost).open_angle)[time[at], branch[at]]
        return self._finite(gap + s.branches.shift_reach[branch], branch)

    def _finite(self, bound: np.ndarray, branch: np.ndarray) -> np.ndarray:
        self.symbols.branches.table.refuse(
            np.isin(np.arange(self.count), branch[np.isinf(bound)]),
            "with contingencies, a TCSC or a candidate circuit needs finite ratings on it or on a path "
            "around it, since angle limits do not hold after an outage",
        )
        return bound
