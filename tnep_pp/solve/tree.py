"""Close the gap: solve the master, test its plans on the whole problem, and add what it lacked."""

from __future__ import annotations

import itertools
import logging
import os
from dataclasses import replace

import numpy as np

from tnep_pp.solve import direct, neighbourhood
from tnep_pp.solve.decomposition import Decomposition
from tnep_pp.solve.master import Detail, Master
from tnep_pp.solve.problem import Outcome, Problem
from tnep_pp.solve.solvers import solve_milp
from tnep_pp.solve.task import Task

logger = logging.getLogger(__name__)

_BROKEN = 1e-5
_TRIES = 40
#: The solver's share of the gap. The rest is room for the master's own error.
_SOLVER_GAP = 0.7
#: The last share of a time limit belongs to one tree.
_LATE = 0.65
#: The most rows that explicit blocks may add for the sake of speed.
EXPLICIT_ROWS = 8000
_SIGNS_MATTER = 2e-3
_CORE_ROUNDS, _CORE_NODES, _CORE_GAP = 4, int(os.environ.get("CN", 400)), 5e-4
#: With a good plan in hand, HiGHS's time is best spent on the tree.
_WITH_A_START = {
    "mip_pscost_minreliable": 1,
    "mip_find_analytic_centre": False,
    "mip_heuristic_effort": 0.0,
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
    },
    **eval(os.environ.get("OPT", "{}")),
}


def search_core(d: Decomposition, detail: Detail) -> None:
    """Look for plans with no devices but those used so far. This heuristic supplies no bound."""
    search = d.search
    for _ in range(_CORE_ROUNDS):
        before, trial = search.objective, detail
        if search.best is not None:
            detail.awake |= search.best.x[d.parts.shared] > d.plans.lower
        if d.sign_costs.max(initial=0) > _SIGNS_MATTER * abs(before):
            # With every sign fixed, the core's plans obey physics.
            x = np.zeros(len(d.problem.cost))
            x[d.parts.shared] = detail.awake
            trial = replace(detail, binary=d.roles.needed_signs(x))
        attempt = _Attempt(d, trial, haste=0.0, core=True)
        if search.over or search.remaining < attempt.reserve:
            return
        attempt.run()
        attempt.search_nearby()
        if not attempt.misled and search.objective > before - _CORE_GAP * abs(before):
            return


def close_gap(d: Decomposition, detail: Detail) -> None:
    search = d.search
    for number in itertools.count():
        if search.over:
            return
        haste = max(1.0, float(os.environ.get("HASTE", 20)) / (1 + number / 2)) if detail.explicit else 1.0
        if d.sign_costs.max(initial=0) > _SIGNS_MATTER * abs(search.objective) and "NOSUS" not in os.environ:
            detail.binary |= d.suspects
        attempt = _Attempt(d, detail, haste)
        outcome = attempt.run()
        if search.over:
            return
        if search.best is None and outcome.status == "infeasible":
            direct.raise_if_unsolvable(outcome)
        if outcome.status in ("infeasible", "unbounded") or not attempt.tightened:
            break
        if not detail.every_row:
            attempt.search_nearby()
    # Only tolerances or an unbounded relaxation lead here.
    logger.debug("Falling back on the direct solve")
    direct.solve(d.problem, d.roles, search, None)


