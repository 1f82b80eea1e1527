"""From a fractional plan to a whole one. It errs towards building: local search drops what is spare."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Point
from tnep_pp.solve.benders.first_stage import Plans
from tnep_pp.solve.relaxation.base import Limits, Relaxation


def rounded_up(
    relaxation: Relaxation, point: Point | None, limits: Limits, until: float
) -> np.ndarray | None:
    """Devices and circuits first, the largest fractions first, since upgrades can follow whatever they do."""
    d, (lower, upper) = relaxation.d, (limit.copy() for limit in limits)
    integer, space = d.plans.integer, d.space

    def optimum(start: np.ndarray, *within: np.ndarray) -> Point | None:
        return relaxation.optimum(start, (within[0], within[1]), tuning.ROUNDING_GAP, until)

    while point is not None and d.search.remaining:
        y = _packed(relaxation.d.space, point.y, upper)
        floor = np.floor(y + tuning.WHOLE)
        fraction = np.where(integer & (y - floor > tuning.WHOLE), y - floor, 0.0)
        sites = fraction * space.switched
        is_late = d.search.seconds > until
        if is_late or not sites.any():
            up = fraction >= np.where(space.switched, tuning.SITE_FROM, tuning.UPGRADE_FROM)
            plan = space.completed(np.where(integer, floor + up, y))
            if plan is not None or is_late or not fraction.any():
                return space.completed(np.where(integer, floor, y)) if plan is None else plan
            # A rule such as a budget forbids that, so upgrades too must be chosen a few at a time.
            sites = fraction
        largest = sites.argmax()
        if sites[largest] < tuning.SITE_FROM:
            without = np.where(space.switched & integer | (sites > 0), np.maximum(floor, lower), upper)
            closed = optimum(y, lower, without)
            if closed is not None and closed.cost - point.cost < (1 - sites[largest]) * d.plans.cost[largest]:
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


def generous(space: Plans, y: np.ndarray, site_from: float = tuning.UPGRADE_FROM) -> np.ndarray | None:
    """Everything that the fractional plan uses. Where investments are cheap beside fuel, that is the best."""
    up = np.floor(y + 1 - np.where(space.switched, site_from, tuning.UPGRADE_FROM))
    return space.completed(np.where(space.problem.integer, up, y))


def _packed(space: Plans, y: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The same total for each set of twin circuits, on as few of them as it takes."""
    y = y.copy()
    for twins in (twins[:, 0] for twins in space.twins if twins.shape[1] == 1):
        if space.switched[twins[0]] and y[twins].any():
            order = twins[np.argsort(-y[twins], kind="stable")]
            y[order] = np.clip(y[twins].sum() - np.cumsum(upper[order]) + upper[order], 0, upper[order])
    return y


def followed(relaxation: Relaxation, point: Point, until: float) -> Point:
    """The same investments, once storage and continuous capacities have adapted to them."""
    d = relaxation.d
    if not d.space.free.any() or d.search.over:
        return point
    limits = (
        np.where(d.plans.integer, point.y, d.plans.lower),
        np.where(d.plans.integer, point.y, d.plans.upper),
    )
    adapted = relaxation.optimum(point.y, limits, tuning.FINE_GAP, until)
    y = None if adapted is None else d.space.completed(adapted.y)
    if y is None or (cost := d.steer(y)) >= point.cost:
        return point
    return Point(y, cost)
