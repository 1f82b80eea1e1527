"""Choose what the master retains, and run the heuristics that make branch-and-check cheaper."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.heuristics.cut_seeding import seed_leave_one_out, seed_neighbours
from tnep_pp.solve.heuristics.kernel_search import directions_matter, kernel_search, seed_by_sub_mip
from tnep_pp.solve.heuristics.region_lns import RegionLns
from tnep_pp.solve.master.formulation import MasterSpec
from tnep_pp.solve.strategy import bound_phase
from tnep_pp.solve.strategy.root import RootResult


class MasterSetup:
    """Making it chooses the retained blocks. Each further step adds to `spec`."""

    def __init__(self, root: RootResult) -> None:
        self._root, self.d = root, root.relaxation.d
        d, state, tuning = self.d, self.d.state, self.d.tuning
        d.visited.append(root.fractional)
        d.record_duals(d.separate(root.fractional)[1])
        #: Whether sub-MIPs on the master are quick. The cuts that are seeded first still add to its rows.
        self._is_quick = False
        self._until = state.deadline(1 - tuning.late)
        self._is_small = sum(recourse.binding.sum() for recourse in d.recourses) <= tuning.small_rows
        self._retains_all = retains_all = self._is_small or len(d.recourses) <= tuning.few_blocks
        hard = np.arange(len(d.recourses)) if retains_all else _hard_blocks(d, root.fractional)
        held = hard[np.cumsum([d.recourses[i].binding.sum() for i in hard]) <= tuning.retained_rows]
        fits = 2 * len(held) >= len(hard) and not (retains_all and len(held) < len(hard))
        retained = set((hard if retains_all else held if fits else held[:0]).tolist())
        active = root.fractional > d.y_problem.lower + tuning.upgrade_from
        self.spec = MasterSpec(retained, np.zeros_like(d.annotations.direction), active)
        #: Whether no proof is in reach within the time limit.
        self.is_out_of_reach = False
        if d.incumbent_y is not None:
            is_far = state.goal == "bound" or (not fits and state.gap > tuning.out_of_reach)
            self.is_out_of_reach = is_far and state.time_limit is not None and tuning.bound_phase
            if not (self.is_out_of_reach and d.structure.is_aggregated):
                d.evaluate(d.incumbent_y)

    def seed_cuts(self) -> None:
        d, spec, step = self.d, self.spec, self.d.state.step
        if not self._is_small and d.incumbent_y is not None:
            step("early_gomory_cuts", bound_phase.early_gomory_cuts, d, spec)
            step("seed_neighbours", seed_neighbours, d, d.incumbent_y, self._until)
        projected = [i for i in range(len(d.recourses)) if i not in spec.retained]
        if projected and spec.retained and d.incumbent_y is not None:
            step("seed_leave_one_out", seed_leave_one_out, d, d.incumbent_y, projected, self._until)

    def search_sub_mips(self) -> None:
        """Kernel search and then region LNS, where the master is small or the gap is wide."""
        d, spec, ils, tuning = self.d, self.spec, self._root.ils, self.d.tuning
        for point in ils.pool:
            spec.active |= point.y > d.y_problem.lower
        self._is_quick = sum(d.recourses[i].binding.sum() for i in spec.retained) <= tuning.kernel_rows
        is_wide = _is_wide(d)
        if self._is_quick or is_wide:
            if tuning.region_lns and d.first_stage.is_indicator.any() and spec.retained:
                ils.regions = RegionLns(d, spec)
            if self._retains_all or is_wide or not spec.retained:
                d.state.step("kernel_search", kernel_search, d, spec, self._until)
        if is_wide and (d.first_stage.is_indicator & d.y_problem.integer).sum() > tuning.region_size:
            ils.search_regions(self._until)

    def add_missing_rows(self) -> None:
        """Add now what branch-and-check would otherwise find by restarts."""
        d, spec, direction = self.d, self.spec, self.d.annotations.direction
        if directions_matter(d) and self._is_small and direction.sum() <= d.tuning.few_directions:
            # So small a problem costs less in full than those restarts.
            self.spec = MasterSpec(spec.retained, direction.copy(), np.ones_like(spec.active), every_row=True)
            return
        if self._retains_all and _is_wide(d) and d.problem.matrix.shape[0] <= d.tuning.kernel_rows:
            # Its tree goes far from the plans seen so far, so their duals do not tell which rows matter.
            spec.every_row = True
        if (not self._is_small or directions_matter(d)) and self._is_quick:
            d.state.step("seed_by_sub_mip", seed_by_sub_mip, d, spec, self._until)


def _is_wide(d: Decomposition) -> bool:
    return bool(d.state.gap > d.tuning.wide_gap and d.first_stage.is_indicator.any())


def _hard_blocks(d: Decomposition, fractional: np.ndarray) -> np.ndarray:
    """The blocks whose cost the cuts approximate badly, the worst first."""
    tuning = d.tuning
    y = fractional if d.incumbent_y is None else d.incumbent_y
    excess = np.array([recourse.lower_estimate(y) - recourse.lower_bound for recourse in d.recourses])
    miss = tuning.miss * abs(d.lower_estimate(y))
    misses = np.array([np.mean(np.array(recourse.violations or [0]) > miss) for recourse in d.recourses])
    is_expensive = excess > tuning.expensive_block * excess.sum()
    is_hard = (misses > tuning.often) | ((misses > tuning.often / 2) & is_expensive)
    order = np.argsort(-misses, kind="stable")
    return order[is_hard[order]]
