"""The partial Benders master. Every step here only relaxes the problem or lowers its cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.backends.highs import solve_milp
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.debug_solution import DebugSolution
from tnep_pp.solve.presolve.symmetry import symmetry_rows
from tnep_pp.solve.problem import Problem, widened
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.subproblems.directions import round_directions
from tnep_pp.solve.tolerances import COST_CORRECTION

BlockCuts = tuple[int, sparse.csr_array, np.ndarray]


@dataclass
class MasterSpec:
    """Which subproblems, rows, binaries and columns the master retains. It only ever grows."""

    #: Blocks that are retained row by row. The others are projected out, and represented by their cuts.
    retained: set[int]
    #: The directions that are binary. The others are relaxed.
    binary: np.ndarray
    #: First-stage columns that may not be dualised.
    active: np.ndarray
    #: Whether retained blocks have all their rows, or only those that ever had a dual.
    every_row: bool = False

    @staticmethod
    def full(d: Decomposition) -> MasterSpec:
        """Everything, with the directions of the devices that already stand binary."""
        blocks, columns = set(range(len(d.recourses))), np.ones(len(d.structure.y_columns), bool)
        return MasterSpec(blocks, d.annotations.needed_directions(d.problem.lower), columns, every_row=True)


def with_cuts(
    problem: Problem, lower_bounds: list[float], cuts: list[BlockCuts], first_estimate: int | None = None
) -> Problem:
    """Append one recourse column for each lower bound, and rows `recourse[i] >= constants + slopes @ y`."""
    first = len(problem.cost) if first_estimate is None else first_estimate
    width = len(problem.cost) + len(lower_bounds)
    problem = replace(
        problem,
        matrix=widened(problem.matrix, width),
        lower=np.append(problem.lower, lower_bounds),
        upper=np.append(problem.upper, np.full(len(lower_bounds), np.inf)),
        cost=np.append(problem.cost, np.ones(len(lower_bounds))),
        integer=np.append(problem.integer, np.zeros(len(lower_bounds), bool)),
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
    """Retained blocks, cuts for the projected blocks, and a Lagrangian relaxation of unpromising investments.

    Such an investment is *dualised*: its variable upper bounds move into the objective at fixed multipliers,
    and its terms in the cuts become a correction of its cost. Both vanish while it is not built or used.
    """

    def __init__(self, d: Decomposition, spec: MasterSpec) -> None:
        tuning = d.tuning
        self.d, self.binary = d, spec.binary.copy()
        self.retained = sorted(spec.retained)
        self.projected = [i for i in range(len(d.recourses)) if i not in spec.retained]
        self.columns = np.concatenate(
            [d.structure.y_columns, *(d.structure.blocks[i].columns for i in self.retained)]
        )
        #: For each retained block, the positions of the rows that the master has.
        self.rows = {i: self._rows_of(i, spec) for i in self.retained}
        size, owners = len(d.structure.y_columns), d.first_stage.owner_matrix

        held = self._gathered(lambda i: d.structure.blocks[i].rows, int)
        is_vub = self._gathered(lambda i: d.first_stage.vub_rows(d.structure.blocks[i]), bool)
        peak = self._gathered(lambda i: d.recourses[i].peak_duals, float)
        cuts = _useful_cuts(d, self.projected)

        # What each owner's cost loses for one unit of a row's multiplier, and for its removal from the cuts.
        correction = (abs(d.problem.matrix[held][:, d.structure.y_columns]) @ owners).tocsr()
        for_cuts = sum((-slopes.min(axis=0, initial=0) for slopes, _ in cuts), np.zeros(size)) @ owners
        dualise = (
            tuning.dualising_margin * ((peak * is_vub) @ correction) + for_cuts
            < COST_CORRECTION * d.y_problem.cost
        )
        dualise &= (owners.diagonal() > 0) & ((spec.active | self._helping(held[~is_vub])) @ owners == 0)
        # A multiplier on a flow that may run either way would reward one of them.
        two_way = abs(d.problem.matrix[held]) @ ((d.problem.lower < 0) & ~d.annotations.first_stage) > 0
        dualise &= (is_vub & two_way) @ correction == 0
        dualise &= tuning.dualising
        for orbit in d.first_stage.orbits:
            dualise[orbit] = dualise[orbit].all(axis=0)
        self.dualised = owners @ dualise > 0

        relaxed = is_vub & (correction @ dualise > 0)
        self.dualised_rows = held[relaxed]
        # Equalities among the auxiliaries of dualised devices would only keep the solver from merging them.
        entries = abs(d.problem.matrix[held])
        in_use = (is_vub & ~relaxed) @ entries > 0
        idle = (d.problem.row_lower == d.problem.row_upper)[held] & (
            entries @ (in_use | ~d.annotations.auxiliary) == 0
        )
        idle &= entries @ (relaxed @ entries > 0) > 0
        multipliers = _spread(
            (COST_CORRECTION * d.y_problem.cost - for_cuts) * dualise,
            correction[relaxed],
            peak[relaxed] * tuning.dualising_margin,
        )
        problem = d.problem.part(np.concatenate([self._y_rows(), held[~relaxed & ~idle]]), self.columns)
        cost = problem.cost.copy()
        cost[size:] += multipliers @ d.problem.matrix[self.dualised_rows][:, self.columns[size:]]
        cost[:size] -= multipliers @ correction[relaxed] + for_cuts * dualise

        integer = problem.integer & (~d.annotations.direction | self.binary)[self.columns]
        thinned = [(j, sparse.csr_array(cut[0] * ~self.dualised), cut[1]) for j, cut in enumerate(cuts)]
        lower_bounds = [d.recourses[i].lower_bound for i in self.projected]
        problem = with_cuts(replace(problem, cost=cost, integer=integer), lower_bounds, thinned)
        # The incumbent must stay feasible, and active circuits must come first in their orbits for sub-MIPs.
        first = 0.5 * spec.active + (0 if d.incumbent_y is None else d.incumbent_y)
        order = symmetry_rows(
            [orbit[:, ~self.dualised[orbit[0]]] for orbit in d.first_stage.orbits], d.y_problem, first
        )
        self.problem = problem.with_rows(order, np.zeros(order.shape[0]))
        for name, is_used in ("dualising", dualise.any()), ("symmetry_rows", order.shape[0]):
            if is_used:
                d.state.statistics.add(name)
        if d.state.debug is not None:
            self._check(d.state.debug)

    def _check(self, debug: DebugSolution) -> None:
        """It must allow the debug solution's plan at no higher cost, up to symmetry."""
        given = self.d.y_problem.integer.copy()
        for orbit in self.d.first_stage.orbits:
            given[orbit] = False
        plan = np.round(debug.x[self.d.structure.y_columns[given]])
        found = solve_milp(MilpCall(self.problem.fixed(np.flatnonzero(given), plan), 0.0), SolveState())
        if found.status != "unbounded":
            debug.check_bound("master", found.objective)

    def _rows_of(self, i: int, spec: MasterSpec) -> np.ndarray:
        block = self.d.structure.blocks[i]
        has_binary = abs(block.own.matrix) @ self.binary[block.columns] > 0
        return np.flatnonzero(spec.every_row | self.d.recourses[i].binding | has_binary)

    def _gathered(self, per_row: Callable[[int], np.ndarray], kind: type) -> np.ndarray:
        return np.concatenate([np.zeros(0, kind), *(per_row(i)[at] for i, at in self.rows.items())])

    def _helping(self, rows: np.ndarray) -> np.ndarray:
        """First-stage columns that loosen one of these rows. A corrected cost would make them too cheap."""
        part = self.d.problem.part(rows, self.d.structure.y_columns)
        loosen = np.isfinite(part.row_lower) @ part.matrix.maximum(0) - np.isfinite(
            part.row_upper
        ) @ part.matrix.minimum(0)
        return loosen > 0

    def _y_rows(self) -> np.ndarray:
        """Without the rows that cannot bind while dualised columns are 0, so that presolve removes those."""
        y_problem = self.d.y_problem
        lower = np.where(self.dualised, 0.0, y_problem.lower)
        upper = np.where(self.dualised, 0.0, y_problem.upper)
        positive, negative = y_problem.matrix.maximum(0), y_problem.matrix.minimum(0)
        idle = (positive @ upper + negative @ lower <= y_problem.row_upper) & (
            positive @ lower + negative @ upper >= y_problem.row_lower
        )
        return self.d.structure.y_rows[~idle]

    def to_full(self, x: np.ndarray) -> np.ndarray:
        """A solution of the master over the full problem's columns, with NaN in projected blocks."""
        values = np.full(len(self.d.problem.cost), np.nan)
        values[self.columns] = x[: len(self.columns)]
        return values

    def start(self, x: np.ndarray) -> np.ndarray:
        """A solution of the full problem as one of the master."""
        y = x[self.d.structure.y_columns]
        directions = np.flatnonzero(
            self.d.annotations.direction[self.columns] & self.problem.integer[: len(self.columns)]
        )
        start = np.append(x[self.columns], [self.d.recourses[i].lower_estimate(y) for i in self.projected])
        start[directions] = round_directions(self.problem, start, directions)[0]
        # Where there is no device either value holds, but only the flow's own would suit one.
        flows = self.d.annotations.direction_flows[self.columns[directions]]
        idle = (flows >= 0) & ~self.d.annotations.needed_directions(x)[self.columns[directions]]
        start[directions[idle]] = x[flows[idle]] > 0
        return start


