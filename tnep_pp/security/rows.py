"""Rows for the states after outages, with no second copy of the network.

After the outage of the branches k, flows are linear in the intact flows and in the angles that devices add:

    flow' = flow + shares @ flow[k] + S_k @ (added' - added)

An *awake* device has a variable for its `added'`. One that sleeps either stays at 0, which restricts the
problem, or is credited in each row with the most that it could do for that row, which relaxes it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tnep_pp.formulations.terms import Values
from tnep_pp.security.limits import Limits
from tnep_pp.security.scope import Scope
from tnep_pp.security.symbols import Symbol

_NOISE = 1e-10
#: A TCSC does little in a state if it cannot move a limited flow by this share of the largest flow.
_LITTLE = 0.005
#: In a restriction, the flow through a TCSC on offer is taken to grow by no more than this factor.
_GROWTH = 1.4


@dataclass(frozen=True)
class Addition:
    """Rows `matrix @ x <= upper`, over the model's columns and then new ones, which are free or binary."""

    matrix: sparse.csr_array
    upper: np.ndarray
    #: By row: the position of the limit that it stands for, or -1.
    limit: np.ndarray
    #: Pairs of rows that hold a TCSC's flow to one direction, with its state and branch in two more columns.
    directed: np.ndarray
    #: By new column: for a binary direction of flow, the column of its TCSC; else -1.
    owner: np.ndarray


def relaxation(scope: Scope, limits: Limits, awake: np.ndarray | bool = False) -> Addition:
    """Rows that every secure solution meets. They are exact for the devices `awake`, by state and branch."""
    return _Writer(scope, limits, np.broadcast_to(awake, (len(limits.states), scope.count)), None).finish()


def restriction(scope: Scope, limits: Limits, flows: np.ndarray) -> Addition:
    """Rows with no binary, whose solutions all keep the limits. Flows through TCSCs take the directions of
    `flows`, by state and branch, and a TCSC that is only on offer sleeps where it could do little.
    """
    awake = np.ones(flows.shape, bool)
    if scope.undecided.any():
        time, moved = scope.outages.time(limits.states), np.zeros(flows.shape)
        effect = np.abs(scope.after(limits.state, limits.weights)[1] * scope.symbols.branches.x[scope.movers])
        np.maximum.at(moved, (np.searchsorted(limits.states, limits.state)[:, None], scope.movers), effect)
        little = moved * np.abs(flows) < _LITTLE * np.abs(flows).max(axis=1, keepdims=True, initial=0)
        awake = ~(little & scope.undecided[time]) | scope.sssc[time]
    return _Writer(scope, limits, awake, flows).finish()


