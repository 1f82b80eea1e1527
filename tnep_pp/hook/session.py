"""What happens when PyPSA solves a model that `facts_extension` has extended."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import linopy
import pypsa
from linopy.constants import Result, Status

from converters.pypsa import internals
from tnep_pp import network
from tnep_pp.errors import InfeasibleError, SolveError, TimeLimitError, UnboundedError, VerificationError
from tnep_pp.extension import clear_results, lend_impedance
from tnep_pp.extension.results import has_solution
from tnep_pp.hook import plain
from tnep_pp.hook.options import Options, read_options
from tnep_pp.hook.solver_log import solver_log
from tnep_pp.network import support
from tnep_pp.network.options import Losses, model_options
from tnep_pp.planning import last_plan, steps
from tnep_pp.planning.claim import Claim
from tnep_pp.planning.job import Job
from tnep_pp.planning.model.building import Draft
from tnep_pp.planning.model.matrix import nonlinear_feature
from tnep_pp.security.everything import add_all_states
from tnep_pp.solve.backends.milp import require_solver

logger = logging.getLogger(__name__)

_CONDITIONS = {
    **{"optimal": "optimal", "time_limit": "time_limit"},
    **{"interrupted": "user_interrupt", "unproven": "suboptimal"},
}
_FAILURES = {InfeasibleError: "infeasible", UnboundedError: "unbounded", TimeLimitError: "time_limit"}
#: After a time limit, the solve for prices may still take this share of it, or these seconds.
_PRICING_SHARE, _PRICING_SECONDS = 0.1, 2.0


class Session:
    def __init__(self, draft: Draft, accelerate: bool, losses: Losses) -> None:
        self._draft, self._accelerate, self._grid = draft, accelerate, draft.grid
        self._settings = draft.grid.candidates.settings
        self._lacks_outages = bool(self._settings.contingencies)
        n = draft.grid.n
        self._model_options = model_options(
            losses,
            internals.linearises_commitment(n),
            internals.models_periods(n),
        )
        #: Whether the network holds the results of the last solve, so that PyPSA has nothing left to store.
        self.is_stored = False
        #: Ctrl-C ended one of a series of solves, so it must end the series too.
        self.stops_driver = False
        self._solve_plain: Callable[[], Any] = lambda: None

    def complete_model(self) -> None:
        """Add the limits after every outage, which the accelerated solve adds only as they are broken."""
        if self._lacks_outages:
            add_all_states(self._grid)
            self._lacks_outages = False
            if len(self._grid.m.integers) or len(self._grid.m.binaries):
                self._draft.tangents.linearise()

    def complete_unsolved_model(self) -> None:
        """A solved one is copied as the record of its solution."""
        if self._grid.m.status != "ok":
            self.complete_model()

    def solve_plain_for_diagnosis(self) -> None:
        """linopy asks the solver's own model for the constraints that conflict."""
        if self._grid.m.solver is None and self._grid.m.termination_condition == "infeasible":
            self.complete_model()
            self._solve_plain()

    def prepare_for_pypsa(self) -> None:
        """For its own steps to store a solution."""
        clear_results(self._grid)
        lend_impedance(self._grid)

    def solve(
        self, arguments: dict[str, Any], solver_options: dict[str, Any], solve_plain: Callable[[], Any]
    ) -> tuple[str, str]:
        n, m, options = self._grid.n, self._grid.m, read_options(arguments, solver_options)
        self.is_stored, self.stops_driver, self._solve_plain = False, False, solve_plain
        job = Job(n, self._settings, self._grid.snapshots, "auto", options.state)
        job = replace(job, model_options=self._model_options)
        last_plan.forget(m)
        if (reason := self._reason_for_plain(options) or self._accelerated(job, options)) is None:
            return m.status, m.termination_condition

        _say_once(n, f"facts_extension leaves the plain model to the solver, since {reason}")
        self.complete_model()
        solve_plain()
        if m.status == "ok" and not has_solution(m):
            m.status = "warning"
        if m.status == "ok":
            price = partial(_solve_for_prices, options, arguments, solver_options)
            self._finish(replace(job, method="direct"), plain.claim(self._draft, job.state, price))
        return m.status, m.termination_condition

    def _reason_for_plain(self, options: Options) -> str | None:
        m, solver = self._grid.m, options.state.solver_name
        if not self._accelerate:
            return "accelerate is False"
        if self._settings.contingencies and not self._lacks_outages:
            return "the model has been exported, and so holds every outage"
        if solver != "highs" and not (solver == "gurobi" and self._settings.contingencies):
            return f"the solver is {solver}, and not HiGHS"
        if options.needs_plain is not None:
            return f"only that can honour the option {options.needs_plain}"
        if m.is_quadratic and not (len(m.integers) or len(m.binaries) or self._settings.contingencies):
            return "it has quadratic costs and no integers, so the solver's own prices are exact"
        if self._draft.tangents.can_linearise():
            self._draft.tangents.linearise()
        feature = nonlinear_feature(m)
        return feature and f"the accelerated solve does not support {feature}"

    def _accelerated(self, job: Job, options: Options) -> str | None:
        """Returns why it failed, if the solver's own solve may still succeed."""
        m = self._grid.m
        require_solver(job.state.solver_name)
        support.check_model(job.n)
        m.reset_solution()
        m.solver = None
        with solver_log(options) as log:
            try:
                claim = steps.solve(replace(job, progress=log), self._draft)
            except SolveError as error:
                if type(error) not in _FAILURES:
                    return f"the accelerated solve failed: {error}"
                logger.warning("%s", error)
                log.say(str(error))
                m.assign_result(Result(Status.process("warning", _FAILURES[type(error)])))
                return None
            status = self._finish(job, claim)
            m.termination_condition = _CONDITIONS[status]
            log.end(job.state.seconds, claim.cost, min(claim.bound, claim.cost))
            log.say(
                f"Status: {status}, {'checked against' if self.is_stored else 'fails the check of'} physics"
            )
        self.stops_driver = status == "interrupted" and internals.driver(job.n) is not None
        return None

    def _finish(self, job: Job, claim: Claim) -> str:
        """A hook may change the physics on purpose, so a solution that fails the check is still stored."""
        try:
            with network.restored_on_failure(job.n):
                plan = steps.finish(job, self._draft, claim)
        except VerificationError as error:
            logger.error("%s. PyPSA stores the solution as it is, and there is no plan", error)
            last_plan.remember(job.n, error)
            self.prepare_for_pypsa()
            return claim.status
        last_plan.remember(job.n, plan, in_files=True)
        self.is_stored = True
        return plan.status


def _solve_for_prices(
    options: Options, arguments: dict[str, Any], solver_options: dict[str, Any], fixed: linopy.Model
) -> None:
    """By the user's solver and options, which suit the model best, and without overwriting their files."""
    state, name = options.state, options.time_limit_name
    kept = {key: value for key, value in arguments.items() if not key.endswith("_fn")}
    if state.solver_name == "scip":
        # Its presolve loses the duals.
        kept, solver_options, name = {"solver_name": "highs"}, {"output_flag": False}, "time_limit"
    if name and state.time_limit is not None:
        seconds = max(state.remaining, _PRICING_SHARE * state.time_limit, _PRICING_SECONDS)
        solver_options = solver_options | {name: int(seconds)}
    fixed.solve(**kept, **solver_options)


def _say_once(n: pypsa.Network, text: str) -> None:
    """Once for each network, since a rolling horizon solves many models."""
    said = vars(n.optimize).setdefault("_tnep_pp_said", set())
    if text not in said:
        said.add(text)
        logger.warning("%s", text)
