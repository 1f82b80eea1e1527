"""The relaxation that the integer solver sees. Every step here only widens the problem or lowers its cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tnep_pp.solve import tuning
from tnep_pp.solve.backends.call import Task
from tnep_pp.solve.backends.highs import solve_milp
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.debug_solution import DebugSolution
from tnep_pp.solve.presolve.symmetry import ordering
from tnep_pp.solve.problem import Problem, widened
from tnep_pp.solve.state import Search
from tnep_pp.solve.subproblems.directions import round_signs

Cuts = tuple[int, sparse.csr_array, np.ndarray]


@dataclass
class Detail:
    """How much of the whole problem the master holds. It only ever grows."""

    #: Blocks held row by row. The others are held as their cuts.
    explicit: set[int]
    #: Signs that are binary.
    binary: np.ndarray
    #: Shared columns that may not be priced out.
    awake: np.ndarray
    #: Whether explicit blocks hold all their rows, or only those that ever had a price.
    every_row: bool = False


def with_cuts(
    problem: Problem, floors: list[float], cuts: list[Cuts], first_estimate: int | None = None
) -> Problem:
    """Append one column for each floor, and rows `estimate[i] >= constants + slopes @ y`."""
    first = len(problem.cost) if first_estimate is None else first_estimate
    width = len(problem.cost) + len(floors)
    problem = replace(
        problem,
        matrix=widened(problem.matrix, width),
        lower=np.append(problem.lower, floors),
        upper=np.append(problem.upper, np.full(len(floors), np.inf)),
        cost=np.append(problem.cost, np.ones(len(floors))),
        integer=np.append(problem.integer, np.zeros(len(floors), bool)),
    )
    constants = np.concatenate([np.empty(0), *(constant for _, _, constant in cuts)])
    if not constants.size:
        return problem
    owners = first + np.concatenate([np.full(len(constant), i) for i, _, constant in cuts])
    estimates = sparse.csr_array(
        (np.ones(len(owners)), (np.arange(len(owners)), owners)), (len(owners), width)
    )
    slopes = sparse.vstack([slopes for _, slopes, _ in cuts], format="csr")
    return problem.with_rows(estimates - widened(slopes, width), constants)


class Master:
    """Explicit blocks, cuts for the other blocks, and prices in place of investments that never come close.

    Such an investment *sleeps*: its switch rows are moved into the objective at fixed multipliers, and its
    terms in the cuts are replaced by a rebate on its price. Both vanish while it is not built or used.
    """

    def __init__(self, d: Decomposition, detail: Detail) -> None:
        self.d, self.binary = d, detail.binary.copy()
        self.explicit = sorted(detail.explicit)
        self.implicit = [i for i in range(len(d.recourses)) if i not in detail.explicit]
        self.columns = np.concatenate([d.parts.shared, *(d.parts.blocks[i].columns for i in self.explicit)])
        #: For each explicit block, the positions of the rows that are held.
        self.rows = {i: self._rows_of(i, detail) for i in self.explicit}
        size = len(d.parts.shared)

        held = self._gathered(lambda i: d.parts.blocks[i].rows, int)
        switch = self._gathered(lambda i: d.space.switches(d.parts.blocks[i]), bool)
        peak = self._gathered(lambda i: d.recourses[i].peak_duals, float)
        cuts = _useful_cuts(d, self.implicit)

        # What each payer would owe for one unit of a row's multiplier, and for leaving the cuts.
        owed = (abs(d.problem.matrix[held][:, d.parts.shared]) @ d.space.charge).tocsr()
        for_cuts = (
            sum((-slopes.min(axis=0, initial=0) for slopes, _ in cuts), np.zeros(size)) @ d.space.charge
        )
        sleeps = tuning.SLEEP_MARGIN * ((peak * switch) @ owed) + for_cuts < tuning.REBATE * d.plans.cost
        sleeps &= (d.space.charge.diagonal() > 0) & (
            (detail.awake | self._helping(held[~switch])) @ d.space.charge == 0
        )
        # A multiplier on a flow that may run either way would reward one of them.
        two_way = abs(d.problem.matrix[held]) @ ((d.problem.lower < 0) & ~d.roles.shared) > 0
        sleeps &= (switch & two_way) @ owed == 0
        for twins in d.space.twins:
            sleeps[twins] = sleeps[twins].all(axis=0)
        self.asleep = d.space.charge @ sleeps > 0

        priced = switch & (owed @ sleeps > 0)
        self.priced_rows = held[priced]
        # Equalities among the parts of flows whose devices all sleep only keep the solver from merging those.
        entries = abs(d.problem.matrix[held])
        in_use = (switch & ~priced) @ entries > 0
        idle = (d.problem.row_lower == d.problem.row_upper)[held] & (
            entries @ (in_use | ~d.roles.helper) == 0
        )
        idle &= entries @ (priced @ entries > 0) > 0
        multipliers = _spread((tuning.REBATE * d.plans.cost - for_cuts) * sleeps, owed[priced], peak[priced])
        problem = d.problem.part(np.concatenate([self._shared_rows(), held[~priced & ~idle]]), self.columns)
        cost = problem.cost.copy()
        cost[size:] += multipliers @ d.problem.matrix[self.priced_rows][:, self.columns[size:]]
        cost[:size] -= multipliers @ owed[priced] + for_cuts * sleeps

        integer = problem.integer & (~d.roles.sign | self.binary)[self.columns]
        thinned = [(j, sparse.csr_array(cut[0] * ~self.asleep), cut[1]) for j, cut in enumerate(cuts)]
        floors = [d.recourses[i].floor for i in self.implicit]
        problem = with_cuts(replace(problem, cost=cost, integer=integer), floors, thinned)
        # The best plan must stay a solution, and a core search must not find its devices behind idle twins.
        first = 0.5 * detail.awake + (0 if d.search.best is None else d.search.best.x[d.parts.shared])
        order = ordering([twins[:, ~self.asleep[twins[0]]] for twins in d.space.twins], d.plans, first)
        self.problem = problem.with_rows(order, np.zeros(order.shape[0]))
        if d.search.debug is not None:
            self._check(d.search.debug)

    def _check(self, debug: DebugSolution) -> None:
        """It must allow the debug solution's plan at no higher cost, perhaps with twins swapped."""
        given = self.d.plans.integer.copy()
        for twins in self.d.space.twins:
            given[twins] = False
        plan = np.round(debug.x[self.d.parts.shared[given]])
        found = solve_milp(Task(self.problem.fixed(np.flatnonzero(given), plan), 0.0), Search())
        if found.status != "unbounded":
            debug.check_bound("master", found.objective)

    def _rows_of(self, i: int, detail: Detail) -> np.ndarray:
        block = self.d.parts.blocks[i]
        signed = abs(block.own.matrix) @ self.binary[block.columns] > 0
        return np.flatnonzero(detail.every_row | self.d.recourses[i].binding | signed)

    def _gathered(self, per_row: Callable[[int], np.ndarray], kind: type) -> np.ndarray:
        return np.concatenate([np.zeros(0, kind), *(per_row(i)[at] for i, at in self.rows.items())])

    def _helping(self, rows: np.ndarray) -> np.ndarray:
        """Shared columns that loosen one of these rows. At a rebated price they would be too cheap."""
        part = self.d.problem.part(rows, self.d.parts.shared)
        loosen = np.isfinite(part.row_lower) @ part.matrix.maximum(0) - np.isfinite(
            part.row_upper
        ) @ part.matrix.minimum(0)
        return loosen > 0

    def _shared_rows(self) -> np.ndarray:
        """Without those that cannot bind while sleepers are 0, so that the solver can drop the sleepers."""
        plans = self.d.plans
        lower, upper = np.where(self.asleep, 0.0, plans.lower), np.where(self.asleep, 0.0, plans.upper)
        positive, negative = plans.matrix.maximum(0), plans.matrix.minimum(0)
        idle = (positive @ upper + negative @ lower <= plans.row_upper) & (
            positive @ lower + negative @ upper >= plans.row_lower
        )
        return self.d.parts.shared_rows[~idle]

    def whole(self, x: np.ndarray) -> np.ndarray:
        """A solution of the master over the whole problem's columns, NaN in blocks that are held as cuts."""
        values = np.full(len(self.d.problem.cost), np.nan)
        values[self.columns] = x[: len(self.columns)]
        return values

    def start(self, x: np.ndarray) -> np.ndarray:
        """A solution of the whole problem as one of the master."""
        y, signs = (
            x[self.d.parts.shared],
            np.flatnonzero(self.d.roles.sign[self.columns] & self.problem.integer[: len(self.columns)]),
        )
        start = np.append(x[self.columns], [self.d.recourses[i].estimate(y) for i in self.implicit])
        start[signs] = round_signs(self.problem, start, signs)[0]
        # Where there is no device either value holds, but only the flow's own would suit one.
        flows = self.d.roles.sign_flows[self.columns[signs]]
        idle = (flows >= 0) & ~self.d.roles.needed_signs(x)[self.columns[signs]]
        start[signs[idle]] = x[flows[idle]] > 0
        return start


