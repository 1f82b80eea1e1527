"""One kind of investment, offered branch by branch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Offer:
    """How many whole units each branch must and may get, and the price of one."""

    #: Names the model's variable (`Line-<kind>`) and the result column (`<kind>_opt`).
    kind: str
    #: As shown to people.
    title: str
    least: np.ndarray
    most: np.ndarray
    cost: np.ndarray
    #: Already in place: counted in `least`, but no investment.
    installed: np.ndarray

    @property
    def possible(self) -> np.ndarray:
        return self.most > 0
