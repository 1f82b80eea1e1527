"""Every cut, fixing and bound is tested, as it is made, against the optimum of the full model."""

from dataclasses import replace

import numpy as np
import pytest

from tests import grids
from tests.grids import SETTINGS
from tests.marks import thorough
from tests.solve.strategy.test_auto import GAP
from tnep_pp.planning import solving
from tnep_pp.planning.model import building
from tnep_pp.planning.model.matrix import ModelMatrix
from tnep_pp.planning.secure import strategy
from tnep_pp.security.everything import add_all_states
from tnep_pp.solve.backends import highs
from tnep_pp.solve.backends.call import MilpCall
from tnep_pp.solve.debug_solution import CutOffError, DebugSolution
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.subproblems import fixed_plan
from tnep_pp.solve.tuning import Tuning, using


def sized(n):
    n.add("Generator", "peaker", bus="b3", p_nom_extendable=True, capital_cost=900, marginal_cost=70)


def modular(n):
    n.add(
        "Generator", "blocks", bus="b1", p_nom_extendable=True, p_nom_mod=20, p_nom_max=100, capital_cost=90
    )


def circuit(n):
    n.add("Line", "new", bus0="b1", bus1="b3", x=15.0, s_nom=60, build_cost=900.0, tcsc_allowed=0.0)


def sssc(n):
    n.lines["sssc_allowed"] = 1.0 * (np.arange(len(n.lines)) < 2)


def storage(n):
    n.add("StorageUnit", "pumped", bus="b1", p_nom=30, max_hours=3, cyclic_state_of_charge=True)


def periods(n):
    grids.over_periods(n, growth=(0.8, 1.2), weights=(2.0, 1.0))


def checked(n, settings, start=False, time_limit=None):
    """Solve in the checking mode, and return how often each kind of check was made."""
    built = building.build(n, n.snapshots, settings, None, {"multi_investment_periods": n.has_periods})
    problem = full = built.matrix.problem
    if settings.contingencies:
        other = building.build(n, n.snapshots, settings, None, {"multi_investment_periods": n.has_periods})
        add_all_states(other.grid)
        full = ModelMatrix(other.grid.m, []).problem
    x = highs.solve_milp(MilpCall(full, GAP), SolveState()).x[: len(problem.cost)]
    state = SolveState(mip_gap=1e-4, time_limit=time_limit, threads=2, debug=DebugSolution(problem, x))
    guess = (
        np.where(problem.integer & built.matrix.annotations.first_stage, problem.lower, np.nan)
        if start
        else None
    )
    if settings.contingencies:
        status = strategy.solve_secure(built, state, "auto", guess, None).status
    else:
        status = solving.solve(built.matrix, state, "auto", guess)[0]
    assert (status, state.objective) == ("optimal", pytest.approx(problem.value(x), rel=1.1e-4))
    return state.debug.checks


def study(seed, *features, snapshots=6, tcscs=2):
    n = grids.random_grid(seed, buses=7, snapshots=snapshots, tcscs=tcscs, upgrades=4)
    for add in features:
        add(n)
    return n


SECURE = {"contingencies": "all", "emergency_rating": 1.5}
#: Features, settings, and whether the solve starts from the plan that builds nothing.
STUDIES = {
    "sized": ((sized, circuit, sssc), {}, False),
    "modular": ((modular, circuit), {}, False),
    "start": ((circuit, sssc), {}, True),
    "storage": ((storage, circuit), {}, False),
    "rescaled": ((circuit, sssc), {"imbalance_cost": 1e9}, False),
    "periods": ((circuit, periods), {}, True),
    **{name: ((sized,), {"formulation": name}, False) for name in ("facets", "fbsmi", "fbsm")},
    "tnep": ((sized, circuit), {"formulation": "tnep"}, True),
    "secure": ((circuit,), {**SECURE, "formulation": "tnep"}, False),
    "secure devices": ((sized,), SECURE, True),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *thorough(*range(1, 8))])
@pytest.mark.parametrize("name", STUDIES)
def test_nothing_cuts_off_the_optimum(name, seed, take):
    features, settings, start = STUDIES[name]
    is_hard = "contingencies" in settings or periods in features or name.startswith("f")
    take(("mixed", "cuts")[(seed + list(STUDIES).index(name)) % 2])
    n = study(seed, *features, **({"snapshots": 4, "tcscs": 1} if is_hard else {}))
    checks = checked(n, replace(SETTINGS, **settings), start)
    assert checks["Benders cut"] > 10 and all(
        checks[kind] for kind in ("bound", "subproblem bound", "pricing cut")
    )
    assert bool(checks["limit after an outage"]) == ("contingencies" in settings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *thorough(1, 2, 3)])
@pytest.mark.parametrize("features", [(modular, circuit), (sized, storage, sssc)])
def test_the_root_in_extensive_form(features, seed, take):
    take("retained")
    checks = checked(study(seed, *features, snapshots=3), SETTINGS, start=True)
    assert checks["pricing cut"] and checks["Benders cut"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *thorough(1, 2)])
def test_with_the_solves_own_size_limits(seed):
    checks = checked(study(seed, sized, circuit, sssc, snapshots=12), SETTINGS)
    assert checks["Benders cut"] > 100 and checks["master"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *thorough(1, 2)])
def test_the_best_bound_tree_and_its_cuts(seed, take):
    take("mixed", retained_rows=0, often=-1, out_of_reach=0)
    checks = checked(study(seed, circuit, snapshots=4), SETTINGS, time_limit=1e6)
    assert checks["presolve"] and checks["Gomory cut"]


@pytest.mark.slow
def test_the_linear_bound_on_secure_plans_with_devices(caplog):
    caplog.set_level("DEBUG", "tnep_pp.planning.secure.lp_bound")
    with using(Tuning(sites_at_once=1)):
        checked(study(1, snapshots=2, tcscs=3), replace(SETTINGS, **SECURE))
    assert "bound" in caplog.text and "-inf" not in caplog.text


def test_it_catches_cuts_from_rows_that_lost_their_duals(monkeypatch):
    """With the columns of blocks pinned by bounds, and their cost taken for the dual bound."""
    pin = fixed_plan.propagate
    monkeypatch.setattr(
        fixed_plan, "propagate", lambda problem, first_stage: pin(problem, np.ones_like(first_stage))
    )
    monkeypatch.setattr(Problem, "dual_bound", lambda problem, duals, x: problem.value(x))
    with pytest.raises(CutOffError, match="Benders cut"):
        checked(study(0, sized, circuit, sssc, snapshots=12), SETTINGS)


@pytest.mark.parametrize("seed", range(5))
def test_any_duals_give_a_bound_and_the_best_give_the_optimum(seed):
    from tests.solve.branch_and_cut.test_best_bound import mixed

    problem, rng = mixed(seed).relaxed(), np.random.default_rng(seed)
    best = highs.LinearSolver(SolveState()).solve(problem)
    assert problem.dual_bound(best.duals, best.x) == pytest.approx(best.objective)
    boxed = replace(problem, lower=np.maximum(problem.lower, -50), upper=np.minimum(problem.upper, 50))
    for size in (1e-4, 1e-2, 1):
        duals = best.duals + size * rng.normal(size=len(best.duals))
        assert problem.dual_bound(duals, best.x) <= best.objective
        assert -np.inf < boxed.dual_bound(duals, best.x) <= best.objective
