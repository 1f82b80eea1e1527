"""The progress of a solve: one line kept up to date on a terminal, else a short log."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tnep_pp.cli import console, interrupts
from tnep_pp.cli.console import number, percent
from tnep_pp.plan import relative_gap

#: In a log: the least seconds between lines, and the most while nothing changes.
_LOG_SECONDS, _QUIET_SECONDS = 5.0, 60.0


class SolveProgress:
    """For `optimize(progress=...)`. A `label` tells one solve of many from the next."""

    def __init__(self, rewrite: Callable[[str], None] | None, keeps_plan: bool) -> None:
        self._rewrite, self._keeps_plan = rewrite, keeps_plan
        self._baseline: float | None = None
        self._logged = (-math.inf, math.inf, -math.inf, "")
        self._stopped_at = math.inf

    def note_baseline(self, cost: float) -> None:
        self._baseline = cost

    def __call__(self, seconds: float, objective: float, bound: float, label: str = "") -> None:
        if self._keeps_plan and math.isfinite(objective):
            # From now on Ctrl-C reaches the search only from here, and never the storing of its plan.
            interrupts.hold()
        # Once for each search: the windows of a rolling horizon each start their clock anew.
        if interrupts.pressed() and seconds < self._stopped_at:
            self._stopped_at = seconds
            raise KeyboardInterrupt
        if self._rewrite is not None:
            self._rewrite(self._line(seconds, objective, bound, label))
        elif self._is_news(seconds, objective, bound, label):
            self._logged = (seconds, objective, bound, label)
            console.note(self._line(*self._logged))

    def _is_news(self, seconds: float, objective: float, bound: float, label: str) -> bool:
        if seconds < self._logged[0] or label != self._logged[3]:
            self._logged = (-math.inf, math.inf, -math.inf, label)
        waited, changed = seconds - max(self._logged[0], 0), (objective, bound) != self._logged[1:3]
        is_first_plan = math.isfinite(objective) and not math.isfinite(self._logged[1])
        return is_first_plan or waited >= (_LOG_SECONDS if changed else _QUIET_SECONDS)

    def _line(self, seconds: float, objective: float, bound: float, label: str) -> str:
        line = f"{label}{seconds:5.0f} s  bound {number(bound)}  best plan {number(objective)}"
        if self._baseline is not None and objective <= self._baseline:
            line += f"  saving {number(self._baseline - objective)}"
        if not math.isfinite(objective - bound):
            return f"{line}  gap -"
        return f"{line}  gap {number(objective - bound)} ({percent(relative_gap(objective, bound))})"


@contextmanager
def live_progress(*, keeps_plan: bool = False) -> Iterator[SolveProgress]:
    """`keeps_plan` says that the command ends by writing the plan of this solve, after Ctrl-C too."""
    with console.status_line("Building the model") as rewrite:
        yield SolveProgress(rewrite, keeps_plan)
