"""One call of an integer solver, in terms that every solver shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tnep_pp.solve.problem import Problem


@dataclass(frozen=True)
class Task:
    """Everything after `gap` is a hint, which a solver without the means may ignore."""

    problem: Problem
    gap: float
    #: NaN where it is left to the solver.
    start: np.ndarray | None = None
    #: Only solutions below this are of interest. "infeasible" then means that there are none.
    cutoff: float = np.inf
    node_limit: int | None = None
    seconds: float = np.inf
    threads: int | None = None
    on_solution: Callable[[np.ndarray], object] = lambda x: None
    #: Takes the current bound, and returns True to stop.
    on_bound: Callable[[float], object] = lambda bound: False
    highs_options: dict[str, Any] = field(default_factory=dict)
