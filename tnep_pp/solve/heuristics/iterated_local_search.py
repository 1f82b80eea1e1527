"""Leave a local optimum: take out a few investments, let the relaxation mend the plan, and climb again."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Point
from tnep_pp.solve.heuristics.local_search import Climb
from tnep_pp.solve.heuristics.region_lns import Regions
from tnep_pp.solve.heuristics.rounding import followed, rounded_up
from tnep_pp.solve.relaxation.base import Relaxation

logger = logging.getLogger(__name__)


class Shaker:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self.d = relaxation, relaxation.d
        self._random = np.random.default_rng(self.d.search.seed)
        self._seen: set[bytes] = set()
        #: The cheapest local optima.
        self.elite: list[Point] = []
        #: Where the master is small enough, these searches take turns with the shakes.
        self.regions: Regions | None = None

    def climb(self, start: Point, until: float, pairs: int) -> Point:
        """To a local optimum, in turns with the continuous columns."""
        d, relaxation = self.d, self._relaxation
        relaxation.wake(start.y > d.plans.lower)
        point = start
        while True:
            movable = d.plans.integer & (relaxation.awake | bool(pairs))
            climbed = Climb(d, point, movable, until).run(pairs)
            if point is not start and climbed is point:
                break
            point = followed(relaxation, climbed, until)
            if point is climbed or not pairs or d.search.seconds > until:
                break
        if np.isfinite(point.cost) and all(point.cost != other.cost for other in self.elite):
            self.elite = sorted([*self.elite, point], key=lambda other: other.cost)[: tuning.ELITE]
        return point

    def search_regions(self, until: float) -> None:
        """Until that many seconds have passed, or about every region has failed in a row."""
        d, search, failures = self.d, self.d.search, 0
        while (
            self.regions is not None
            and d.best_plan is not None
            and search.seconds < until
            and not search.over
        ):
            before = search.objective
            self.regions.search(until)
            failures = 0 if search.objective < before else failures + 1
            if failures >= tuning.REGION_PATIENCE * len(self._built(d.best_plan)):
                break

    def run(self, until: float, stop: Callable[[], bool] = bool, patience: float = np.inf) -> None:
        """Until then, or for `patience` seconds with no gain. Regions and shakes get the same time."""
        d, search, lead, current = self.d, self.d.search, 0.0, None
        best, gained = search.objective, search.seconds
        while d.best_plan is not None and search.seconds < until and not (search.over or stop()):
            if search.objective < best:
                best, gained = search.objective, search.seconds
            if not self._built(d.best_plan).size or search.seconds > gained + patience:
                return
            before, began = search.objective, search.seconds
            if self.regions is not None and lead > 0:
                self.regions.search(until)
                lead, current = (
                    lead - (search.seconds - began),
                    current if search.objective == before else None,
                )
                continue
            current = current or Point(d.best_plan, before)
            found = self._shake(current, until)
            if found is not None and found.cost < before:
                found = self.climb(found, until, tuning.PAIRS)
                logger.debug("Shake: best %.8g at %.1f s", search.objective, search.seconds)
            detour = self._random.exponential(tuning.DETOUR) * (search.objective - search.bound)
            if found is not None and found.cost < max(current.cost, search.objective + detour):
                current = found
            lead += search.seconds - began

    def _built(self, y: np.ndarray) -> np.ndarray:
        return np.flatnonzero(self.d.plans.integer & (y > self.d.plans.lower))

    def _shake(self, point: Point, until: float) -> Point | None:
        d, random, plans = self.d, self._random, self.d.plans
        built = self._built(point.y)
        if not built.size:
            return None
        count = random.integers(1, min(tuning.MOST_SHAKEN, len(built)) + 1)
        chosen = random.choice(built, count, replace=False)
        lower, upper = np.where(plans.integer, point.y, plans.lower), plans.upper.copy()
        lower[chosen] = plans.lower[chosen]
        # The first may not come back, or the relaxation would often return the same plan.
        upper[chosen[0]] = point.y[chosen[0]] - 1
        for twins in d.space.twins:
            if (kind := np.flatnonzero((twins == chosen[0]).any(axis=0))).size:
                others = twins[:, kind[0]]
                upper[others] = np.minimum(upper[others], point.y[others])
        lower = d.space.without_needy(lower)
        mended = self._relaxation.optimum(point.y, (lower, upper), tuning.ROUNDING_GAP, until)
        y = rounded_up(self._relaxation, mended, (lower, upper), until if self._relaxation.is_exact else 0.0)
        if y is None or (key := y[plans.integer].tobytes()) in self._seen:
            return None
        self._seen.add(key)
        return self.climb(Point(y, d.steer(y)), until, 0)
