"""What both ways of solving the relaxation share: investments that sleep, and the bound that prices them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.backends.highs import LinearSolver
from tnep_pp.solve.benders.decomposition import Decomposition, Point

#: The lowest and highest value of each shared column.
Limits = tuple[np.ndarray, np.ndarray]


class Relaxation(ABC):
    """The linear relaxation. A sleeping investment stays at 0 until its price shows that it may pay."""

    #: Whether one solve gives its optimum. Otherwise that takes many rounds over all blocks.
    is_exact = False

    def __init__(self, d: Decomposition, awake: np.ndarray) -> None:
        self.d = d
        charge = d.space.charge
        #: By shared column. Only those that a price is charged for can sleep.
        self.awake = (charge @ (awake @ charge) > 0) | (np.diff(charge.indptr) == 0)
        #: Whether the last call of `raise_bound` reached its gap.
        self.converged = False
        #: By shared column, the slope of the latest linear function that lies below every plan's cost.
        self.slope = d.plans.cost
        self._pricer = LinearSolver(d.search)

    @abstractmethod
    def raise_bound(self, start: np.ndarray, may_wake: np.ndarray, gap: float, until: float) -> Point | None:
        """Solve it with those investments on offer, to a gap or until that time. None if infeasible."""

    @abstractmethod
    def optimum(self, start: np.ndarray, limits: Limits, gap: float, until: float) -> Point | None:
        """About the best point within these limits, among the investments that are awake."""

    def offer(self, y: np.ndarray) -> float:
        """Operate a whole plan, and offer it to the search. Returns its cost."""
        return self.d.steer(y)

    def wake(self, columns: np.ndarray) -> None:
        charge = self.d.space.charge
        self.awake |= charge @ (columns @ charge) > 0

    def _price(self, cost: np.ndarray, constant: float, y: np.ndarray) -> np.ndarray:
        """Take a linear function that lies below every plan's cost. Its least value is a bound.

        Of the investments that are awake, `y` is the best plan under it. Returns what each sleeping one saves
        on that, with the other investments on its branch.
        """
        d, space, self.slope = self.d, self.d.space, cost
        if (debug := d.search.debug) is not None:
            debug.check_bound("pricing cut", constant + cost @ debug.x[d.parts.shared])
        outcome = self._pricer.solve(replace(d.plans, cost=cost, offset=constant))
        if outcome.x is None:
            return np.zeros(len(cost))
        d.search.raise_bound(outcome.objective)
        saved = np.maximum(np.bincount(space.branch, cost * (y - outcome.x)), 0)[space.branch]
        return saved * (~self.awake & d.plans.integer & (outcome.x > y + tuning.BROKEN_ROW))

    def _wake_best(self, gains: np.ndarray) -> None:
        """Every upgrade that pays, but only the best few devices and circuits."""
        switched = self.d.space.switched
        chosen = (gains > 0) & ~switched
        ranked = np.argsort(-(gains * switched), kind="stable")[: tuning.WAKE_AT_ONCE]
        chosen[ranked] |= gains[ranked] > 0
        self.wake(chosen)
