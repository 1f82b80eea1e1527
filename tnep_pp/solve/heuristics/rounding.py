"""Rounding heuristics. They err towards building, since local search removes what is spare."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve.benders.decomposition import Decomposition, Point
from tnep_pp.solve.benders.first_stage import FirstStage
from tnep_pp.solve.relaxation.base import Bounds, Relaxation
from tnep_pp.solve.tolerances import INTEGRALITY


def dive(relaxation: Relaxation, point: Point | None, limits: Bounds, until: float) -> np.ndarray | None:
    """Fractional diving. Devices and circuits go first, largest first, since upgrades can adapt to them."""
    tuning = relaxation.d.tuning
    d, (lower, upper) = relaxation.d, (limit.copy() for limit in limits)
    integer, first_stage = d.y_problem.integer, d.first_stage

    def optimum(start: np.ndarray, *within: np.ndarray) -> Point | None:
        return relaxation.optimum(start, (within[0], within[1]), tuning.rounding_gap, until)

    while point is not None and d.state.remaining:
        y = _packed(relaxation.d.first_stage, point.y, upper)
        floor = np.floor(y + INTEGRALITY)
        fraction = np.where(integer & (y - floor > INTEGRALITY), y - floor, 0.0)
        sites = fraction * first_stage.is_indicator
        is_late = d.state.seconds > until
        if is_late or not sites.any():
            up = fraction >= np.where(first_stage.is_indicator, tuning.site_from, tuning.upgrade_from)
            plan = first_stage.completed(np.where(integer, floor + up, y))
            if plan is not None or is_late or not fraction.any():
                return first_stage.completed(np.where(integer, floor, y)) if plan is None else plan
            # A rule such as a budget forbids that, so upgrades too must be chosen a few at a time.
            sites = fraction
        largest = sites.argmax()
        if sites[largest] < tuning.site_from:
            without = np.where(
                first_stage.is_indicator & integer | (sites > 0), np.maximum(floor, lower), upper
            )
            closed = optimum(y, lower, without)
            if (
                closed is not None
                and closed.cost - point.cost < (1 - sites[largest]) * d.y_problem.cost[largest]
            ):
                point, upper = closed, without
                continue
        for chosen in (sites >= min(0.5, sites[largest]), np.arange(len(y)) == largest):
            raised = np.where(chosen, floor + 1, lower)
            if (point := optimum(y, raised, upper)) is not None:
                lower = raised
                break
        else:
            upper[largest] = floor[largest]
            point = optimum(y, lower, upper)
    return None


def round_up(d: Decomposition, y: np.ndarray, site_from: float | None = None) -> np.ndarray | None:
    """Threshold rounding. It builds all that the LP uses, which is best where investment is cheap."""
    site_from = d.tuning.upgrade_from if site_from is None else site_from
    up = np.floor(y + 1 - np.where(d.first_stage.is_indicator, site_from, d.tuning.upgrade_from))
    return d.first_stage.completed(np.where(d.y_problem.integer, up, y))


def _packed(first_stage: FirstStage, y: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The same total for each orbit of circuits, on as few of them as it takes."""
    y = y.copy()
    for orbit in (orbit[:, 0] for orbit in first_stage.orbits if orbit.shape[1] == 1):
        if first_stage.is_indicator[orbit[0]] and y[orbit].any():
            order = orbit[np.argsort(-y[orbit], kind="stable")]
            y[order] = np.clip(y[orbit].sum() - np.cumsum(upper[order]) + upper[order], 0, upper[order])
    return y


def reoptimise_continuous(relaxation: Relaxation, point: Point, until: float) -> Point:
    """The same investments, with storage and continuous capacities re-optimised for them."""
    d = relaxation.d
    if not d.first_stage.free.any() or d.state.done:
        return point
    limits = (
        np.where(d.y_problem.integer, point.y, d.y_problem.lower),
        np.where(d.y_problem.integer, point.y, d.y_problem.upper),
    )
    adapted = relaxation.optimum(point.y, limits, d.tuning.fine_gap, until)
    y = None if adapted is None else d.first_stage.completed(adapted.y)
    if y is None or (cost := d.evaluate_fast(y)) >= point.cost:
        return point
    return Point(y, cost)
