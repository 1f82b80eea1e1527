"""All five formulations on random grids with parallel circuits and negative reactances."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import tnep_pp
from tests import grids, oracle, pyomo_models
from tests.grids import SETTINGS

#: Range of the TCSCs, by seed. Above +100 %, the paper's siting rows cut off valid set-points.
RANGES = {0: (-0.8, 0.2), 3: (-0.5, 0.5), 6: (-0.3, 2.5), 8: (0.0, 4.0), 5: (-0.6, 0.0)}
WITH_TCSCS = ["fbsm", "fbsmi", "facets", "corridor"]


@cache
def part(seed):
    n = grids.island(seed)
    n.lines[["tcsc_dx_min", "tcsc_dx_max"]] = RANGES[seed]
    return n


@cache
def enumerated(seed):
    return oracle.solve(part(seed), SETTINGS)


@cache
def solved(formulation):
    n = grids.join({seed: part(seed) for seed in RANGES})
    return n, tnep_pp.optimize(n, replace(SETTINGS, formulation=formulation), method="direct", mip_gap=0)


def lp_bound(formulation):
    view = solved(formulation)[0].model.matrices
    rows = np.where(view.sense == "<", -np.inf, view.b), np.where(view.sense == ">", np.inf, view.b)
    return milp(view.c, constraints=LinearConstraint(view.A, *rows), bounds=Bounds(view.lb, view.ub)).fun


@pytest.mark.slow
@pytest.mark.parametrize("formulation", WITH_TCSCS)
@pytest.mark.parametrize("seed", RANGES)
def test_the_optimum_matches_enumeration(seed, formulation):
    assert sum("tcsc" in enumerated(other).kinds() for other in RANGES) >= 3
    assert grids.island_cost(*solved(formulation), seed) == pytest.approx(enumerated(seed).objective)


@pytest.mark.parametrize("formulation", ["tnep", "fbsm", "fbsmi", "facets"])
def test_the_optimum_and_the_relaxation_match_the_papers_model(formulation):
    n, plan = solved(formulation)
    assert plan.objective == pytest.approx(sum(pyomo_models.solve(part(s), plan.settings) for s in RANGES))
    assert lp_bound(formulation) == pytest.approx(pyomo_models.solve(n, plan.settings, relaxed=True))


def test_each_relaxation_is_at_least_as_tight_as_the_one_before():
    fbsm, fbsmi, facets, corridor = map(lp_bound, WITH_TCSCS)
    assert fbsm - 1e-6 <= fbsmi < facets < corridor <= solved("corridor")[1].objective


def test_tnep_builds_no_tcsc():
    assert solved("tnep")[1].tcscs.empty


@pytest.mark.parametrize("formulation", ["fbsm", "fbsmi"])
def test_the_printed_big_m_cuts_off_plans_with_no_device_at_all(formulation):
    n = part(0).copy()
    n.lines["tcsc_allowed"] = 1.0
    too_dear = replace(SETTINGS, formulation=formulation, tcsc_cost_per_mva=1e6)
    upgrades_only = oracle.solve(n, replace(SETTINGS, formulation="tnep")).objective
    assert pyomo_models.solve(n, too_dear) == pytest.approx(upgrades_only)
    assert pyomo_models.solve(n, too_dear, printed_big_m=True) > 1.05 * upgrades_only
