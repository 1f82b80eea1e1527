"""PyPSA's statistics, charts, maps and clustering work after a plan wherever they work after its own."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx

import tnep_pp
from converters.pypsa.internals import copy_network
from tests import grids

pytestmark = pytest.mark.quick

SETTINGS = replace(grids.SETTINGS, upgrade_max_steps=1, tcsc_allowed=True)
#: One step of 20 MW at 30, and two TCSCs, on 70 and 60 MW, at 3.
PRICES = {"upgrade": 600, "tcsc": 390}
BUSMAP = pd.Series({"a": "west", "b": "west", "c": "east"})
#: PyPSA cannot merge its own flows without these.
FLOWS = {"p0": "sum", "p1": "sum"}


def coloured():
    n = grids.triangle()
    n.lines = n.lines.drop(columns=["tcsc_allowed", "upgrade_max_steps"])
    n.set_snapshots(pd.date_range("2030", periods=4, freq="h"))
    grids.weigh(n, [1, 1, 1, 1])
    n.loads_t.p_set["town"] = [150.0, 100.0, 150.0, 140.0]
    n.add("Carrier", ["AC", "gas"], color=["red", "blue"])
    n.generators["carrier"], n.loads["carrier"], n.lines["carrier"] = "gas", "AC", "AC"
    n.buses["x"], n.buses["y"], n.lines["length"] = [0, 0.5, 3], [50, 51, 50], 10.0
    return n


@pytest.fixture(scope="module")
def n():
    n = coloured()
    plan = tnep_pp.optimize(n, SETTINGS, threads=1)
    assert {kind: plan.costs[kind] for kind in PRICES} == approx(PRICES)
    return copy_network(n)


def test_every_statistic_is_listed(n):
    investments = sum(PRICES.values())
    names = [name for name in dir(n.statistics) if hasattr(getattr(n.statistics, name, None), "iplot")]
    totals = {name: getattr(n.statistics, name)().sum() for name in names if name[0] != "_"}
    assert len(totals) > 15
    assert np.isfinite(list(totals.values())).all()
    for name in ("capex", "expanded_capex", "overnight_cost"):
        assert totals[name] == approx(investments), name
    assert totals["system_cost"] == approx(n.objective)


@pytest.mark.parametrize(("hours", "lifetime"), [(1, np.inf), (8760, 11.0)])
def test_overnight_costs_are_the_prices_in_each_period(hours, lifetime):
    n = coloured()
    n.investment_periods = [2030, 2040]
    n.loads_t.p_set["town"] = 150.0
    grids.weigh(n, [hours] * 8)
    n.lines["build_year"], n.lines["lifetime"] = 2030, lifetime
    plan = tnep_pp.optimize(n, SETTINGS, multi_investment_periods=True, threads=1)
    assert n.statistics.overnight_cost()[2040].sum() == approx(plan.investments["yearly_cost"].sum())
    assert n.statistics.capex()[2040].sum() == approx(plan.investments["yearly_cost"].sum())
    merged = n.cluster.spatial.cluster_by_busmap(BUSMAP, with_time=False)
    assert merged.lines["upgrade_2040_opt"].tolist() == [n.lines["upgrade_opt"][["bc", "ac"]].sum()]


def test_charts_show_the_investments(n):
    bars = n.statistics.capex.iplot.bar().data
    assert {name: cost for bar in bars for name, cost in zip(bar.y, bar.x, strict=True)} == approx(PRICES)
    assert n.carriers["color"][list(PRICES)].nunique() == 2
    assert n.statistics.energy_balance.iplot.area().data
    figure, *_ = n.statistics.capex.plot.bar()
    assert sorted(patch.get_width() for patch in figure.axes[0].patches if patch.get_width()) == [390, 600]
    plt.close("all")


def test_a_colour_of_the_users_stays_and_a_missing_one_is_filled():
    n = coloured()
    n.add("Carrier", ["upgrade", "tcsc"], color=["pink", ""])
    n.set_scenarios({"one": 0.5, "other": 0.5})
    tnep_pp.optimize(n, SETTINGS, threads=1)
    assert set(n.carriers["color"].xs("upgrade", level=-1)) == {"pink"}
    assert (n.carriers["color"] != "").all()
    assert n.statistics.overnight_cost().sum() == approx(n.statistics.capex().sum())


def test_maps_take_styles_by_line(n):
    widths = n.lines["s_nom_opt"] / 10
    drawn = n.plot(geomap=False, line_width=widths)
    assert list(drawn["branches"]["Line"].get_linewidths()) == [7, 7, 8]
    for statistic in (n.statistics.energy_balance, n.statistics.optimal_capacity):
        _, axes = statistic.plot.map(geomap=False)
        assert axes.collections
    plt.close("all")
    assert len(n.plot.iplot(line_width=widths, iplot=False)["layout"]["shapes"]) == 3
    assert n.explore(line_width=widths).layers


def test_lines_with_different_plans_are_merged():
    n = coloured()
    n.lines["r"] = 0.1
    tnep_pp.optimize(n, SETTINGS, transmission_losses=1, threads=1)
    merged = n.cluster.spatial.cluster_by_busmap(BUSMAP, line_strategies=FLOWS | {"loss": "sum"})
    assert merged.lines["s_nom"].tolist() == [130]
    assert merged.lines["upgrade_opt"].tolist() == [n.lines["upgrade_opt"][["bc", "ac"]].sum()] != [0]


def test_a_clustered_network_is_planned_afresh(n, tmp_path):
    n.export_to_netcdf(tmp_path / "planned.nc")
    merged = pypsa.Network(tmp_path / "planned.nc").cluster.spatial.cluster_by_busmap(
        BUSMAP, line_strategies=FLOWS
    )
    # 130 MW at 10 reach the town, and the 50 MWh above that cost 50.
    assert tnep_pp.optimize(merged, grids.NOTHING).objective == approx(490 * 10 + 50 * 50)


def test_hours_are_merged_and_keep_the_investments(n):
    for shorter in (n.cluster.temporal.resample("2h"), n.cluster.temporal.downsample(2)):
        assert len(shorter.snapshots) == 2
        assert shorter.statistics.capex().sum() == approx(sum(PRICES.values()))
