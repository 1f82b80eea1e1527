"""Rows for the states after outages, with no second copy of the network.

After the outage of k, flows are linear in the intact flows and in the angles that devices add:

    flow' = flow + share * flow[k] + S_k @ (added' - added)

An *awake* device has a variable for its `added'`. One that sleeps either stays at 0, which restricts the
problem, or is credited in each row with the most that it could do for that row, which relaxes it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tnep_pp.errors import InputError
from tnep_pp.security.limits import Limits
from tnep_pp.security.outages import alike, by_time
from tnep_pp.security.symbols import Symbol, Symbols

#: The modes of a branch's devices in a state. 1 and -1 are awake, and hold a TCSC's flow to that direction.
ASLEEP, EITHER_WAY = 0, 2
#: Building more than this takes several GB.
MOST_ENTRIES = 40_000_000
_NOISE = 1e-10


class TooLargeError(InputError):
    """The states would not fit in memory."""


@dataclass(frozen=True)
class Addition:
    """Rows `matrix @ x <= upper`, over the model's columns and then new ones, which are free or binary."""

    matrix: sparse.csr_array
    upper: np.ndarray
    #: By row: the position of the limit that it stands for, or -1.
    limit: np.ndarray
    #: By new column: for a binary direction of flow, the column of its TCSC; else -1.
    owner: np.ndarray


