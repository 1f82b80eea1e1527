"""Search the master with most devices ruled out. These searches find plans and cuts, and supply no bound."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tnep_pp.solve import rounds
from tnep_pp.solve.decomposition import Decomposition
from tnep_pp.solve.master import Detail

_ROUNDS = 4
#: Signs matter once they have added this share to the cost of a plan.
_SIGNS_MATTER = 2e-3


@dataclass(frozen=True)
class _Effort:
    gap: float
    nodes: int = 400
    heuristics: bool = False


_QUICK = _Effort(5e-4)
#: For when that runs out of nodes. It seeks only much better plans, which prunes the tree.
_FAR = _Effort(4e-3, 1000)


def signs_matter(d: Decomposition) -> bool:
    return d.sign_costs.max(initial=0) > _SIGNS_MATTER * abs(d.search.objective)


def search_core(d: Decomposition, detail: Detail, reserve: float, heuristics: bool = False) -> None:
    """Look for plans with no devices but those used so far, and leave `reserve` seconds."""
    search = d.search
    for _ in range(_ROUNDS):
        for effort in (replace(_QUICK, heuristics=heuristics), _FAR):
            before = search.objective
            rounds.wake_best(d, detail)
            # With their signs fixed to the best plan's flows, the core's plans obey physics.
            trial = replace(detail, binary=d.needed_signs(detail.awake)) if signs_matter(d) else detail
            misled, finished = _search_among(d, trial, detail.awake, reserve, effort, proving=False)
            if misled or search.objective < before - effort.gap * abs(before):
                break
            if finished:
                return
        else:
            return


def rehearse(d: Decomposition, detail: Detail, reserve: float) -> None:
    """Try the proof with the best plan's devices fixed, where finding what the master lacks is cheap."""
    for _ in range(_ROUNDS):
        if d.search.best is None:
            return
        rounds.wake_best(d, detail)
        detail.binary |= d.suspects
        built = d.search.best.x[d.parts.shared] > d.plans.lower
        if not _search_among(d, detail, built, reserve, _Effort(0.0), proving=True)[0]:
            return


def _search_among(
    d: Decomposition, detail: Detail, devices: np.ndarray, reserve: float, effort: _Effort, proving: bool
) -> tuple[bool, bool]:
    """Returns whether the master was misled, and whether more nodes would be of no use."""
    search = d.search
    switched = sum(abs(b.link[np.flatnonzero(d.switches(b))]).sum(axis=0) for b in d.parts.blocks) > 0
    if search.over or search.remaining < reserve or not np.any(switched):
        return False, True
    audit, task = rounds.prepare(d, detail, max(search.accuracy, effort.gap), proving, effort.heuristics)
    master = audit.master
    idle = np.flatnonzero((master.asleep | (switched & ~devices)) & d.plans.integer)
    core = master.problem.fixed(idle, d.plans.lower[idle])
    if proving:
        kept = np.flatnonzero(switched & devices & d.plans.integer)
        core = core.fixed(kept, np.asarray(task.start)[kept])
    elif task.start is not None:
        signs = np.flatnonzero(master.binary[master.columns])
        core = core.fixed(signs, task.start[signs])
    task = replace(
        task, problem=core, node_limit=effort.nodes, on_bound=lambda *_: search.remaining < reserve
    )
    outcome = rounds.run(audit, task)
    rounds.search_nearby(audit, reserve)
    return audit.misled, outcome.status != "stopped"
