"""Iterated local search: remove a few investments, repair the plan by the LP, and search locally again."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from tnep_pp.solve.benders.decomposition import Point
from tnep_pp.solve.heuristics.local_search import LocalSearch
from tnep_pp.solve.heuristics.region_lns import RegionLns
from tnep_pp.solve.heuristics.rounding import dive, reoptimise_continuous
from tnep_pp.solve.relaxation.base import Relaxation

logger = logging.getLogger(__name__)


class IteratedLocalSearch:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self.d = relaxation, relaxation.d
        self._random = np.random.default_rng(self.d.state.seed)
        self._seen: set[bytes] = set()
        #: The solution pool: the cheapest local optima.
        self.pool: list[Point] = []
        #: Where the master is small enough, this search alternates with the perturbations.
        self.regions: RegionLns | None = None

    def local_search(self, start: Point, until: float, pairs: int) -> Point:
        """Descend to a local optimum, and re-optimise the continuous columns in between."""
        d, relaxation = self.d, self._relaxation
        relaxation.price_in(start.y > d.y_problem.lower)
        point = start
        while True:
            movable = d.y_problem.integer & (relaxation.active | bool(pairs))
            improved = LocalSearch(d, point, movable, until).run(pairs)
            if point is not start and improved is point:
                break
            point = (
                d.state.step("continuous_reoptimisation", reoptimise_continuous, relaxation, improved, until)
                or improved
            )
            if point is improved or not pairs or d.state.seconds > until:
                break
        if np.isfinite(point.cost) and all(point.cost != other.cost for other in self.pool):
            self.pool = sorted([*self.pool, point], key=lambda other: other.cost)[: d.tuning.pool_size]
        return point

    def search_regions(self, until: float) -> None:
        """Run the region LNS until that time, or until about every region has failed in a row."""
        d, state, failures = self.d, self.d.state, 0
        while (
            self.regions is not None
            and d.incumbent_y is not None
            and state.seconds < until
            and not state.done
        ):
            before = state.objective
            state.step("region_lns", self.regions.run, until)
            failures = 0 if state.objective < before else failures + 1
            if failures >= d.tuning.region_patience * len(self._built(d.incumbent_y)):
                break

    def run(self, until: float, stop: Callable[[], bool] = bool, patience: float = np.inf) -> None:
        """Until then, or for `patience` seconds with no gain. LNS and perturbations get equal time."""
        tuning = self.d.tuning
        d, state, lead, current = self.d, self.d.state, 0.0, None
        best, gained = state.objective, state.seconds
        while d.incumbent_y is not None and state.seconds < until and not (state.done or stop()):
            if state.objective < best:
                best, gained = state.objective, state.seconds
            if not self._built(d.incumbent_y).size or state.seconds > gained + patience:
                return
            before, began = state.objective, state.seconds
            if self.regions is not None and (lead > 0 or not tuning.iterated_local_search):
                state.step("region_lns", self.regions.run, until)
                lead -= state.seconds - began
                current = current if state.objective == before else None
                continue
            if not tuning.iterated_local_search:
                return
            current = current or Point(d.incumbent_y, before)
            with state.measure("iterated_local_search"):
                found = self._perturb(current, until)
                if found is not None and found.cost < before:
                    found = self.local_search(found, until, tuning.pairs)
                    logger.debug("Perturbation: incumbent %.8g at %.1f s", state.objective, state.seconds)
            threshold = self._random.exponential(tuning.acceptance) * (state.objective - state.bound)
            if found is not None and found.cost < max(current.cost, state.objective + threshold):
                current = found
            lead += state.seconds - began

    def _built(self, y: np.ndarray) -> np.ndarray:
        return np.flatnonzero(self.d.y_problem.integer & (y > self.d.y_problem.lower))

    def _perturb(self, point: Point, until: float) -> Point | None:
        d, random, y_problem = self.d, self._random, self.d.y_problem
        built = self._built(point.y)
        if not built.size:
            return None
        count = random.integers(1, min(d.tuning.most_perturbed, len(built)) + 1)
        chosen = random.choice(built, count, replace=False)
        lower, upper = np.where(y_problem.integer, point.y, y_problem.lower), y_problem.upper.copy()
        lower[chosen] = y_problem.lower[chosen]
        # The first may not come back, or the relaxation would often return the same plan.
        upper[chosen[0]] = point.y[chosen[0]] - 1
        for orbit in d.first_stage.orbits:
            if (kind := np.flatnonzero((orbit == chosen[0]).any(axis=0))).size:
                others = orbit[:, kind[0]]
                upper[others] = np.minimum(upper[others], point.y[others])
        lower = d.first_stage.round_down_precedences(lower)
        repaired = self._relaxation.optimum(point.y, (lower, upper), d.tuning.rounding_gap, until)
        y = dive(self._relaxation, repaired, (lower, upper), until if self._relaxation.is_exact else 0.0)
        if y is None or (key := y[y_problem.integer].tobytes()) in self._seen:
            return None
        self._seen.add(key)
        return self.local_search(Point(y, d.evaluate_fast(y)), until, 0)