class _Attempt:
    """One run of the integer solver on one master."""

    def __init__(self, d: Decomposition, detail: Detail, haste: float, core: bool = False) -> None:
        if d.search.best is not None:
            detail.awake |= d.search.best.x[d.parts.shared] > d.plans.lower
        self.d, self.detail, self.master = d, detail, Master(d, detail)
        self.haste, self.core = haste, core
        self.reserve = _LATE * (d.search.time_limit or 0)
        self.tightened = False
        self.last_plan: np.ndarray | None = None
        #: The master's cost for its best plan.
        self.claimed = np.inf

    @property
    def misled(self) -> bool:
        return self.tightened and self.claimed < self.d.search.target

    def run(self) -> Outcome:
        d, search, master = self.d, self.d.search, self.master
        task = Task(
            master.problem,
            _SOLVER_GAP * search.mip_gap,
            None if search.best is None else master.start(search.best.x),
            on_solution=self.examine,
            on_bound=self.may_stop,
            highs_options={} if self.detail.every_row or search.best is None else _WITH_A_START,
        )
        if self.core:
            task = replace(
                task, problem=self._core(task.start), gap=max(task.gap, _CORE_GAP), node_limit=_CORE_NODES
            )
        outcome = solve_milp(task, search)
        if outcome.x is not None:
            self.examine(outcome.x)
        if outcome.status in ("optimal", "stopped") and not self.core:
            search.raise_bound(outcome.bound)
        logger.debug(
            "%s %s, blocks %s, %d awake, %d binary signs: %s, bound %.8g, claimed %.8g, best %.8g, %d nodes, at %.1f s",
            *(
                "Core" if self.core else "Master",
                master.problem.matrix.shape,
                master.explicit,
                (~master.asleep).sum(),
                master.binary[master.columns].sum(),
                outcome.status,
            ),
            *(outcome.bound, self.claimed, search.objective, outcome.nodes, search.seconds),
        )
        return outcome

    def _core(self, start: np.ndarray | None) -> Problem:
        """The master with no devices but those used so far, and its binary signs as in the best plan."""
        d, master = self.d, self.master
        switched = sum(abs(b.link[np.flatnonzero(d.switches(b))]).sum(axis=0) for b in d.parts.blocks) > 0
        idle = np.flatnonzero((master.asleep | (switched & ~self.detail.awake)) & d.plans.integer)
        core = master.problem.fixed(idle, d.plans.lower[idle])
        signs = np.flatnonzero(master.binary[master.columns])
        return core if start is None else core.fixed(signs, start[signs])

    def search_nearby(self) -> None:
        used = neighbourhood.improve(self.d, _TRIES, reserve=self.reserve * self.core)
        if self.last_plan is not None and self.misled:
            used += neighbourhood.improve(
                self.d, _TRIES, around=self.last_plan, reserve=self.reserve * self.core
            )
        logger.debug(
            "Local search: %.8g after %d tries at %.1f s",
            self.d.search.objective,
            used,
            self.d.search.seconds,
        )

    def may_stop(self, bound: float) -> bool:
        """Stop once the master's own error is a fair part of the gap that is left: it can prove no more."""
        search = self.d.search
        if self.core:
            return search.remaining < self.reserve
        search.raise_bound(bound)
        if search.remaining < self.reserve:
            # Too late to grow a new tree: this one's bound is worth more.
            return search.proven
        return search.proven or (
            self.misled and self.claimed - bound < self.haste * (search.objective - self.claimed)
        )

    def examine(self, solution: np.ndarray) -> None:
        d, master = self.d, self.master
        claimed = master.problem.value(solution)
        if claimed >= self.claimed:
            return
        self.claimed = claimed
        if claimed >= d.search.objective - d.tolerance(claimed):
            return
        x = master.whole(solution)
        self.last_plan = y = d.completed(x[d.parts.shared])
        self.tightened |= self._wake(x)
        if y is not None:
            hint = np.where(~d.roles.sign | master.binary, x, np.nan)
            relaxed = d.try_plan(y, hint)
            if claimed < d.search.objective - d.tolerance(claimed):
                self.tightened |= self._note_misses(relaxed, solution[len(master.columns) :])
                if d.plans.value(y) + sum(outcome.bound for outcome in relaxed) < d.search.target:
                    self.tightened |= self._require_signs(x, y, relaxed)

    def _wake(self, x: np.ndarray) -> bool:
        """Wake the sleeping investments that this solution builds, or uses without building."""
        d, master = self.d, self.master
        priced = d.problem.part(master.priced_rows, slice(None))
        broken = np.flatnonzero(priced.excess(x) > _BROKEN)
        used = abs(priced.matrix[broken][:, d.parts.shared]).sum(axis=0) + np.abs(x[d.parts.shared]) > _BROKEN
        self.detail.awake |= master.asleep & used
        if (master.asleep & used).any():
            logger.debug("  woke %s", np.flatnonzero(master.asleep & used))
        return bool((master.asleep & used).any())

    def _note_misses(self, relaxed: list[Outcome], estimates: np.ndarray) -> bool:
        """Whether trying the plan gave rows or cuts that the master lacked. Repeated misses make a block explicit."""
        d, detail, master = self.d, self.detail, self.master
        found = any(np.delete(d.recourses[i].binding, rows).any() for i, rows in master.rows.items())
        why = {}
        for i, estimate in zip(master.implicit, estimates, strict=True):
            found |= relaxed[i].bound > estimate + 3 * d.tolerance(self.claimed)
            if relaxed[i].bound > estimate + d.search.objective - d.search.target:
                why[i] = round(relaxed[i].bound - estimate)
                detail.misses.setdefault(i, set()).add(id(self))
        logger.debug(
            "  false %.8g %s %s",
            self.claimed,
            sum(np.delete(d.recourses[i].binding, rows).sum() for i, rows in master.rows.items()),
            why if len(why) < 9 else sum(why.values()),
        )
        return found

    def _require_signs(self, x: np.ndarray, y: np.ndarray, relaxed: list[Outcome]) -> bool:
        """The plan is cheap only with relaxed signs. Make binary those that are wrong where it costs."""
        d, detail = self.d, self.detail
        errors = d.sign_errors(y, relaxed)
        logger.debug(
            "  signs %.8g %s", self.claimed, {i: float(np.round(e)) for i, e in enumerate(errors) if e > 1}
        )
        order = np.argsort(-errors, kind="stable")
        # The smallest errors may stay, as long as together they fit in the gap.
        matter = order[np.cumsum(errors[order][::-1])[::-1] > (d.search.objective - d.search.target) / 2]
        needed, changed = d.roles.needed_signs(np.nan_to_num(x)), False
        for i in matter:
            block = d.parts.blocks[i]
            if i not in self.master.explicit:
                continue
            signs = block.columns[needed[block.columns]]
            changed |= bool((~self.master.binary[signs]).any())
            detail.binary[signs] = True
        if not changed and not self.core:
            for i in [i for i in matter if i not in self.master.explicit][:1]:
                detail.explicit.add(int(i))
                detail.binary[d.parts.blocks[i].columns] = needed[d.parts.blocks[i].columns]
                changed = True
        return changed
