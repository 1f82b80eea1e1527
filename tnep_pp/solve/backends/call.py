"""One call of an integer solver, in terms that every solver shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tnep_pp.solve.problem import Problem


@dataclass(frozen=True)
class MilpCall:
    """Every field after `gap` is a hint, which a solver that lacks the feature may ignore."""

    problem: Problem
    gap: float
    start: np.ndarray | None = None
    node_limit: int | None = None
    threads: int | None = None
    on_solution: Callable[[np.ndarray], object] = lambda x: None
    #: Takes the current bound and the nodes searched, and returns True to stop.
    on_bound: Callable[[float, int], object] = lambda bound, nodes: False
    highs_options: dict[str, Any] = field(default_factory=dict)
