"""What to build when, against a separate model and against plain PyPSA."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

import tnep_pp
from converters.pypsa.internals import copy_network
from tests import grids, period_oracle
from tests.grids import NOTHING, SETTINGS
from tests.marks import needs_pypsa
from tnep_pp import InputError, VerificationError
from tnep_pp.devices import read_candidates
from tnep_pp.planning.model import building
from tnep_pp.verification import check_physics

PERIODS = {"multi_investment_periods": True}


def changing(seed):
    """Load rises and then falls, a line opens, a line and a unit retire, and a circuit may come later."""
    n = grids.lossy(grids.with_candidate(grids.random_grid(seed, tcscs=1, upgrades=3)))
    n.lines.loc[["l5", "new"], "build_year"] = 2035
    n.lines.loc["l2", ["build_year", "lifetime"]] = 2000, 45
    n.generators.loc["g1", ["build_year", "lifetime"]] = 2020, 30
    return grids.over_periods(n)


@pytest.fixture(scope="module")
def solved():
    n = changing(0)
    return n, tnep_pp.optimize(n, SETTINGS, mip_gap=0, transmission_losses=2, **PERIODS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "method", "formulation", "losses"),
    [
        pytest.param(1, "auto", "corridor", 0, marks=pytest.mark.quick),
        (2, "direct", "facets", True),
        (3, "auto", "fbsmi", 0),
        (4, "hook", "corridor", 3),
    ],
)
def test_random_grids_match_the_separate_model(seed, method, formulation, losses):
    n, settings = changing(seed), replace(SETTINGS, formulation=formulation)
    options = {"transmission_losses": losses, **PERIODS}
    wanted = period_oracle.optimum(n, settings, **options)
    if method == "hook":
        assert grids.with_hook(n, settings, **options) == approx(wanted)
    else:
        plan = tnep_pp.optimize(n, settings, method=method, mip_gap=0, **options)
        assert (plan.status, plan.objective) == ("optimal", approx(wanted))


def test_investments_stay_and_are_paid_in_each_period(solved):
    n, plan = solved
    assert plan.objective == approx(period_oracle.optimum(changing(0), SETTINGS, 2))
    rows = plan.investments
    assert rows["period"].nunique() > 1
    for row in rows.itertuples():
        years = [year for year in n.periods if year >= row.period and (row.name, year) != ("l2", 2050)]
        assert row.cost == approx(row.yearly_cost * n.investment_period_weightings.objective[years].sum())
        assert (n.lines.loc[row.name, [f"{row.kind}_{year}_opt" for year in years]] >= row.units).all()
    assert plan.period_costs.sum().to_dict() == approx(plan.costs)
    capex = n.statistics.capex().sum().sum()
    assert capex == approx(plan.investment_cost)
    assert (n.lines_t.p0.loc[2030, "l5"] == 0).all() and (n.lines_t.p0.loc[2050, "l2"] == 0).all()


def test_a_stored_plan_is_fixed_by_period_on_a_part_of_the_periods(solved, tmp_path):
    solved[1].save(tmp_path / "plan.json")
    plan = tnep_pp.Plan.load(tmp_path)
    pd.testing.assert_frame_equal(plan.period_costs, solved[1].period_costs, check_index_type=False)
    for year, positions in ((2030, slice(0, 2)), (2050, slice(4, 6))):
        part = copy_network(solved[0], positions)
        plan.fix(part)
        again = tnep_pp.optimize(part, SETTINGS, mip_gap=0, **plan.model_options)
        assert again.period_costs.loc[year].to_dict() == approx(plan.period_costs.loc[year].to_dict())


def test_the_check_finds_an_investment_that_falls(solved):
    n, row = copy_network(solved[0]), solved[1].upgrades.query("period < 2050 and name != 'l2'").iloc[0]
    n.lines.loc[row["name"], "upgrade_2050_opt"] = 0
    with pytest.raises(VerificationError, match="upgrade_opt"):
        check_physics(n, n.snapshots, read_candidates(n, n.snapshots, SETTINGS, 2))


def test_one_period_gives_the_plan_of_none():
    plain = grids.solved()[1]
    n = grids.over_periods(grids.random_grid(0), [1.0], [10.0])
    settings = replace(SETTINGS, budget=plain.investment_cost)
    plan = tnep_pp.optimize(n, settings, mip_gap=0, start=plain, **PERIODS)
    assert (plan.objective, grids.built(plan)) == (approx(10 * plain.objective), grids.built(plain))
    assert set(plan.investments["period"]) == {2030} and plain.investments["period"].isna().all()


def test_with_nothing_on_offer_it_matches_pypsa():
    def network():
        n = grids.without_candidates(changing(1))
        n.remove("Line", "new")
        sized = {"p_nom_extendable": True, "p_nom": 5, "capital_cost": 40, "build_year": 2040, "lifetime": 10}
        n.add("Generator", "wind", bus="b2", p_max_pu=0.5, **sized)
        n.add("StorageUnit", "battery", bus="b1", max_hours=2, cyclic_state_of_charge=True, **sized)
        n.add("Generator", "coal", bus="b3", p_nom=50, marginal_cost_quadratic=0.0, build_year=2050)
        return n

    plain, n = network(), network()
    plain.optimize(**PERIODS)
    assert tnep_pp.optimize(n, NOTHING, **PERIODS).objective == approx(plain.objective)
    assert np.allclose(n.buses_t.marginal_price, plain.buses_t.marginal_price[n.buses.index])


def test_load_is_priced_until_its_line_is_built_and_quadratic_costs_are_weighted():
    n = grids.triangle()
    n.add("Bus", "d", v_nom=100)
    n.add("Line", "spur", bus0="c", bus1="d", x=1, s_nom=50, build_year=2040)
    n.add("Load", "village", bus="d", p_set=5)
    n.loads_t.p_set *= 0
    n.generators.loc["cheap", ["marginal_cost_quadratic", "build_year"]] = 1.0, 2040
    plan = tnep_pp.optimize(grids.over_periods(n), SETTINGS, **PERIODS)
    assert plan.period_costs["imbalance"].tolist() == approx([5 * 5 * 5 * 500, 0, 0])
    assert plan.costs["generation"] == approx((3 + 2) * 5 * (10 * 5 + 5**2))


def test_symmetric_circuits_swap_all_their_periods_and_must_share_their_years():
    n = grids.triangle()
    n.add("Line", "ba", bus0="b", bus1="a", x=10.0, s_nom=70, tcsc_allowed=1.0, upgrade_max_steps=0.0)
    grids.over_periods(n)
    orbits = building.build(n, n.snapshots, SETTINGS, options=PERIODS).matrix.annotations.orbits
    assert [columns.shape for columns in orbits] == [(2, 3)]
    n.lines.loc["ba", "build_year"] = 2040
    assert not building.build(n, n.snapshots, SETTINGS, options=PERIODS).matrix.annotations.orbits


@needs_pypsa(1, 4)
def test_flat_snapshot_labels(solved):
    with pypsa.option_context("optimization.model_snapshot_index", "flat"):
        plan = tnep_pp.optimize(changing(0), SETTINGS, mip_gap=0, start=solved[1], **solved[1].model_options)
    assert plan.objective == approx(solved[1].objective)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"upgrade_from_2040": 2}, "more than is on offer"),
        ({"upgrade_from_2030": 1, "upgrade_from_2040": 0}, "less than stood before"),
        ({}, "needs multi_investment_periods=True"),
    ],
)
def test_bad_input(columns, message):
    n = grids.over_periods(grids.triangle())
    for column, value in columns.items():
        n.lines.loc["ac", column] = value
    with pytest.raises(InputError, match=message):
        tnep_pp.optimize(n, SETTINGS, multi_investment_periods=bool(columns))


@pytest.mark.slow
def test_a_rolling_horizon_with_losses_is_finalized_across_periods():
    def network():
        n = grids.over_periods(grids.lossy(grids.triangle()), [1.0, 1.2], [5.0, 3.0])
        n.lines[["tcsc_installed", "upgrade_max_steps"]] = [[1.0, 0], [0, 0], [0, 0]]
        return n

    rolled, whole, options = network(), network(), {"transmission_losses": True, **PERIODS}
    hook = partial(tnep_pp.facts_extension, settings=SETTINGS)
    for window in (rolled.snapshots[:2], rolled.snapshots[2:]):
        rolled.optimize(window, extra_functionality=hook, log_to_console=False, **options)
    tnep_pp.finalize(rolled, rolled.snapshots)
    tnep_pp.optimize(whole, SETTINGS, **options)
    assert np.allclose(rolled.generators_t.p, whole.generators_t.p, atol=1e-4)