def _useful_cuts(d: Decomposition, blocks: list[int]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each block, the slopes and constants of a few cuts that are nearly tight at each visited point."""
    if not blocks:
        return []
    points = np.array([*d.visited, *d.passed, *([] if d.incumbent_y is None else [d.incumbent_y])])

    def values(i: int) -> np.ndarray:
        cuts = d.recourses[i].cuts
        return cuts.constants[:, None] + cuts.slopes.T @ points[:, cuts.columns].T

    costs = points @ d.y_problem.cost + sum(
        values(i).max(axis=0, initial=r.lower_bound) for i, r in enumerate(d.recourses)
    )
    best = min(d.state.objective, costs.max())
    # A plan estimated below the incumbent has violated directions, and may in truth cost about the same.
    is_integer = (points[:, d.y_problem.integer] % 1 == 0).all(axis=1)
    distance = np.where(is_integer, np.maximum(costs - best, 0), np.abs(costs - best))
    # The further a point is from the incumbent's cost, the larger the error that a block's cuts may make.
    most = d.tuning.most_leeway * max(best - d.state.bound, 0)
    leeway, found = d.tolerance(best) + np.minimum(d.tuning.leeway * distance / len(d.recourses), most), []
    for i in blocks:
        cuts, chosen, estimates = d.recourses[i].cuts, [], values(i)
        covers = estimates >= estimates.max(axis=0, initial=-np.inf) - leeway
        while covers.size:
            chosen.append(covers.sum(axis=1).argmax())
            covers = covers[:, ~covers[chosen[-1]]]
        found.append((cuts.rows(chosen, points.shape[1]).toarray(), cuts.constants[chosen]))
    return found


def _spread(budget: np.ndarray, correction: sparse.csr_array, base: np.ndarray) -> np.ndarray:
    """Multipliers that use up each owner's budget: `base` for each row, and the rest evenly."""
    owner, weight = correction.indices, correction.data
    left = budget - np.bincount(owner, base * weight, len(budget))
    return base + (left / np.maximum(np.bincount(owner, weight, len(budget)), 1e-12))[owner]
