"""Progress, written where the solver's own log would go."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO

from tnep_pp.errors import InputError
from tnep_pp.hook.options import Options
from tnep_pp.plan import relative_gap

#: Seconds between lines while the plan or the bound moves, and while neither does.
_SOONEST, _LATEST = 1.0, 30.0


class SolverLog:
    def __init__(self, streams: list[TextIO]) -> None:
        self._streams = streams
        self._last: tuple[float, str] = (-math.inf, "")

    def say(self, text: str) -> None:
        for stream in self._streams:
            print(text, file=stream, flush=True)

    def __call__(self, seconds: float, cost: float, bound: float) -> None:
        figures = _figures(cost, bound)
        if seconds - self._last[0] >= (_LATEST if figures == self._last[1] else _SOONEST):
            self._last = seconds, figures
            self.say(f"{seconds:9.1f}{figures}")

    def end(self, seconds: float, cost: float, bound: float) -> None:
        self.say(f"{seconds:9.1f}{_figures(cost, bound)}")


def _figures(cost: float, bound: float) -> str:
    money = "".join(f"{f'{value:,.2f}' if math.isfinite(value) else '-':>22}" for value in (cost, bound))
    gap = relative_gap(cost, bound)
    return f"{money}{f'{gap:.3%}' if math.isfinite(gap) else '-':>11}"


@contextmanager
def solver_log(options: Options) -> Iterator[SolverLog]:
    with ExitStack() as stack:
        streams = [sys.stdout] if options.to_console else []
        if options.log_file is not None:
            try:
                streams.append(stack.enter_context(options.log_file.open("w", encoding="utf-8")))
            except OSError as error:
                raise InputError(f"The log {options.log_file} cannot be written: {error.strerror}") from None
        log, state = SolverLog(streams), options.state
        limit = "no time limit" if state.time_limit is None else f"time limit {state.time_limit:g} s"
        log.say(
            f"tnep-pp: accelerated solve with {state.solver_name}; gap {state.mip_gap:g}, {limit}, "
            f"threads {state.threads}, seed {state.seed}"
        )
        if options.unused:
            log.say(f"It does not use the options {', '.join(options.unused)}")
        log.say(f"{'Seconds':>9}{'Best cost':>22}{'Bound':>22}{'Gap':>11}")
        yield log
