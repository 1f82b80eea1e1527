"""Search the master with most devices ruled out. These searches find plans and cuts, and supply no bound."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.benders.decomposition import Decomposition
from tnep_pp.solve.heuristics.cut_seeding import search_nearby
from tnep_pp.solve.master import run as rounds
from tnep_pp.solve.master.formulation import Detail


def signs_matter(d: Decomposition) -> bool:
    return d.sign_costs.max(initial=0) > tuning.SIGNS_MATTER * abs(d.search.objective)


def search_core(d: Decomposition, detail: Detail, until: float) -> None:
    """Look for plans with no devices but those used so far, until that many seconds."""
    search = d.search
    for _ in range(tuning.CORE_ROUNDS):
        for effort in (tuning.QUICK_CORE, tuning.FAR_CORE):
            before = search.objective
            rounds.wake_best(d, detail)
            misled, finished = search_sites(d, detail, detail.awake | ~d.space.switched, until, effort)
            if misled or search.objective < before - effort[0] * abs(before):
                break
            if finished:
                return
        else:
            return


def search_sites(
    d: Decomposition, detail: Detail, sites: np.ndarray, until: float, effort: tuple[float, int]
) -> tuple[bool, bool]:
    """One search among these investments. Signs fixed to the best plan's flows keep its plans physical."""
    trial = replace(detail, binary=d.needed_signs(sites)) if signs_matter(d) else detail
    return _search_among(d, trial, sites, until, effort, proving=False)


def rehearse(d: Decomposition, detail: Detail, until: float) -> None:
    """Try the proof with the best plan's devices fixed, where finding what the master lacks is cheap."""
    for _ in range(tuning.CORE_ROUNDS):
        if d.search.best is None:
            return
        rounds.wake_best(d, detail)
        detail.binary |= d.suspects
        built = d.search.best.x[d.parts.shared] > d.plans.lower
        if not _search_among(
            d, detail, built | ~d.space.switched, until, (0.0, tuning.QUICK_CORE[1]), proving=True
        )[0]:
            return


def _search_among(
    d: Decomposition,
    detail: Detail,
    offered: np.ndarray,
    until: float,
    effort: tuple[float, int],
    proving: bool,
) -> tuple[bool, bool]:
    """Returns whether the master was misled, and whether more nodes would be of no use."""
    search = d.search
    switched, (gap, nodes) = d.space.switched, effort
    if search.over or search.seconds > until or not switched.any():
        return False, True
    audit, task = rounds.prepare(d, detail, max(search.accuracy, gap), proving, heuristics=False)
    master = audit.master
    idle = np.flatnonzero((master.asleep | ~offered) & d.plans.integer)
    core = master.problem.fixed(idle, d.plans.lower[idle])
    if proving:
        kept = np.flatnonzero(switched & offered & d.plans.integer)
        core = core.fixed(kept, np.asarray(task.start)[kept])
    elif task.start is not None:
        signs = np.flatnonzero(master.binary[master.columns])
        core = core.fixed(signs, task.start[signs])
    task = replace(task, problem=core, node_limit=nodes, on_bound=lambda *_: search.seconds > until)
    outcome = rounds.run(audit, task)
    if audit.last_plan is not None:
        search_nearby(audit, until)
    return audit.misled, outcome.status != "stopped"