class _Writer:
    """Every row is an expression that must be at most 0. `at` is a position among the states."""

    def __init__(self, scope: Scope, limits: Limits, woken: np.ndarray, flows: np.ndarray | None) -> None:
        self.scope, self.s, self.credit = scope, scope.symbols, flows is None
        self.count, self.states, movers = self.s.shape[1], limits.states, scope.movers
        self.time, self.outage = scope.outages.time(self.states), scope.outages.outage(self.states)
        self.is_gone = scope.outages.contingencies.is_gone
        here = self.time[:, None], movers
        possible = scope.possible[self.time, self.outage]
        works = possible[:, None] & ~self.is_gone(self.outage[:, None], movers)
        self.sites = {"tcsc": scope.tcsc[here] & works, "sssc": scope.sssc[here] & works}
        awake = {kind: where & woken[:, movers] for kind, where in self.sites.items()}
        awake["gap"] = scope.open[here] & works
        awake["sign"] = awake["tcsc"] & self.credit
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
        if self.credit:
            # Far tighter than the rows of an awake device while it is only partly built.
            partly = kept[(awake["tcsc"] & scope.undecided[here]).any(axis=1)[at[kept]]]
            self.add_limits(at[partly], limits.weights[partly], partly, all_asleep=True)
        self.add_gaps()
        self.add_ssscs()
        self.directed = np.empty((0, 4), int)
        if flows is None:
            self.add_tcscs_either_way()
        else:
            self.add_directed_tcscs(flows)

    def new_rows(self, count: int, limit: np.ndarray | int = -1) -> np.ndarray:
        first = sum(map(len, self.limit_of_row))
        self.limit_of_row.append(np.broadcast_to(limit, count))
        return first + np.arange(count)

    def put(
        self, rows: np.ndarray, symbol: Symbol, at: np.ndarray, branch: np.ndarray, weight: Values
    ) -> None:
        self.shared.append(np.broadcast_arrays(rows, self.s.position(symbol, self.time[at], branch), weight))

    def put_own(self, rows: np.ndarray, columns: np.ndarray, weight: Values) -> None:
        self.own.append(np.broadcast_arrays(rows, columns, weight))

    def put_limit(
        self,
        rows: np.ndarray,
        at: np.ndarray,
        branch: np.ndarray,
        weight: np.ndarray,
        with_tcsc: bool = False,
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
        s, movers = self.s, self.scope.movers
        intact, effect = self.scope.after(self.states[at], weights)
        self.put(rows[intact.row], Symbol.FLOW, at[intact.row], intact.col, intact.data)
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
        """weights @ flow' <= |weights| @ emergency ratings, where that of a branch that is gone is 0."""
        rows, entries = self.new_rows(len(at), limit), weights.tocoo()
        self.put_flows(rows, at, weights, all_asleep)
        left = ~self.is_gone(self.outage[at[entries.row]], entries.col)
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

    def compare(self, side: np.ndarray | int, dx: np.ndarray) -> np.ndarray:
        """Rows of side * (push - dx * flow'), one for each awake TCSC. Its push is its own dx * flow'."""
        at, _, branch, push = self.awake("tcsc")
        rows = self.new_rows(len(at))
        self.put_own(rows, push, side)
        self.put_flows(rows, at, Limits.of(at, branch, -side * dx, self.count).weights)
        return rows

    def pushes(self, side: np.ndarray | int) -> np.ndarray:
        push = self.awake("tcsc")[-1]
        self.put_own(rows := self.new_rows(len(push)), push, side)
        return rows

    def add_tcscs_either_way(self) -> None:
        """Going forward, lowest * flow' <= push <= highest * flow'. A binary swaps the two."""
        at, _, branch, forward = self.awake("sign")
        low, high = self.s.lowest[branch], self.s.highest[branch]
        middle, half = (high + low) / 2, (high - low) / 2
        big_m = 2 * half * self.scope.largest_flow(self.states[at], branch)
        for side, dx in ((1, high), (-1, low)):
            self.put_own(rows := self.compare(side, dx), forward, big_m)
            self.constants.append((rows, -big_m))
            self.put_own(self.compare(-side, dx), forward, -big_m)
            self.put_limit(self.pushes(side), at, branch, -np.abs(middle) - half, with_tcsc=True)
            # The hull of both directions, at the rating that is built and not the largest on offer.
            self.put_limit(rows := self.compare(side, middle), at, branch, -np.abs(middle))
            self.put_limit(rows, at, branch, np.abs(middle) - half, with_tcsc=True)

    def add_directed_tcscs(self, flows: np.ndarray) -> None:
        at, _, branch, _ = self.awake("tcsc")
        flow, time, pairs = flows[at, branch], self.time[at], []
        way = np.where(flow < 0, -1, 1)
        # Bounded by its rating alone, a TCSC that is partly built would do the work of a whole one.
        near = self.scope.undecided[time, branch]
        for side, dx in ((1, self.s.highest[branch]), (-1, self.s.lowest[branch])):
            pairs.append(self.compare(side * way, dx))
            rows = self.pushes(side * way)
            self.put_limit(rows[~near], at[~near], branch[~near], -np.abs(dx[~near]), with_tcsc=True)
            most = np.abs(dx) * np.minimum(_GROWTH * np.abs(flow), self.scope.top[time, branch])
            self.put(rows[near], Symbol.TCSC, at[near], branch[near], -most[near])
        self.directed = np.column_stack([*pairs, self.states[at], branch])
        # Drawing flow to its own branch is the likeliest way for a device to break a limit not yet held.
        own = Limits.of(at, branch, way, self.count)[self.s.limited[time, branch]]
        self.add_limits(own.state, own.weights, -1)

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
        self.directed[:, :2] = (np.cumsum(used) - 1)[self.directed[:, :2]]
        return Addition(matrix[used], upper[used], limit[used], self.directed, owner)
