"""HiGHS, for integer programmes and for linear ones that are solved again and again."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from tnep_pp.errors import InputError, SolveError
from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.problem import Problem, SolverResult
from tnep_pp.solve.state import SolveState

#: Steepest-edge weights cost a second to set up at that size, each time rows are added.
DEVEX = 1

_Model = highspy.HighsModelStatus
_STATUS = {
    _Model.kOptimal: "optimal",
    _Model.kModelEmpty: "optimal",
    _Model.kInfeasible: "infeasible",
    _Model.kObjectiveBound: "infeasible",
    _Model.kUnbounded: "unbounded",
    **dict.fromkeys((_Model.kTimeLimit, _Model.kIterationLimit, _Model.kSolutionLimit), "stopped"),
    **dict.fromkeys((_Model.kInterrupt, _Model.kObjectiveTarget), "stopped"),
}
_ENDED = (_Model.kOptimal, _Model.kInfeasible, _Model.kTimeLimit, _Model.kInterrupt)


def new_highs(options: dict[str, Any]) -> highspy.Highs:
    h = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if h.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS does not accept the option {name} = {value!r}")
    return h


@cache
def _is_known(option: str) -> bool:
    """Options that only tune the search come and go between releases."""
    return new_highs({}).getOptionType(option)[0] == highspy.HighsStatus.kOk


def load(h: highspy.Highs, problem: Problem) -> None:
    matrix = problem.matrix
    status = h.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        problem.offset,
        problem.cost,
        problem.lower,
        problem.upper,
        problem.row_lower,
        problem.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        problem.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolveError("HiGHS refuses the model: it holds a number that is too large or not a number")


def _status(h: highspy.Highs) -> Any:
    status = h.getModelStatus()
    if status == _Model.kUnboundedOrInfeasible:
        # It is unbounded if it has any solution at all.
        test, lp = new_highs({"threads": 1, "time_limit": h.getOptions().time_limit}), h.getLp()
        lp.col_cost_ = np.zeros(lp.num_col_)
        test.passModel(lp)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(test.run).result()
        return {_Model.kOptimal: "unbounded", _Model.kTimeLimit: "stopped"}.get(
            test.getModelStatus(), "infeasible"
        )
    if status not in _STATUS:
        raise SolveError(f"HiGHS failed: {h.modelStatusToString(status)}")
    return _STATUS[status]


def solve_milp(call: MilpCall, state: SolveState) -> SolverResult:
    options = {
        "mip_rel_gap": call.gap,
        "mip_abs_gap": 1e-9,
        "time_limit": float(state.remaining),
        "threads": call.threads or state.threads,
        "parallel": "on" if (call.threads or state.threads) > 1 else "off",
        "random_seed": state.seed,
        **({} if call.node_limit is None else {"mip_max_nodes": call.node_limit}),
        **{name: value for name, value in call.highs_options.items() if _is_known(name)},
        **(state.solver_options if state.solver_name == "highs" else {}),
    }
    h = new_highs(options)
    load(h, call.problem)
    if call.start is not None:
        # Never a partial start: HiGHS completes one by a search whose bounds reach the callback unmarked.
        start = np.where(call.problem.integer, np.round(call.start), call.start)
        h.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

    failures: list[BaseException] = []

    def on_solution(event: Any) -> None:
        try:
            call.on_solution(np.array(event.data_out.mip_solution))
        except BaseException as error:
            failures.append(error)

    def on_poll(event: Any) -> None:
        data = event.data_out
        if call.on_bound(data.mip_dual_bound, data.mip_node_count) or failures or state.remaining == 0:
            event.interrupt()

    h.cbMipImprovingSolution.subscribe(on_solution)
    h.cbMipInterrupt.subscribe(on_poll)
    # A thread of its own, because HiGHS keeps the thread count of the first solve in each.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(h.run).result()
    if failures:
        raise failures[0]

    info, status = h.getInfo(), _status(h)
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x, objective = (
        (np.array(h.getSolution().col_value), info.objective_function_value) if found else (None, np.inf)
    )
    if call.problem.integer.any():
        return SolverResult(status, x, objective, info.mip_dual_bound, nodes=max(0, info.mip_node_count))
    if status != "optimal" or x is None:
        return SolverResult(status, x, objective)
    duals = np.array(h.getSolution().row_dual)
    # Without a basis, as after an interior point with no crossover, the objective is not a bound.
    bound = objective if h.getBasis().valid else call.problem.dual_bound(duals, x)
    return SolverResult(status, x, objective, bound, duals)


class LinearSolver:
    """Solves linear programmes in turn, from the last basis whenever the matrix is the same."""

    def __init__(self, state: SolveState, perturbed: bool = True) -> None:
        self._state, self._perturbed = state, perturbed
        self._h = new_highs({"threads": 1})
        self._loaded: Problem | None = None
        self._watched = False
        self._user: object = None
        self._bases: dict[object, tuple[Any, tuple[int, int]]] = {}

    def solve(self, problem: Problem, user: object = None) -> SolverResult:
        """Where several subproblems share this solver, each `user` starts from its own last basis."""
        tuning = self._state.tuning
        h = self._h
        if user != self._user and self._loaded is not None:
            self._bases[self._user] = h.getBasis(), self._loaded.matrix.shape
        warm = self._update(problem)
        if not warm:
            self._bases.clear()
        elif user != self._user and user in self._bases:
            self._resume(*self._bases[user], problem)
        self._user = user
        # HiGHS's clock runs on from one solve to the next.
        h.setOptionValue("time_limit", h.getRunTime() + self._state.remaining)
        rows = problem.matrix.shape[0]
        large = rows > tuning.large_rows
        if large and not self._watched:
            # Only a long solve is worth the calls back into Python.
            self._watched = True
            for callback in (h.cbSimplexInterrupt, h.cbIpmInterrupt):
                callback.subscribe(partial(stop_if_over, self._state))
        h.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX if large or self._bases else -1)
        if warm and large:
            self._run("simplex", tuning.warm_pivots * rows)
        elif not large:
            is_plain = warm and not self._perturbed
            if not (is_plain and self._run("simplex", tuning.plain_pivots * rows, perturbed=False)):
                self._run("simplex")
        if (large and not warm) or h.getModelStatus() not in _ENDED:
            # Also the way out of a basis that is too far off, or too badly conditioned.
            h.clearSolver()
            self._run("ipm" if large else "simplex")
        status = _status(h)
        if status != "optimal":
            return SolverResult(status)
        solution = h.getSolution()
        x = np.array(solution.col_value)
        return SolverResult(status, x, problem.value(x), problem.value(x), np.array(solution.row_dual))

    def _run(self, solver: str, pivots: float = 2**31 - 1, perturbed: bool = True) -> bool:
        """Returns whether the solve reached a final status."""
        h = self._h
        h.setOptionValue("solver", solver)
        h.setOptionValue("simplex_iteration_limit", int(pivots))
        h.setOptionValue("dual_simplex_cost_perturbation_multiplier", float(perturbed))
        h.run()
        return h.getModelStatus() in _ENDED

    def forget_bases(self) -> None:
        self._bases.clear()

    def _resume(self, basis: Any, shape: tuple[int, int], problem: Problem) -> None:
        if not basis.valid:
            return
        if shape != problem.matrix.shape:
            rows, columns = np.subtract(problem.matrix.shape, shape)
            basis.row_status += [highspy.HighsBasisStatus.kBasic] * rows
            basis.col_status += [highspy.HighsBasisStatus.kLower] * columns
        self._h.setBasis(basis)

    def carry_over(self, problem: Problem, kept_rows: np.ndarray) -> None:
        """Start the next solve from the last basis, though entries changed and rows with slack are gone."""
        basis = self._h.getBasis()
        statuses = [status for status, kept in zip(basis.row_status, kept_rows, strict=False) if kept]
        basis.row_status = statuses + [highspy.HighsBasisStatus.kBasic] * (
            len(problem.row_lower) - len(statuses)
        )
        load(self._h, problem.relaxed())
        self._loaded = problem
        if basis.valid:
            basis.alien = True
            self._h.setBasis(basis)

    def _update(self, problem: Problem) -> bool:
        """Returns whether the last basis still applies."""
        h, old = self._h, self._loaded
        self._loaded = problem
        if old is None or not _extends(problem.matrix, old.matrix):
            load(h, problem.relaxed())
            return False
        kept, width = old.matrix.shape
        if width < len(problem.cost):
            h.addVars(len(problem.cost) - width, problem.lower[width:], problem.upper[width:])
            lower = np.append(old.lower, problem.lower[width:])
            upper = np.append(old.upper, problem.upper[width:])
            old = replace(old, lower=lower, upper=upper, cost=np.pad(old.cost, (0, len(lower) - width)))
        if kept < problem.matrix.shape[0]:
            new = problem.matrix[kept:]
            limits = problem.row_lower[kept:], problem.row_upper[kept:]
            h.addRows(
                new.shape[0],
                *limits,
                new.nnz,
                new.indptr.astype(np.int32),
                new.indices.astype(np.int32),
                new.data,
            )
        at = _differing((problem.row_lower[:kept], old.row_lower), (problem.row_upper[:kept], old.row_upper))
        h.changeRowsBounds(len(at), at, problem.row_lower[at], problem.row_upper[at])
        at = _differing((problem.lower, old.lower), (problem.upper, old.upper))
        h.changeColsBounds(len(at), at, problem.lower[at], problem.upper[at])
        at = _differing((problem.cost, old.cost))
        h.changeColsCost(len(at), at, problem.cost[at])
        return True


def stop_if_over(state: SolveState, event: Any) -> None:
    if state.remaining == 0:
        event.interrupt()


def _differing(*pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return np.flatnonzero(np.any([new != old for new, old in pairs], axis=0)).astype(np.int32)


def _extends(new: sparse.csr_array, old: sparse.csr_array) -> bool:
    """Whether `new` is `old`, perhaps with more rows below, which may have more columns."""
    return new is old or (
        new.shape[1] >= old.shape[1]
        and np.array_equal(new.indptr[: len(old.indptr)], old.indptr)
        and np.array_equal(new.indices[: old.nnz], old.indices)
        and np.array_equal(new.data[: old.nnz], old.data)
    )
