"""Search for cheaper secure plans with devices, a few promising sites at a time."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from tnep_pp.planning.secure_rounds import Rounds
from tnep_pp.security.scope import Scope
from tnep_pp.security.symbols import Symbol
from tnep_pp.solve.problem import Problem

logger = logging.getLogger(__name__)

DEVICE_KINDS = ("tcsc", "sssc")
#: New sites in each search, beside those of the best plan.
AT_ONCE = 8
_GAP = 2e-3
#: The search ends after this many sets of sites in a row gave nothing.
_PATIENCE = 2


def only_at(rounds: Rounds, sites: np.ndarray) -> Problem:
    """The intact problem with new devices on these branches alone."""
    problem, barred = rounds.model.problem, rounds.model.investments(*DEVICE_KINDS, where=~sites)
    return replace(problem, upper=np.where(barred, problem.lower, problem.upper))


def open_sites(rounds: Rounds) -> np.ndarray:
    """By branch: whether it gets a device is still to be decided."""
    free = np.append(rounds.model.problem.lower < rounds.model.problem.upper, False)
    return np.any([free[rounds.model.units[kind]] for kind in DEVICE_KINDS], axis=(0, 1))


def search_sites(rounds: Rounds, fractional: np.ndarray | None, seconds: float) -> None:
    search, untried, failures = rounds.search, open_sites(rounds), 0
    end = search.seconds + seconds
    relaxed = np.zeros(rounds.count) if fractional is None else _standing(rounds, fractional)
    while rounds.best is not None and failures < _PATIENCE and search.seconds < end and not search.over:
        built, before = _standing(rounds, rounds.best.solution.x) > 0.5, search.objective
        new = _promising(untried & ~built, [_payback(rounds), relaxed])
        if not new.any():
            return
        untried &= ~new
        rounds.close(only_at(rounds, built | new), max(_GAP, search.mip_gap / 10), (end - search.seconds) / 3)
        failures = 0 if search.objective < before - _GAP / 4 * abs(before) else failures + 1
        kept = _standing(rounds, rounds.best.solution.x) > 0.5
        logger.debug("Tried devices at %s; the best has %s", np.flatnonzero(new), np.flatnonzero(kept))


def _standing(rounds: Rounds, x: np.ndarray) -> np.ndarray:
    return rounds.symbols.values(x)[[Symbol.TCSC, Symbol.SSSC]].max(axis=(0, 1))


def _promising(allowed: np.ndarray, merits: list[np.ndarray]) -> np.ndarray:
    """The best few by each measure."""
    ranks = [np.where(merit > 1e-6, np.argsort(np.argsort(-merit * allowed)), np.inf) for merit in merits]
    rank = np.where(allowed, np.min(ranks, axis=0), np.inf)
    return np.isin(np.arange(len(rank)), np.argsort(rank, kind="stable")[:AT_ONCE]) & np.isfinite(rank)


def _payback(rounds: Rounds) -> np.ndarray:
    """By branch: what a device would save at the prices of the best plan's limits, over its own price."""
    s, model, best = rounds.symbols, rounds.model, rounds.best
    payback = np.zeros(rounds.count)
    if best is None or not len(best.binding):
        return payback
    scope, states = Scope(s, model.problem.lower, model.problem.upper), best.binding.states
    at, x, time = scope.movers, s.branches.x[scope.movers], states // rounds.count
    _, effect = scope.after(best.binding.state, best.binding.weights)
    saving = np.zeros((len(states), len(at)))
    prices = np.nan_to_num(best.prices, nan=1.0)[:, None]
    np.add.at(saving, np.searchsorted(states, best.binding.state), -prices * effect)

    flows, unknown = rounds.flows_of(best.solution.x), np.zeros(rounds.count)
    flow = np.array([flows.get(state, unknown)[at] for state in states.tolist()])
    room = np.maximum(s.operation(best.solution.x).limit[time][:, at] - np.abs(flow), 0)
    # A TCSC that draws more flow to its branch soon fills it.
    pushes = -np.sign(flow) * np.minimum(-s.lowest[at] * np.abs(flow), 2 * room), s.highest[at] * flow
    gains = np.maximum(*(saving * x * push for push in pushes)), np.abs(saving) * s.reach[at]
    for kind, gain in zip(DEVICE_KINDS, gains, strict=True):
        price = next(offer.cost for offer in s.candidates.offers if offer.kind == kind)[at]
        ratio = np.maximum(gain, 0).sum(axis=0) * model.matrix.unit / np.maximum(price, 1e-9)
        payback[at] = np.maximum(payback[at], ratio)
    return payback
