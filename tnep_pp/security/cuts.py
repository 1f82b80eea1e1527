"""Limits that cut off a solution in which devices are only partly built.

A sleeping device is credited in each limit as if it served that limit alone. A weighted sum of limits
makes it serve them together. The best weights are the prices of a small linear programme for the state.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from tnep_pp.security.limits import Limits
from tnep_pp.security.programmes import minimise_last
from tnep_pp.security.review import Review
from tnep_pp.security.scope import Scope
from tnep_pp.security.symbols import Symbol

#: In MW. A cut that is broken by less moves the bound too little to be worth its row.
_WORTHWHILE = 0.05
_HARDLY_MW = 1e-4


def find_cuts(scope: Scope, x: np.ndarray, held: Review) -> Limits:
    """`held` is the review of `x` with the angles that devices add left as they are."""
    s, count = scope.symbols, scope.symbols.shape[1]
    values, cuts = s.values(x), Limits.none(count)
    for time in np.unique(s.outages.time(held.failing)):
        states = held.failing[s.outages.time(held.failing) == time]
        flows = np.array([held.flows[state] for state in states.tolist()])
        cuts += _cuts_at(scope, time, values[:, time], states, flows)
    return cuts


def _cuts_at(scope: Scope, time: int, values: np.ndarray, states: np.ndarray, flows: np.ndarray) -> Limits:
    s, count = scope.symbols, flows.shape[1]
    limit = np.where(s.limited[time], s.emergency * values[Symbol.RATING], np.inf)
    plain = s.limited[time] & ~s.branches.extendable
    unrated = 1e6 * values[Symbol.TCSC]
    passing = scope.tcsc[time] * np.where(plain, s.emergency * values[Symbol.TCSC_RATING], unrated)
    shifted = (
        scope.sssc[time] * s.reach * values[Symbol.SSSC] / np.abs(np.where(s.branches.x, s.branches.x, 1))
    )
    middle, half = (s.highest + s.lowest) / 2, (s.highest - s.lowest) / 2
    reach = (np.abs(middle) + half) * passing + shifted
    sites = np.flatnonzero(reach > _HARDLY_MW)
    if not sites.size:
        return Limits.none(count)
    # |push - middle * flow| <= room is the hull of a device that is partly built.
    room = np.abs(middle) * np.nan_to_num(limit, posinf=1e6) + (half - np.abs(middle)) * passing + shifted
    factors, owners, rows, upper, weighs = s.factors(scope.present[time]), [], [], [], []
    for number, (outage, held) in enumerate(zip(s.outages.outage(states).tolist(), flows, strict=True)):
        per_radian = factors.everywhere(outage, sites)
        effect, flow = per_radian * s.branches.x[sites], held - per_radian @ values[Symbol.ADDED, sites]
        doubt = np.abs(effect) @ reach[sites]
        for side in (1, -1):
            at = np.flatnonzero(side * flow + doubt > limit)
            hull = side * (np.eye(len(sites)) - middle[sites, None] * effect[sites])
            spare = room[sites] + side * middle[sites] * flow[sites]
            tight = np.abs(hull) @ reach[sites] > spare
            weight = np.append(np.full(len(at), side), -side * middle[sites[tight]])
            rows.append(np.column_stack([np.vstack([side * effect[at], hull[tight]]), -np.abs(weight)]))
            upper += [limit[at] - side * flow[at], spare[tight]]
            weighs.append(np.stack([weight, np.append(at, sites[tight])]))
            owners.append(np.full(len(weight), number))
    owner, (weight, branch) = np.concatenate(owners), np.hstack(weighs)
    x, prices = minimise_last(len(states), owner, np.vstack(rows), np.concatenate(upper), reach[sites])
    used = (prices > 1e-7) & s.limited[time, branch.astype(int)]
    entries = (prices * weight)[used], (owner[used], branch[used].astype(int))
    cuts = Limits(states, sparse.csr_array(entries, (len(states), count)))
    return cuts[x[:, -1] > _WORTHWHILE]
