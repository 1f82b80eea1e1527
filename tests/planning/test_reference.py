"""Optima of PGLib-OPF cases from a separate bus-angle model, and the paper's study on TX-123BT."""

from dataclasses import replace
from functools import cache

import pandas as pd
import pytest

import tnep_pp
from converters.tx123bt import read_tx123bt
from tests import grids
from tests.grids import IEEE_SETTINGS, NOTHING
from tnep_pp import Settings

DC_OPF = {
    "case14_ieee": 2051.5263,
    "case30_ieee": 7504.4405,
    "case57_ieee": 34772.9479,
    "case118_ieee": 93132.6793,
}
#: With no investment, with upgrades, and with upgrades and TCSCs.
PLANNING = {
    "case5_pjm__api": (712_227_104, 609_258_784, 609_258_784),
    "case14_ieee__api": (35_866_881, 35_654_570, 35_654_570),
    "case24_ieee_rts__api": (850_033_241, 756_108_769, 737_545_348),
    "case30_ieee__api": (134_906_377, 104_280_647, 97_343_803),
    "case39_epri__api": (2_436_450_223, 1_970_820_172, 1_969_660_190),
    "case57_ieee__api": (264_658_934, 221_525_123, 221_525_123),
}
SMALL = ("case5_pjm__api", "case14_ieee__api")
study = cache(grids.ieee_study)


def island_costs(parts, settings, mip_gap=1e-9):
    n = grids.join(parts)
    plan = tnep_pp.optimize(n, settings, mip_gap=mip_gap)
    assert plan.status == "optimal"
    return {name: grids.island_cost(n, plan, name) for name in parts}


def test_dc_opf():
    found = island_costs({name: grids.ieee_network(name) for name in DC_OPF}, NOTHING)
    assert found == pytest.approx(DC_OPF, rel=1e-7)


@pytest.mark.parametrize("column", [0, 1], ids=["no investment", "upgrades"])
def test_ieee_studies_without_tcscs(column):
    settings = replace(IEEE_SETTINGS, formulation="tnep", upgrade_max_steps=2 * column)
    found = island_costs({name: study(name) for name in PLANNING}, settings)
    assert found == pytest.approx({name: costs[column] for name, costs in PLANNING.items()}, rel=1e-6)


@pytest.mark.parametrize("formulation", ["corridor", "facets", "fbsmi", "fbsm"])
def test_small_ieee_studies_with_each_formulation(formulation):
    settings = replace(IEEE_SETTINGS, formulation=formulation)
    found = island_costs({name: study(name) for name in SMALL}, settings, mip_gap=1e-8)
    assert found == pytest.approx({name: PLANNING[name][2] for name in SMALL}, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PLANNING if name not in SMALL])
def test_ieee_studies_with_tcscs(name):
    plan = tnep_pp.optimize(study(name).copy(), IEEE_SETTINGS, mip_gap=1e-5)
    optimum = PLANNING[name][2]
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(optimum, rel=1e-5)
    assert plan.bound <= optimum * (1 + 2e-7)


SUMMER = ["08-12 15", "08-13 14", "05-26 22", "05-05 14", "09-01 11"]
WINTER = ["03-05 07", "03-05 07", "03-03 22", "04-10 14", "03-21 11"]
TNEP_STEPS = {1: "151 166 183 188 194 250 251", 2: "133 247", 3: "162 252"}
TCSC_STEPS = {1: "101 151 166 183 188 194 251 252", 2: "133 250", 3: "162 247"}
TCSC_LINES = ["72", "197", "198", "235", "248"]


@pytest.fixture
def texas(tx123bt_folder):
    hours = pd.to_datetime([f"2019-{hour}:00" for hour in SUMMER + WINTER])
    days = sorted(set(hours.dayofyear))
    n = read_tx123bt(tx123bt_folder, load_scale=1.5, wind_scale=2, solar_scale=3, days=days)
    # Hydro is as free as wind, so equally cheap dispatches differ in curtailment. This picks the least.
    n.generators.loc[n.generators.carrier == "hydro", "marginal_cost"] = 0.05
    weights = hours.value_counts().sort_index() / len(hours)
    n.set_snapshots(weights.index)
    grids.weigh(n, weights)
    return n


def by_line(steps):
    return {line: count for count, lines in steps.items() for line in lines.split()}


def assert_table(plan, total, upgrades, tcscs, generation, unserved, curtailed):
    """Costs in millions."""
    assert plan.objective / 1e6 == pytest.approx(total, abs=1e-4)
    found = [plan.costs[part] / 1e6 for part in ("upgrade", "tcsc", "generation")]
    assert found == pytest.approx([upgrades, tcscs, generation], abs=1e-3)
    assert plan.unserved_mwh == pytest.approx(unserved, abs=1)
    assert plan.curtailed_mwh == pytest.approx(curtailed, abs=1)


def test_texas_with_no_investment(texas):
    plan = tnep_pp.optimize(texas, Settings(formulation="tnep", upgrade_max_steps=0, max_angle_deg=30))
    assert_table(plan, 339.5160, 0, 0, 1.895, 6752, 10_659)


@pytest.mark.slow
def test_texas_upgrades_are_the_papers_line_for_line(texas):
    plan = tnep_pp.optimize(texas, Settings(formulation="tnep", max_angle_deg=30), mip_gap=1e-6)
    assert plan.upgrades.set_index("name")["units"].to_dict() == by_line(TNEP_STEPS)
    assert_table(plan, 296.1366, 28.161, 0, 1.863, 5322, 8459)


def test_texas_with_the_papers_plan_gives_its_table(texas):
    steps = pd.Series(by_line(TCSC_STEPS)).reindex(texas.lines.index, fill_value=0)
    texas.lines["upgrade_min_steps"] = texas.lines["upgrade_max_steps"] = steps
    texas.lines["tcsc_forced"] = texas.lines.index.isin(TCSC_LINES)
    plan = tnep_pp.optimize(texas, Settings(tcsc_allowed=False, max_angle_deg=30), mip_gap=1e-8)
    assert_table(plan, 288.8488, 26.977, 13.582, 1.836, 4929, 7408)
