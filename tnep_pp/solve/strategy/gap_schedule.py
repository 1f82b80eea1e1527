"""Under a time limit, choose the gap that each tree is asked to prove.

A solver prunes every node that is within the gap it was given. So a tree that is asked for a wide gap proves
it many times sooner than the bound of an exact tree gets there.
"""

from __future__ import annotations

import bisect
import math

from tnep_pp.solve import tuning
from tnep_pp.solve.state import Search


class Pace:
    def __init__(self, search: Search) -> None:
        self._search = search
        #: The gap for the next tree, or 0 for the one that the user asked for.
        self.aim = 0.0
        self.start_tree()

    def start_tree(self) -> None:
        self._started = self._search.seconds
        #: Seconds and bound, from the first branching on.
        self._trace: list[tuple[float, float]] = []
        self.gave_up = False

    def too_slow(self, bound: float, nodes: int) -> bool:
        """Follow the running tree. Returns whether to give it up for one with a wider gap."""
        search, trace, now = self._search, self._trace, self._search.seconds
        if not search.time_limit or search.best is None or nodes < 2 or not math.isfinite(bound):
            return False
        if not trace or bound > trace[-1][1]:
            trace.append((now, bound))
        branching, root = now - trace[0][0], trace[0][0] - self._started
        early = branching < max(tuning.TRIAL * search.time_limit, tuning.SHORTEST_TRIAL)
        late = search.remaining < max(tuning.LAST_CHANCE * search.time_limit, 3 * root)
        if early or late or search.gap < tuning.NARROW:
            return self.gave_up
        halfway = trace[bisect.bisect(trace, (now - branching / 2, math.inf)) - 1][1]
        left = search.objective - max(self.aim, search.mip_gap) * abs(search.objective) - bound
        self.gave_up |= left * branching / 2 > tuning.OVERRUN * search.remaining * (bound - halfway)
        return self.gave_up

    def end_tree(self, misled: bool) -> None:
        search = self._search
        if self.gave_up:
            missed = max(self.aim, search.mip_gap)
            self.aim = missed + tuning.RETREAT * max(0.0, search.gap - missed)
        elif self.aim and not misled:
            room = search.remaining / max(search.seconds - self._started, 1e-3)
            # What time is left then goes to an exact tree, which may still find a better plan.
            self.aim *= 1 - tuning.PER_DOUBLING * math.log2(room) if room > tuning.LEAST_ROOM else 0
        if self.aim <= search.mip_gap:
            self.aim = 0.0
