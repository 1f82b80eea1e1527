"""A risk preference (CVaR), and linearised unit commitment."""

from dataclasses import replace

import pytest
from pytest import approx

import tnep_pp
from tests import grids, period_oracle
from tests.grids import NOTHING, SETTINGS


def risky(n, omega=0.6):
    n.set_scenarios({"calm": 0.6, "busy": 0.3, "storm": 0.1})
    for scenario, growth in (("busy", 1.2), ("storm", 1.7)):
        n.loads_t.p_set[scenario] *= growth
    n.set_risk_preference(alpha=0.75, omega=omega)
    return n


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "method", "omega", "losses"),
    [(0, "auto", 0.6, 0), (1, "direct", 1.0, 2), (2, "hook", 0.3, 0)],
)
def test_imbalance_counts_in_the_risk(seed, method, omega, losses):
    n = risky(grids.lossy(grids.random_grid(seed)), omega)
    wanted = period_oracle.optimum(n, SETTINGS, losses)
    if method == "hook":
        assert grids.with_hook(n) == approx(wanted)
        return
    plan = tnep_pp.optimize(n, SETTINGS, method=method, mip_gap=0, transmission_losses=losses)
    assert (plan.status, plan.objective) == ("optimal", approx(wanted))
    assert plan.costs["imbalance"] > 0 and plan.costs["risk"] > 0 and plan.costs["other"] == 0


@pytest.mark.slow
def test_a_year_at_a_planners_prices_over_periods():
    n = grids.random_grid(3)
    n.snapshot_weightings["objective"] *= 2000
    n = risky(grids.over_periods(n, [1.0, 1.2], [8.0, 5.0]))
    prices = {"upgrade_cost_per_mw": 60_000, "tcsc_cost_per_mva": 6000, "imbalance_cost": 50_000}
    plan = tnep_pp.optimize(n, replace(SETTINGS, **prices), multi_investment_periods=True, mip_gap=1e-6)
    n.snapshot_weightings["objective"] /= 2000
    wanted = 2000 * period_oracle.optimum(n, replace(SETTINGS, imbalance_cost=50_000))
    assert (plan.status, plan.objective) == ("optimal", approx(wanted, rel=2e-6))
    assert plan.period_costs.sum().to_dict() == approx(plan.costs)


def test_a_risk_that_is_all_imbalance():
    n = grids.triangle()
    n.generators[["marginal_cost", "p_nom"]] = [[0.0, 300], [0, 10]]
    grids.assert_proven(tnep_pp.optimize(risky(n), SETTINGS), period_oracle.optimum(n, SETTINGS))


@pytest.mark.slow
def test_a_hook_can_cap_the_risk():
    def cap(n, snapshots):
        n.model.add_constraints(n.model["CVaR"] <= 19_000, name="cap")

    n = risky(grids.triangle(), 0.0)
    n.lines["upgrade_cost"] = 1e4
    free = tnep_pp.optimize(n, SETTINGS)
    capped = tnep_pp.optimize(n, SETTINGS, extra_functionality=cap)
    assert free.upgrades.empty and len(capped.upgrades) == 1


def committed():
    n = grids.without_candidates(grids.random_grid(2, snapshots=4))
    columns = [
        "committable",
        "p_min_pu",
        "start_up_cost",
        "shut_down_cost",
        "stand_by_cost",
        "up_time_before",
    ]
    n.generators.loc["g0", columns] = True, 0.6, 900.0, 900.0, 200.0, 0
    return n


@pytest.mark.slow
def test_linearised_commitment_matches_pypsa():
    plain, n = committed(), committed()
    plain.optimize(linearized_unit_commitment=True)
    plan = tnep_pp.optimize(n, NOTHING, linearized_unit_commitment=True)
    assert plan.objective == approx(plain.objective)
    assert (n.generators_t.status % 1 != 0).any(axis=None)
