"""Search for cheaper secure plans with devices, a few promising sites at a time."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from tnep_pp.planning.secure.constraint_generation import ConstraintGeneration
from tnep_pp.security.scope import Scope
from tnep_pp.security.symbols import Symbol
from tnep_pp.solve.problem import Problem

logger = logging.getLogger(__name__)

DEVICE_KINDS = ("tcsc", "sssc")


def only_at(generation: ConstraintGeneration, sites: np.ndarray) -> Problem:
    """The intact problem with new devices on these branches alone."""
    problem, barred = generation.model.problem, generation.model.investments(*DEVICE_KINDS, where=~sites)
    return replace(problem, upper=np.where(barred, problem.lower, problem.upper))


def open_sites(generation: ConstraintGeneration) -> np.ndarray:
    """By branch: whether it gets a device is still to be decided."""
    free = np.append(generation.model.problem.lower < generation.model.problem.upper, False)
    return np.any([free[generation.model.units[kind]] for kind in DEVICE_KINDS], axis=(0, 1))


def search_sites(
    generation: ConstraintGeneration, seconds: float, fractional: np.ndarray | None = None
) -> None:
    """`fractional` is a solution of the relaxation. Its devices are tried first."""
    tuning = generation.tuning
    state, sites, failures = generation.state, open_sites(generation), 0
    end, tried = state.seconds + seconds, np.zeros_like(sites)
    while (
        generation.incumbent is not None
        and failures < tuning.site_patience
        and state.seconds < end
        and not state.done
    ):
        built, before = _standing(generation, generation.incumbent.solution.x) > 0.5, state.objective
        merit = _payback(generation) if fractional is None else _standing(generation, fractional)
        fractional = None
        merit *= sites & ~built & ~tried
        ranked = np.argsort(-merit, kind="stable")[: tuning.sites_at_once]
        new = np.isin(np.arange(len(merit)), ranked) & (merit > 1e-6)
        if new.any():
            allowed = min(end - state.seconds, seconds / tuning.fewest_site_sets)
            gap = max(tuning.site_gap, state.mip_gap / 10)
            generation.close(only_at(generation, built | new), gap, allowed, goal="plan")
        gained = state.objective < before - tuning.site_gap / 10 * abs(before)
        # A better plan has other binding limits, at which the sites tried before it may help.
        failures, tried = (0, new) if gained else (failures + 1, tried | new)
        kept = _standing(generation, generation.incumbent.solution.x) > 0.5
        logger.debug("Tried devices at %s; the best has %s", np.flatnonzero(new), np.flatnonzero(kept))


def _standing(generation: ConstraintGeneration, x: np.ndarray) -> np.ndarray:
    return generation.symbols.values(x)[[Symbol.TCSC, Symbol.SSSC]].max(axis=(0, 1))


def _payback(generation: ConstraintGeneration) -> np.ndarray:
    """By branch: what a device would save at the duals of the incumbent's limits, over its own cost."""
    s, model, best = generation.symbols, generation.model, generation.incumbent
    payback = np.zeros(generation.count)
    if best is None or not len(best.binding):
        return payback
    scope, cases = Scope(s, model.problem.lower, model.problem.upper), best.binding.states
    at, x, time = scope.movers, s.branches.x[scope.movers], s.outages.time(cases)
    _, effect = scope.after(best.binding.state, best.binding.weights)
    saving = np.zeros((len(cases), len(at)))
    duals = np.nan_to_num(best.duals, nan=1.0)[:, None]
    np.add.at(saving, np.searchsorted(cases, best.binding.state), -duals * effect)

    flows, unknown = generation.flows_of(best.solution.x), np.zeros(generation.count)
    flow = np.array([flows.get(case, unknown)[at] for case in cases.tolist()])
    room = np.maximum(s.operation(best.solution.x).limit[time][:, at] - np.abs(flow), 0)
    # A TCSC that draws more flow to its branch soon fills it.
    pushes = -np.sign(flow) * np.minimum(-s.lowest[at] * np.abs(flow), 2 * room), s.highest[at] * flow
    gains = np.maximum(*(saving * x * push for push in pushes)), np.abs(saving) * s.reach[at]
    for kind, gain in zip(DEVICE_KINDS, gains, strict=True):
        cost = next(offer.cost for offer in s.candidates.offers if offer.kind == kind)[at]
        ratio = np.maximum(gain, 0).sum(axis=0) * model.matrix.objective_scale / np.maximum(cost, 1e-9)
        payback[at] = np.maximum(payback[at], ratio)
    return payback
