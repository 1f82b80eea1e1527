"""Choose what the master retains, and run the heuristics that make branch-and-check cheaper."""

from __future__ import annotations

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.heuristics.cut_seeding import seed_leave_one_out, seed_neighbours
from tnep_pp.solve.heuristics.kernel_search import directions_matter, kernel_search, seed_by_sub_mip
from tnep_pp.solve.heuristics.region_lns import RegionLns
from tnep_pp.solve.master.formulation import MasterSpec
from tnep_pp.solve.strategy import bound_phase
from tnep_pp.solve.strategy.root import RootResult


def set_up_master(root: RootResult) -> MasterSpec:
    d, state = root.relaxation.d, root.relaxation.d.state
    spec = MasterSpec(
        set(),
        np.zeros_like(d.annotations.direction),
        root.fractional > d.y_problem.lower + tuning.UPGRADE_FROM,
    )
    if state.done:
        return spec
    d.visited.append(root.fractional)
    d.record_duals(d.separate(root.fractional)[1])
    until = state.deadline(1 - tuning.LATE)
    small = sum(recourse.binding.sum() for recourse in d.recourses) <= tuning.SMALL_ROWS
    retain_all = small or len(d.recourses) <= tuning.FEW_BLOCKS
    hard = np.arange(len(d.recourses)) if retain_all else _hard_blocks(d, root.fractional)
    held = hard[np.cumsum([d.recourses[i].binding.sum() for i in hard]) <= tuning.RETAINED_ROWS]
    fits = 2 * len(held) >= len(hard) and not (retain_all and len(held) < len(hard))
    spec.retained = set((hard if retain_all else held if fits else held[:0]).tolist())
    if d.incumbent_y is not None:
        out_of_reach = state.goal == "bound" or (not fits and state.gap > tuning.OUT_OF_REACH)
        out_of_reach &= state.time_limit is not None
        if not (out_of_reach and d.structure.is_aggregated):
            d.evaluate(d.incumbent_y)
        if out_of_reach:
            bound_phase.raise_bound(root, spec)
            return spec
        if not small:
            bound_phase.early_gomory_cuts(d, spec)
        _take_cuts_near_best(d, spec, small, until)
    for point in root.ils.pool:
        spec.active |= point.y > d.y_problem.lower
    rows = sum(d.recourses[i].binding.sum() for i in spec.retained)
    _search_with_solver(root, spec, retain_all, rows, until)
    if directions_matter(d) and small and d.annotations.direction.sum() <= tuning.FEW_DIRECTIONS:
        # So small a problem costs less in full than the restarts that would find what it needs.
        return MasterSpec(
            spec.retained, d.annotations.direction.copy(), np.ones_like(spec.active), every_row=True
        )
    if retain_all and _is_wide(d) and d.problem.matrix.shape[0] <= tuning.KERNEL_ROWS:
        # Its tree goes far from the plans seen so far, so their duals do not tell which rows matter.
        spec.every_row = True
    if (not small or directions_matter(d)) and rows <= tuning.KERNEL_ROWS:
        seed_by_sub_mip(d, spec, until)
    return spec


def _is_wide(d: Decomposition) -> bool:
    return bool(d.state.gap > tuning.WIDE_GAP and d.first_stage.is_indicator.any())


def _take_cuts_near_best(d: Decomposition, spec: MasterSpec, small: bool, until: float) -> None:
    if not small and d.incumbent_y is not None:
        seed_neighbours(d, d.incumbent_y, until)
    projected = [i for i in range(len(d.recourses)) if i not in spec.retained]
    if projected and spec.retained and d.incumbent_y is not None:
        seed_leave_one_out(d, d.incumbent_y, projected, until)


def _search_with_solver(
    root: RootResult, spec: MasterSpec, retain_all: bool, rows: int, until: float
) -> None:
    """Kernel search and then region LNS, where the master is small or the gap is wide."""
    d = root.relaxation.d
    is_wide = _is_wide(d)
    if rows <= tuning.KERNEL_ROWS or is_wide:
        root.ils.regions = RegionLns(d, spec) if d.first_stage.is_indicator.any() and spec.retained else None
        if retain_all or is_wide or not spec.retained:
            kernel_search(d, spec, until)
    if is_wide and (d.first_stage.is_indicator & d.y_problem.integer).sum() > tuning.REGION_SIZE:
        root.ils.search_regions(until)


def _hard_blocks(d: Decomposition, fractional: np.ndarray) -> np.ndarray:
    """The blocks whose cost the cuts approximate badly, the worst first."""
    y = fractional if d.incumbent_y is None else d.incumbent_y
    excess = np.array([recourse.lower_estimate(y) - recourse.lower_bound for recourse in d.recourses])
    miss = tuning.MISS * abs(d.lower_estimate(y))
    misses = np.array([np.mean(np.array(recourse.violations or [0]) > miss) for recourse in d.recourses])
    is_expensive = excess > tuning.EXPENSIVE_BLOCK * excess.sum()
    is_hard = (misses > tuning.OFTEN) | ((misses > tuning.OFTEN / 2) & is_expensive)
    order = np.argsort(-misses, kind="stable")
    return order[is_hard[order]]
