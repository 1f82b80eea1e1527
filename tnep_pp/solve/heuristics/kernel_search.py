"""Sub-MIPs of the master with most devices fixed at 0. They find plans and cuts, and supply no bound."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.heuristics.cut_seeding import seed_after_master
from tnep_pp.solve.master.formulation import MasterSpec
from tnep_pp.solve.master.run import activate_incumbent, prepare_master, run_master


def directions_matter(d: Decomposition) -> bool:
    return d.direction_costs.max(initial=0) > d.tuning.directions_matter * abs(d.state.objective)


def kernel_search(d: Decomposition, spec: MasterSpec, until: float) -> None:
    """Search the support of the good solutions found so far, until that time."""
    tuning = d.tuning
    state = d.state
    for _ in range(tuning.kernel_rounds):
        for effort in (tuning.quick_kernel, tuning.far_kernel):
            before = state.objective
            activate_incumbent(d, spec)
            is_cut_off, finished = search_sites(
                d, spec, spec.active | ~d.first_stage.is_indicator, until, effort
            )
            if is_cut_off or state.objective < before - effort[0] * abs(before):
                break
            if finished:
                return
        else:
            return


def search_sites(
    d: Decomposition, spec: MasterSpec, sites: np.ndarray, until: float, effort: tuple[float, int]
) -> tuple[bool, bool]:
    """One sub-MIP over these investments. Directions are fixed as in the incumbent, to stay feasible."""
    trial = replace(spec, binary=d.needed_directions(sites)) if directions_matter(d) else spec
    return _search_among(d, trial, sites, until, effort, proving=False)


def seed_by_sub_mip(d: Decomposition, spec: MasterSpec, until: float) -> None:
    """Run branch-and-check with the incumbent's devices fixed, which finds missing rows and cuts cheaply."""
    for _ in range(d.tuning.kernel_rounds):
        if d.state.incumbent is None:
            return
        activate_incumbent(d, spec)
        spec.binary |= d.costly_directions
        built = d.state.incumbent.x[d.structure.y_columns] > d.y_problem.lower
        if not _search_among(
            d, spec, built | ~d.first_stage.is_indicator, until, (0.0, d.tuning.quick_kernel[1]), proving=True
        )[0]:
            return


def _search_among(
    d: Decomposition,
    spec: MasterSpec,
    offered: np.ndarray,
    until: float,
    effort: tuple[float, int],
    proving: bool,
) -> tuple[bool, bool]:
    """Returns whether the master's incumbent was cut off, and whether the sub-MIP was solved."""
    state = d.state
    is_indicator, (gap, nodes) = d.first_stage.is_indicator, effort
    if state.done or state.seconds > until or not is_indicator.any():
        return False, True
    checker, call = prepare_master(d, spec, max(state.accuracy, gap), proving, heuristics=False)
    master = checker.master
    idle = np.flatnonzero((master.dualised | ~offered) & d.y_problem.integer)
    sub_mip = master.problem.fixed(idle, d.y_problem.lower[idle])
    if proving:
        kept = np.flatnonzero(is_indicator & offered & d.y_problem.integer)
        sub_mip = sub_mip.fixed(kept, np.asarray(call.start)[kept])
    elif call.start is not None:
        directions = np.flatnonzero(master.binary[master.columns])
        sub_mip = sub_mip.fixed(directions, call.start[directions])
    call = replace(call, problem=sub_mip, node_limit=nodes, on_bound=lambda *_: state.seconds > until)
    result = run_master(checker, call)
    if checker.last_plan is not None:
        state.step("seed_after_master", seed_after_master, checker, until)
    return checker.is_cut_off, result.status != "stopped"
