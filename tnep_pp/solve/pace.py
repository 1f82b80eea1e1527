"""Under a time limit, choose the gap that each tree is asked to prove.

A solver prunes every node that is within the gap it was given. So a tree that is asked for a wide gap proves
it many times sooner than the bound of an exact tree gets there.
"""

from __future__ import annotations

import bisect
import math

from tnep_pp.solve.search import Search

#: A tree is judged once it has branched for this share of the time limit, and while this share is left.
_TRIAL, _LAST_CHANCE = 0.15, 0.3
#: A bound moves in steps, so its pace over fewer seconds than this says little.
_SHORTEST_TRIAL = 20.0
#: Below this gap, only a proof is worth the time.
_NARROW = 2e-3
#: It is too slow if, at its recent pace, it needs this many times the time that is left.
_OVERRUN = 1.3
#: The next tree then leaves open this share of what that one did.
_RETREAT = 0.45
#: About this share of a gap goes with each doubling of a tree's time.
_PER_DOUBLING = 0.2
#: With less than this many times the last tree's time, no narrower gap can be proven.
_LEAST_ROOM = 1.5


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
        early = branching < max(_TRIAL * search.time_limit, _SHORTEST_TRIAL)
        late = search.remaining < max(_LAST_CHANCE * search.time_limit, 3 * root)
        if early or late or search.gap < _NARROW:
            return self.gave_up
        halfway = trace[bisect.bisect(trace, (now - branching / 2, math.inf)) - 1][1]
        left = search.objective - max(self.aim, search.mip_gap) * abs(search.objective) - bound
        self.gave_up |= left * branching / 2 > _OVERRUN * search.remaining * (bound - halfway)
        return self.gave_up

    def end_tree(self, misled: bool) -> None:
        search = self._search
        if self.gave_up:
            missed = max(self.aim, search.mip_gap)
            self.aim = missed + _RETREAT * max(0.0, search.gap - missed)
        elif self.aim and not misled:
            room = search.remaining / max(search.seconds - self._started, 1e-3)
            # What time is left then goes to an exact tree, which may still find a better plan.
            self.aim *= 1 - _PER_DOUBLING * math.log2(room) if room > _LEAST_ROOM else 0
        if self.aim <= search.mip_gap:
            self.aim = 0.0
