"""Search for cheaper secure plans with devices, a few promising sites at a time."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from tnep_pp.planning.secure.constraint_generation import Rounds
from tnep_pp.security.scope import Scope
from tnep_pp.security.symbols import Symbol
from tnep_pp.solve.problem import Problem

logger = logging.getLogger(__name__)

DEVICE_KINDS = ("tcsc", "sssc")
#: New sites in each search, beside those of the best plan.
AT_ONCE = 12
_GAP = 3e-3
#: Time is shared out so that at least this many sets are tried.
_FEWEST_SETS = 2.5
#: The search ends after this many sets of sites in a row gave nothing.
_PATIENCE = 4


def only_at(rounds: Rounds, sites: np.ndarray) -> Problem:
    """The intact problem with new devices on these branches alone."""
    problem, barred = rounds.model.problem, rounds.model.investments(*DEVICE_KINDS, where=~sites)
    return replace(problem, upper=np.where(barred, problem.lower, problem.upper))


def open_sites(rounds: Rounds) -> np.ndarray:
    """By branch: whether it gets a device is still to be decided."""
    free = np.append(rounds.model.problem.lower < rounds.model.problem.upper, False)
    return np.any([free[rounds.model.units[kind]] for kind in DEVICE_KINDS], axis=(0, 1))


def search_sites(rounds: Rounds, seconds: float, fractional: np.ndarray | None = None) -> None:
    """`fractional` is a solution of the relaxation. Its devices are tried first."""
    search, sites, failures = rounds.search, open_sites(rounds), 0
    end, tried = search.seconds + seconds, np.zeros_like(sites)
    while rounds.best is not None and failures < _PATIENCE and search.seconds < end and not search.over:
        built, before = _standing(rounds, rounds.best.solution.x) > 0.5, search.objective
        merit, fractional = _payback(rounds) if fractional is None else _standing(rounds, fractional), None
        merit *= sites & ~built & ~tried
        new = np.isin(np.arange(len(merit)), np.argsort(-merit, kind="stable")[:AT_ONCE]) & (merit > 1e-6)
        if new.any():
            allowed = min(end - search.seconds, seconds / _FEWEST_SETS)
            rounds.close(only_at(rounds, built | new), max(_GAP, search.mip_gap / 10), allowed, goal="plan")
        gained = search.objective < before - _GAP / 10 * abs(before)
        # A better plan has other limits, at which the sites tried before it may pay.
        failures, tried = (0, new) if gained else (failures + 1, tried | new)
        kept = _standing(rounds, rounds.best.solution.x) > 0.5
        logger.debug("Tried devices at %s; the best has %s", np.flatnonzero(new), np.flatnonzero(kept))


def _standing(rounds: Rounds, x: np.ndarray) -> np.ndarray:
    return rounds.symbols.values(x)[[Symbol.TCSC, Symbol.SSSC]].max(axis=(0, 1))


def _payback(rounds: Rounds) -> np.ndarray:
    """By branch: what a device would save at the prices of the best plan's limits, over its own price."""
    s, model, best = rounds.symbols, rounds.model, rounds.best
    payback = np.zeros(rounds.count)
    if best is None or not len(best.binding):
        return payback
    scope, states = Scope(s, model.problem.lower, model.problem.upper), best.binding.states
    at, x, time = scope.movers, s.branches.x[scope.movers], s.outages.time(states)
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