class Scope:
    """What can stand and move, by time and branch, within some bounds on the model's columns."""

    def __init__(self, symbols: Symbols, lower: np.ndarray, upper: np.ndarray) -> None:
        self.symbols = symbols
        least, most = symbols.values(lower), symbols.values(upper)
        self.present = (most[Symbol.EXISTS] > 0.5) & by_time(symbols.branches, symbols.branches.in_service)
        self.open = self.present & (least[Symbol.EXISTS] < 0.5)
        self.tcsc, self.sssc = (self.present & (most[kind] > 0.5) for kind in (Symbol.TCSC, Symbol.SSSC))
        self.undecided = self.tcsc & (least[Symbol.TCSC] < 0.5)
        #: The largest flow that a rating allows after an outage.
        self.top = symbols.outages.limits(np.where(symbols.limited, most[Symbol.RATING], np.inf))
        #: The branches across which an angle can be added.
        self.movers = np.flatnonzero((self.open | self.tcsc | self.sssc).any(axis=0))
        self._groups = alike(self.present)

    def after(self, state: np.ndarray, weights: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """`Factors.after`, in each state's own grid."""
        if len(state) * (2 + 3 * len(self.movers)) > MOST_ENTRIES:
            raise TooLargeError(
                f"{len(state):,} limits after outages, with devices or candidate circuits on "
                f"{len(self.movers):,} branches, are too many for one model. Name fewer contingencies, or "
                "offer fewer candidates"
            )
        time, outage = np.divmod(state, self.present.shape[1])
        share, effect = np.zeros(len(state)), np.zeros((len(state), len(self.movers)))
        for times in self._groups:
            if (at := np.flatnonzero(np.isin(time, times))).size:
                factors = self.symbols.factors(self.present[times[0]])
                share[at], effect[at] = factors.after(outage[at], weights[at], self.movers)
        return share, effect

    def largest_flow(self, state: np.ndarray, branch: np.ndarray) -> np.ndarray:
        """From its rating, or else from the ratings on the paths around it."""
        s, (time, outage) = self.symbols, np.divmod(state, self.present.shape[1])
        top = self.top[time, branch]
        for lost in np.unique(outage[np.isinf(top)]):
            at, bounds = np.isinf(top) & (outage == lost), s.bounds(lost)
            flow = np.minimum(by_time(s.branches, bounds.natural_flow) / (1 + s.lowest), bounds.flow_cap)
            top[at] = flow[time[at], branch[at]]
        return self._finite(top, branch)

    def largest_gap(self, state: np.ndarray, branch: np.ndarray) -> np.ndarray:
        s, (time, outage) = self.symbols, np.divmod(state, self.present.shape[1])
        gap = np.zeros(len(state))
        for lost in np.unique(outage):
            at = outage == lost
            gap[at] = by_time(s.branches, s.bounds(lost).open_angle)[time[at], branch[at]]
        return self._finite(gap + s.branches.shift_reach[branch], branch)

    def _finite(self, bound: np.ndarray, branch: np.ndarray) -> np.ndarray:
        self.symbols.branches.table.refuse(
            np.isin(np.arange(self.present.shape[1]), branch[np.isinf(bound)]),
            "with contingencies, a TCSC or a candidate circuit needs finite ratings on it or on a path "
            "around it, since angle limits do not hold after an outage",
        )
        return bound


def write(scope: Scope, limits: Limits, modes: np.ndarray, credit: bool) -> Addition:
    """`modes` is by `limits.states` and branch. With `credit`, sleeping devices count at their best."""
    return _Writer(scope, limits, modes, credit).finish()


class _Writer:
    """Every row is an expression that must be at most 0. `at` is a position among the states."""

    def __init__(self, scope: Scope, limits: Limits, modes: np.ndarray, credit: bool) -> None:
        self.scope, self.s, self.credit = scope, scope.symbols, credit
        self.count, self.states, movers = self.s.shape[1], limits.states, scope.movers
        self.time, self.outage = np.divmod(self.states, self.count)
        self.modes, here = modes[:, movers], (self.time[:, None], movers)
        possible = scope.present[self.time, self.outage]
        works = possible[:, None] & (movers != self.outage[:, None])
        self.sites = {"tcsc": scope.tcsc[here] & works, "sssc": scope.sssc[here] & works}
        awake = {kind: where & (self.modes != ASLEEP) for kind, where in self.sites.items()}
        awake["gap"] = scope.open[here] & works
        awake["sign"] = awake["tcsc"] & (self.modes == EITHER_WAY)
        self.columns, self.width = {}, 0
        for kind, where in awake.items():
            self.columns[kind] = np.where(where, self.width + np.cumsum(where).reshape(where.shape) - 1, -1)
            self.width += int(where.sum())
        # New variables are in MW, like the flows beside them.
        x = self.s.branches.x
        self.radians = np.where(x == 0, np.abs(x).mean() or 1.0, x)[movers]
        self.limit_of_row: list[np.ndarray] = []
        self.shared: list[tuple[np.ndarray, ...]] = []
        self.own: list[tuple[np.ndarray, ...]] = []
        self.constants: list[tuple[np.ndarray, ...]] = []

        at = np.searchsorted(self.states, limits.state)
        kept = np.flatnonzero(possible[at])
        self.add_limits(at[kept], limits.weights[kept], kept)
        if credit:
            # Far tighter than the rows of an awake device while it is only partly built.
            partly = kept[(awake["tcsc"] & scope.undecided[here]).any(axis=1)[at[kept]]]
            self.add_limits(at[partly], limits.weights[partly], partly, all_asleep=True)
        self.add_gaps()
        self.add_ssscs()
        self.add_tcscs()

    def new_rows(self, count: int, limit: np.ndarray | int = -1) -> np.ndarray:
        first = sum(map(len, self.limit_of_row))
        self.limit_of_row.append(np.broadcast_to(limit, count))
        return first + np.arange(count)

    def put(self, rows: np.ndarray, symbol: Symbol, at: np.ndarray, branch: np.ndarray, weight: object) -> None:
        self.shared.append(np.broadcast_arrays(rows, self.s.position(symbol, self.time[at], branch), weight))

    def put_own(self, rows: np.ndarray, columns: np.ndarray, weight: object) -> None:
        self.own.append(np.broadcast_arrays(rows, columns, weight))

    def put_limit(
        self, rows: np.ndarray, at: np.ndarray, branch: np.ndarray, weight: np.ndarray, with_tcsc: bool = False
    ) -> None:
        """weight * the largest flow; or the largest that passes a TCSC, which is 0 without one."""
        s = self.s
        rated = s.limited[self.time[at], branch] & ~(with_tcsc & s.branches.extendable[branch])
        symbol, switch = (Symbol.TCSC_RATING, Symbol.TCSC) if with_tcsc else (Symbol.RATING, Symbol.EXISTS)
        self.put(rows[rated], symbol, at[rated], branch[rated], (weight * s.emergency[branch])[rated])
        rows, at, branch, weight = (values[~rated] for values in (rows, at, branch, weight))
        self.put(rows, switch, at, branch, weight * self.scope.largest_flow(self.states[at], branch))

    def put_flows(
        self, rows: np.ndarray, at: np.ndarray, weights: sparse.csr_array, all_asleep: bool = False
    ) -> None:
        """A weighted sum of flows after the outage, less the credit for sleeping devices."""
        s, movers, entries = self.s, self.scope.movers, weights.tocoo()
        share, effect = self.scope.after(self.states[at], weights)
        self.put(rows[entries.row], Symbol.FLOW, at[entries.row], entries.col, entries.data)
        self.put(rows, Symbol.FLOW, at, self.outage[at], share)
        i, j = np.nonzero(np.abs(effect * self.radians) > _NOISE)
        own_weight = weights[:, movers].toarray()[i, j]
        rows, at, branch, effect = rows[i], at[i], movers[j], effect[i, j]
        self.put(rows, Symbol.ADDED, at, branch, -effect)
        for kind in ("tcsc", "sssc", "gap"):
            columns = self.columns[kind][at, j]
            awake = (columns >= 0) & (kind == "gap" or not all_asleep)
            self.put_own(rows[awake], columns[awake], (effect * self.radians[j])[awake])
            if kind == "gap" or not self.credit:
                continue
            c = self.sites[kind][at, j] & ~awake
            if kind == "sssc":
                self.put(rows[c], Symbol.SSSC, at[c], branch[c], -np.abs(effect[c]) * s.reach[branch[c]])
            else:
                # A flow that is in the sum itself is taken with its push, since one limit bounds both.
                ends = [own_weight - effect * self.radians[j] * dx[branch] for dx in (s.lowest, s.highest)]
                gain = np.abs(ends).max(axis=0) - np.abs(own_weight)
                self.put_limit(rows[c], at[c], branch[c], -gain[c], with_tcsc=True)

    def add_limits(
        self, at: np.ndarray, weights: sparse.csr_array, limit: np.ndarray | int, all_asleep: bool = False
    ) -> None:
        """weights @ flow' <= |weights| @ emergency ratings, where that of the lost branch is 0."""
        rows, entries = self.new_rows(len(at), limit), weights.tocoo()
        self.put_flows(rows, at, weights, all_asleep)
        left = entries.col != self.outage[at[entries.row]]
        row, branch = entries.row[left], entries.col[left]
        self.put_limit(rows[row], at[row], branch, -np.abs(entries.data[left]))

    def awake(self, kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The state, the position among the movers, the branch and the column of each variable."""
        at, j = np.nonzero(self.columns[kind] >= 0)
        return at, j, self.scope.movers[j], self.columns[kind][at, j]

    def add_gaps(self) -> None:
        """|flow'| <= limit * built,  |gap'| <= M * (1 - built)"""
        at, j, branch, gap = self.awake("gap")
        both = Limits.both_ways(at, branch, self.count)
        self.add_limits(both.state, both.weights, -1)
        reach = self.scope.largest_gap(self.states[at], branch) / np.abs(self.radians[j])
        for side in (1, -1):
            rows = self.new_rows(len(at))
            self.put_own(rows, gap, side)
            self.put(rows, Symbol.EXISTS, at, branch, reach)
            self.constants.append((rows, -reach))

    def add_ssscs(self) -> None:
        """|angle'| <= reach * installed"""
        at, j, branch, push = self.awake("sssc")
        for side in (1, -1):
            rows = self.new_rows(len(at))
            self.put_own(rows, push, side)
            self.put(rows, Symbol.SSSC, at, branch, -self.s.reach[branch] / np.abs(self.radians[j]))

    def add_tcscs(self) -> None:
        """The push is dx * flow': from lowest * flow' to highest * flow' going forward, else the reverse."""
        at, j, branch, push = self.awake("tcsc")
        low, high, sign = self.s.lowest[branch], self.s.highest[branch], self.columns["sign"][at, j]
        free = sign >= 0
        way = np.where(free, 1, self.modes[at, j])

        def compare(where: np.ndarray, side: np.ndarray | int, dx: np.ndarray) -> np.ndarray:
            """Rows of side * (push - dx * flow')"""
            rows, sides = self.new_rows(int(where.sum())), np.broadcast_to(side, len(at))[where]
            self.put_own(rows, push[where], sides)
            flow = Limits.of(at[where], branch[where], -sides * dx[where], self.count)
            self.put_flows(rows, flow.state, flow.weights)
            return rows

        everywhere, middle, half = np.ones(len(at), bool), (high + low) / 2, (high - low) / 2
        big_m = 2 * half[free] * self.scope.largest_flow(self.states[at[free]], branch[free])
        for side, dx in ((1, high), (-1, low)):
            rows = compare(everywhere, side * way, dx)[free]
            self.put_own(rows, sign[free], big_m)
            self.constants.append((rows, -big_m))
            self.put_own(compare(free, -side, dx), sign[free], -big_m)

            rows = self.new_rows(len(at))
            self.put_own(rows, push, side * way)
            self.put_limit(rows, at, branch, -np.where(free, np.abs(middle) + half, np.abs(dx)), True)
            # The hull of both directions, at the rating that is built and not the largest on offer.
            rows = compare(free, side, middle)
            self.put_limit(rows, at[free], branch[free], -np.abs(middle[free]))
            self.put_limit(rows, at[free], branch[free], (np.abs(middle) - half)[free], True)

    def finish(self) -> Addition:
        s, limit = self.s, np.concatenate(self.limit_of_row)

        def gathered(entries: list[tuple[np.ndarray, ...]], width: int) -> sparse.csr_array:
            rows, columns, weights = map(np.concatenate, zip(*entries, strict=True))
            return sparse.csr_array((weights, (rows, columns)), (len(limit), width))

        shared = gathered(self.shared, s.matrix.shape[0])
        matrix = sparse.hstack([shared @ s.matrix, gathered(self.own, self.width)], format="csr")
        matrix.data[np.abs(matrix.data) < _NOISE] = 0
        matrix.eliminate_zeros()
        matrix.sort_indices()
        upper = -(shared @ s.constant)
        for rows, values in self.constants:
            upper[rows] -= values
        at, _, branch, sign = self.awake("sign")
        owner = np.full(self.width, -1)
        owner[sign] = s.matrix.indices[s.matrix.indptr[s.position(Symbol.TCSC, self.time[at], branch)]]
        used = np.diff(matrix.indptr) > 0
        return Addition(matrix[used], upper[used], limit[used], owner)
