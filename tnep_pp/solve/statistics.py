"""What each step of a solve cost and gained, for the debug log."""

from __future__ import annotations

import logging
import math
import threading

import numpy as np

from tnep_pp.solve.tuning import SWITCHES

logger = logging.getLogger(__name__)
_LOCK = threading.Lock()


class Statistics(dict[str, np.ndarray]):
    """By step: calls, seconds, incumbents found, and the sums of the relative gains in objective and bound.

    A step's figures include those of the steps within it, and the gains of any that run beside it. In a
    sub-solve, and in a search for one block's directions, gains are relative to that smaller problem.
    """

    def add(self, name: str, seconds: float = 0, found: int = 0, gain: float = 0, bound: float = 0) -> None:
        self.merge({name: np.array([1, seconds, found, gain, bound])})

    def merge(self, other: dict[str, np.ndarray]) -> None:
        with _LOCK:
            for name, figures in other.items():
                self[name] = self.get(name, 0) + figures

    def log(self) -> None:
        for name, figures in (dict.fromkeys(SWITCHES, np.zeros(5)) | self).items():
            logger.debug("%s: %d calls, %.2f s, %d incumbents, objective %.3g, bound %.3g", name, *figures)


def relative_gain(low: float, high: float) -> float:
    """A first incumbent or a first bound counts as no gain."""
    return (high - low) / max(abs(low), abs(high)) if low < high and math.isfinite(high - low) else 0.0
