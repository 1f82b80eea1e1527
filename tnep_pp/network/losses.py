"""Where PyPSA's loss model touches the curve r * flow^2."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tnep_pp.errors import InputError
from tnep_pp.network.options import Losses


@dataclass(frozen=True)
class LossCurve:
    """PyPSA's `transmission_losses`, with its defaults."""

    mode: str = "secants"
    segments: int = 1
    atol: float = 1.0
    rtol: float = 0.1
    max_segments: int = 20

    @staticmethod
    def of(option: Losses) -> LossCurve | None:
        if not option:
            return None
        if isinstance(option, dict):
            return LossCurve(**option)
        return LossCurve() if option is True else LossCurve("tangents", option)

    def points(self, r: np.ndarray, span: np.ndarray) -> list[np.ndarray]:
        """Rising flows in MW, from 0: where tangents touch the curve, or where secants meet it.

        `span` is the largest flow to cover, as a series. A branch with no resistance has only zeros.
        """
        lossy = r > 0
        span = np.where(lossy, span, 0.0)
        if self.mode == "tangents":
            return [k / self.segments * span for k in range(self.segments + 1)]
        first = np.where(lossy, 2 * np.sqrt(self.atol / np.where(lossy, r, 1.0)), 0.0)
        needed = (span[..., lossy] / first[lossy]).max(initial=0)
        growth, factors = 1 + 2 * (self.rtol + math.sqrt(self.rtol + self.rtol**2)), [0.0, 1.0]
        while factors[-1] < needed:
            k = len(factors)
            if k >= self.max_segments:
                raise InputError(
                    f"transmission_losses: the largest ratings need more than max_segments = "
                    f"{self.max_segments} secants. Raise that, atol or rtol"
                )
            factors.append(factors[-1] * max(k / (k - 1), growth))
        return [factor * first for factor in factors]
