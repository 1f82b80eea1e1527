"""Under a time limit, choose the gap that each tree is asked to prove.

A solver prunes every node that is within the gap it was given. So a tree that is asked for a wide gap proves
it many times sooner than the bound of an exact tree gets there.
"""

from __future__ import annotations

import bisect
import math

from tnep_pp.solve.state import SolveState


class GapSchedule:
    def __init__(self, state: SolveState) -> None:
        self._state = state
        #: The gap for the next tree, or 0 for the one that the user asked for.
        self.target_gap = 0.0
        self.start_tree()

    def start_tree(self) -> None:
        self._started = self._state.seconds
        #: Seconds and bound, from the first branching on.
        self._trace: list[tuple[float, float]] = []
        self.gave_up = False

    def too_slow(self, bound: float, nodes: int) -> bool:
        """Follow the running tree. Returns whether to give it up for one with a wider gap."""
        tuning = self._state.tuning
        state, trace, now = self._state, self._trace, self._state.seconds
        if not tuning.gap_schedule:
            return False
        if not state.time_limit or state.incumbent is None or nodes < 2 or not math.isfinite(bound):
            return False
        if not trace or bound > trace[-1][1]:
            trace.append((now, bound))
        branching, root = now - trace[0][0], trace[0][0] - self._started
        early = branching < max(tuning.trial * state.time_limit, tuning.shortest_trial)
        late = state.remaining < max(tuning.last_chance * state.time_limit, 3 * root)
        if early or late or state.gap < tuning.narrow:
            return self.gave_up
        halfway = trace[bisect.bisect(trace, (now - branching / 2, math.inf)) - 1][1]
        left = state.objective - max(self.target_gap, state.mip_gap) * abs(state.objective) - bound
        self.gave_up |= left * branching / 2 > tuning.overrun * state.remaining * (bound - halfway)
        return self.gave_up

    def end_tree(self, is_cut_off: bool) -> None:
        tuning = self._state.tuning
        state = self._state
        if self.gave_up:
            missed = max(self.target_gap, state.mip_gap)
            self.target_gap = missed + tuning.widening * max(0.0, state.gap - missed)
        elif self.target_gap and not is_cut_off:
            room = state.remaining / max(state.seconds - self._started, 1e-3)
            # What time is left then goes to an exact tree, which may still find a better plan.
            self.target_gap *= 1 - tuning.per_doubling * math.log2(room) if room > tuning.least_room else 0
        if self.target_gap <= state.mip_gap:
            self.target_gap = 0.0
