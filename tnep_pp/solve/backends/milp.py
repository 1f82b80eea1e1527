"""Pass a MILP to the solver that the user named, with the same limits in each."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from tnep_pp.errors import InputError, SolveError
from tnep_pp.solve.backends import highs
from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.problem import Problem, SolverResult
from tnep_pp.solve.state import SolveState

#: Each solver's names for its limit in seconds and its relative gap.
LIMIT_NAMES = {
    "scip": ("limits/time", "limits/gap"),
    "cbc": ("seconds", "ratioGap"),
    "glpk": ("tmlim", "mipgap"),
    "cplex": ("timelimit", "mip.tolerances.mipgap"),
    "xpress": ("TIMELIMIT", "MIPRELSTOP"),
    "mosek": ("MSK_DPAR_OPTIMIZER_MAX_TIME", "MSK_DPAR_MIO_TOL_REL_GAP"),
    "copt": ("TimeLimit", "RelGap"),
    "mindopt": ("MaxTime", "MIP/GapRel"),
}
_SOLVERS = ("highs", "gurobi", *LIMIT_NAMES)


def require_solver(name: str) -> None:
    if name not in _SOLVERS:
        raise InputError(f"Unknown solver {name!r}. Choose from {', '.join(_SOLVERS)}")
    if name != "highs" and name not in linopy.available_solvers:
        hint = "pip install gurobipy" if name == "gurobi" else "see linopy's documentation"
        raise InputError(f"The solver {name!r} is not installed ({hint})")


def solve_milp(call: MilpCall, state: SolveState) -> SolverResult:
    if state.remaining == 0:
        return SolverResult("stopped")
    backend = {"highs": highs.solve_milp, "gurobi": _solve_with_gurobi}.get(
        state.solver_name, _solve_with_linopy
    )
    result = backend(call, state)
    if result.status == "infeasible" and state.solver_name != "highs" and call.problem.cost.any():
        # These solvers may not tell it from an unbounded problem. Without costs, none is unbounded.
        free = replace(call.problem, cost=np.zeros_like(call.problem.cost))
        if backend(MilpCall(free, 1.0), state).x is not None:
            result = SolverResult("unbounded")
    state.nodes += result.nodes
    return result


def _solve_with_gurobi(call: MilpCall, state: SolveState) -> SolverResult:
    import gurobipy
    from gurobipy import GRB

    problem = call.problem
    options = {
        "OutputFlag": 0,
        "MIPGap": call.gap,
        "TimeLimit": state.remaining,
        "Threads": call.threads or state.threads,
        "Seed": state.seed,
        "NodeLimit": np.inf if call.node_limit is None else call.node_limit,
        "IntFeasTol": 1e-6,
        **state.solver_options,
    }
    failures: list[BaseException] = []

    def listen(model: Any, where: int) -> None:
        try:
            if where == GRB.Callback.MIPSOL:
                call.on_solution(np.array(model.cbGetSolution(x)))
            bound = model.cbGet(GRB.Callback.MIP_OBJBND) if where == GRB.Callback.MIP else -np.inf
            stop = bound > -GRB.INFINITY and call.on_bound(bound, int(model.cbGet(GRB.Callback.MIP_NODCNT)))
        except BaseException as error:
            failures.append(error)
            stop = True
        if stop or state.remaining == 0:
            model.terminate()

    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
            for name, value in options.items():
                model.setParam(name, value)
            kinds = np.where(problem.integer, "I", "C")
            x = model.addMVar(len(kinds), problem.lower, problem.upper, problem.cost, kinds)
            model.ObjCon = problem.offset
            for rows, sense, limit in _one_sided(problem):
                model.addMConstr(problem.matrix[rows], x, sense[0], limit[rows])
            if call.start is not None:
                x.setAttr("Start", call.start)
            model.optimize(listen)
            if failures:
                raise failures[0]
            return _gurobi_result(model, x)
    except gurobipy.GurobiError as error:
        raise SolveError(f"Gurobi failed: {error}") from None


def _gurobi_result(model: Any, x: Any) -> SolverResult:
    from gurobipy import GRB

    if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
        return SolverResult("infeasible")
    if model.Status == GRB.UNBOUNDED:
        return SolverResult("unbounded")
    if model.Status == GRB.NUMERIC:
        raise SolveError("Gurobi failed for numerical reasons")
    values, objective = (np.array(x.X), model.ObjVal) if model.SolCount else (None, np.inf)
    optimal = model.Status == GRB.OPTIMAL
    bound = model.ObjBound if model.IsMIP else objective if optimal else -np.inf
    return SolverResult(
        "optimal" if optimal else "stopped", values, objective, bound, nodes=int(model.NodeCount)
    )


def _one_sided(problem: Problem) -> list[tuple[np.ndarray, str, np.ndarray]]:
    equal = problem.row_lower == problem.row_upper
    sides = [
        (equal, "=", problem.row_upper),
        (~equal & np.isfinite(problem.row_upper), "<=", problem.row_upper),
        (~equal & np.isfinite(problem.row_lower), ">=", problem.row_lower),
    ]
    return [(np.flatnonzero(rows), sense, limit) for rows, sense, limit in sides if rows.any()]


def _solve_with_linopy(call: MilpCall, state: SolveState) -> SolverResult:
    problem, name = call.problem, state.solver_name
    m = _as_linopy(problem)
    time_key, gap_key = LIMIT_NAMES[name]
    options: dict[str, Any] = {gap_key: call.gap, **({"display/verblevel": 0} if name == "scip" else {})}
    seconds = state.remaining
    if np.isfinite(seconds):
        options[time_key] = int(np.ceil(seconds)) if name == "glpk" else seconds
    if name == "scip" and call.node_limit is not None:
        options["limits/nodes"] = call.node_limit
    _, condition = m.solve(name, progress=False, **{**options, **state.solver_options})
    if "infeasible" in condition:
        return SolverResult("infeasible")
    if condition == "unbounded":
        return SolverResult("unbounded")

    x = np.full(len(problem.cost), np.nan)
    for _, variable in m.variables.items():
        if m.status == "ok" and "solution" in variable.data and variable.name != "one":
            x[variable.indexes[variable.name]] = variable.solution.to_numpy()
    # linopy reports a time limit as success, even with no solution.
    found = np.isfinite(x).all() and problem.excess(x).max(initial=0) < 1e-3
    objective = problem.value(x) if found else np.inf
    optimal = found and condition == "optimal"
    bound = objective - call.gap * abs(objective) * (1 - 1e-9) if optimal else -np.inf
    if name == "scip":
        bound = m.solver_model.getDualbound() if m.solver_model.getDualbound() > -1e19 else -np.inf
        optimal = found and m.solver_model.getStatus() in ("optimal", "gaplimit")
    return SolverResult("optimal" if optimal else "stopped", x if found else None, objective, bound)


def _as_linopy(problem: Problem) -> linopy.Model:
    m = linopy.Model()
    labels = np.empty(len(problem.cost), int)
    for name, integer in (("continuous", False), ("integer", True)):
        at = pd.Index(np.flatnonzero(problem.integer == integer), name=name)
        if len(at):
            limits = (xr.DataArray(limit[at], coords=[at]) for limit in (problem.lower, problem.upper))
            labels[at] = m.add_variables(*limits, name=name, integer=integer).labels.to_numpy()

    def expression(
        dims: tuple[str, ...], coeffs: np.ndarray, variables: np.ndarray
    ) -> linopy.LinearExpression:
        return linopy.LinearExpression(xr.Dataset({"coeffs": (dims, coeffs), "vars": (dims, variables)}), m)

    lengths = np.diff(problem.matrix.indptr)
    for rows, sense, limit in _one_sided(problem):
        # linopy stores rows at one length, so those of each length go together.
        for length in np.unique(lengths[rows][lengths[rows] > 0]):
            group = rows[lengths[rows] == length]
            part, dim = problem.matrix[group], f"row{len(m.constraints)}"
            lhs = expression(
                (dim, "_term"), part.data.reshape(-1, length), labels[part.indices].reshape(-1, length)
            )
            m.add_constraints(lhs, sense, xr.DataArray(limit[group], dims=dim))
    m.add_objective(
        expression(("_term",), problem.cost, labels) + problem.offset * m.add_variables(1, 1, name="one")
    )
    return m