def _useful_cuts(d: Decomposition, blocks: list[int]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each block, the slopes and constants of the cuts that are the best at some plan near the best."""
    if not blocks:
        return []
    plans = np.array([*d.visited, *d.passed, *([] if d.best_plan is None else [d.best_plan])])

    def values(i: int) -> np.ndarray:
        cuts = d.recourses[i].cuts
        return cuts.constants[:, None] + cuts.slopes.T @ plans[:, cuts.columns].T

    costs = plans @ d.plans.cost + sum(
        values(i).max(axis=0, initial=r.floor) for i, r in enumerate(d.recourses)
    )
    best = min(d.search.objective, costs.max())
    # A whole plan that looks cheaper than the best has wrong signs, and may in truth be next to it.
    whole = (plans[:, d.plans.integer] % 1 == 0).all(axis=1)
    distance = np.where(whole, np.maximum(costs - best, 0), np.abs(costs - best))
    # The further from the best, the larger the error that a block's cuts may make.
    most = tuning.MOST_LEEWAY * max(best - d.search.bound, 0)
    leeway, found = d.tolerance(best) + np.minimum(tuning.LEEWAY * distance / len(d.recourses), most), []
    for i in blocks:
        cuts, chosen, estimates = d.recourses[i].cuts, [], values(i)
        covers = estimates >= estimates.max(axis=0, initial=-np.inf) - leeway
        while covers.size:
            chosen.append(covers.sum(axis=1).argmax())
            covers = covers[:, ~covers[chosen[-1]]]
        found.append((cuts.rows(chosen, plans.shape[1]).toarray(), cuts.constants[chosen]))
    return found


def _spread(budget: np.ndarray, owed: sparse.csr_array, peak: np.ndarray) -> np.ndarray:
    """Multipliers that use up each payer's budget: the peak prices with their margin, and the rest evenly."""
    payer, weight = owed.indices, owed.data
    base = tuning.SLEEP_MARGIN * peak
    left = budget - np.bincount(payer, base * weight, len(budget))
    return base + (left / np.maximum(np.bincount(payer, weight, len(budget)), 1e-12))[payer]
