import json

import numpy as np
import pandas as pd
import pypsa
import pytest

from converters.errors import ConversionWarning, InputError
from converters.pandapower.inbound import from_pandapower
from converters.pandapower.outbound import to_pandapower
from converters.tx123bt import read_tx123bt
from tests.converters.pandapower.nets import assert_same_flows, dc_solved, flows, net_flows, pp

pytestmark = pytest.mark.filterwarnings("ignore::converters.errors.ConversionWarning")


def grid(seed=0):
    """Two voltage levels, and an island that only a link supplies."""
    draw = np.random.default_rng(seed).uniform
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=2, freq="h"))
    n.add("Bus", list("abcdefg"), v_nom=[380, 380, 380, 110, 110, 220, 220], x=draw(5, 9, 7), y=50.0)
    ends = {"bus0": list("abcdfa"), "bus1": list("bcaegb")}
    x = [*draw(10, 30, 5), -90.0]
    n.add("Line", list("123456"), **ends, x=x, r=1.0, b=1e-4, s_nom=[np.inf, *[400.0] * 5], length=30.0)
    n.add("Line", "typed", bus0="a", bus1="c", type="Al/St 240/40 4-bundle 380.0", length=90.0, s_nom=900.0)
    n.add("Line", "off", bus0="b", bus1="c", x=5.0, s_nom=50.0, active=False)
    n.add(
        "Transformer",
        ["down", "up", "reversed"],
        bus0=list("aeb"),
        bus1=list("dcd"),
        x=[*draw(0.1, 0.2, 2), -0.9],
        r=0.004,
        g=0.002,
        b=[-0.02, 0.01, -0.03],
        model=["t", "t", "pi"],
        s_nom=300.0,
        tap_ratio=draw(0.95, 1.05, 3),
        tap_side=[0, 1, 0],
    )
    n.add("Generator", ["coal", "gas"], bus=["a", "e"], p_nom=500.0, marginal_cost=[20.0, 50.0])
    n.add("Generator", "wind", bus="b", p_nom=80.0, p_max_pu=pd.Series([0.9, 0.2], n.snapshots))
    n.add(
        "Load",
        list("xyz"),
        bus=list("cdg"),
        p_set=pd.DataFrame(draw(40, 90, (2, 3)), n.snapshots, list("xyz")),
    )
    n.add("StorageUnit", "battery", bus="d", p_nom=20.0, max_hours=2.0, state_of_charge_initial=30.0)
    n.add("Link", "cable", bus0="c", bus1="f", p_nom=200.0, efficiency=0.95)
    return n


def solve(n):
    assert n.optimize(log_to_console=False, include_objective_constant=False)[1] == "optimal"
    return n


@pytest.mark.parametrize("seed", range(3))
def test_power_flow_with_shifts_and_shunts(seed):
    n = grid(seed)
    n.transformers["phase_shift"] = [3.0, -2.0, 0.0]
    n.add("ShuntImpedance", "shunt", bus="d", g=1e-4, b=2e-4)
    n.add("Generator", "island", bus="g", p_nom=100.0)
    n.generators["p_set"], n.links["p_set"], n.storage_units["p_set"] = [0.0, 60.0, 30.0, 0.0], 25.0, -5.0
    n.generators.loc["coal", "control"] = "Slack"
    unsolved = to_pandapower(n, n.snapshots[1])
    n.lpf()
    for net in (unsolved, to_pandapower(n, n.snapshots[1])):
        assert_same_flows(flows(n, n.snapshots[1]), net_flows(net))


def test_ac_parameters_give_pypsas_ac_solution():
    n = grid()
    n.remove("Link", "cable")
    n.remove("Load", "z")
    n.remove("Line", ["5", "off"])
    n.remove("Bus", ["f", "g"])
    n.transformers["phase_shift"] = [3.0, -2.0, 0.0]
    n.add("ShuntImpedance", "shunt", bus="d", g=1e-4, b=2e-4)
    n.generators["p_set"], n.generators["control"] = [0.0, 60.0, 30.0], ["Slack", "PV", "PQ"]
    n.storage_units["p_set"], n.transformers["model"] = 0.0, "pi"
    net = to_pandapower(n, n.snapshots[0])
    pp.runpp(net)
    n.pf(n.snapshots[0])
    np.testing.assert_allclose(net.res_bus.vm_pu, n.buses_t.v_mag_pu.iloc[0], atol=1e-5)
    np.testing.assert_allclose(net.res_trafo.p_hv_mw, n.transformers_t.p0.iloc[0], atol=0.01)


def test_optimised_network_with_other_carriers_and_a_dc_grid():
    n = grid()
    n.lines.loc["4", ["s_nom", "s_nom_extendable", "capital_cost"]] = 0.0, True, 1.0
    n.add("Bus", ["heat", "gas", "dc1", "dc2"], carrier=["heat", "gas", "DC", "DC"], v_nom=400.0)
    n.add("Line", ["pole1", "pole2"], bus0="dc1", bus1="dc2", r=[1.0, 3.0], s_nom=100.0)
    n.add("Link", "feed", bus0="dc1", bus1="a", p_nom=100.0, p_min_pu=-1.0, efficiency=0.9)
    n.add("Link", "chp", bus0="gas", bus1="b", bus2="heat", efficiency=0.4, efficiency2=0.5, p_nom=100.0)
    n.links["efficiency2"] = n.links.efficiency2.fillna(1.0)
    n.add("Generator", "well", bus="gas", p_nom=100.0)
    n.add("Generator", ["boiler", "diesel"], bus=["heat", "dc2"], p_nom=50.0, marginal_cost=900.0)
    n.add("Generator", "kilowatts", bus="c", p_nom=9000.0, sign=1e-3)
    n.add("Load", ["warmth", "far"], bus=["heat", "dc2"], p_set=20.0)
    n.add("Store", "tank", bus="e", e_nom=10.0, e_initial=10.0)
    n.add("ShuntImpedance", "ignored", bus="d", g=1e-3)
    solve(n)
    assert n.links_t.p0[["feed", "chp"]].to_numpy().all()
    for snapshot in n.snapshots:
        with pytest.warns(ConversionWarning, match="other carriers.*'heat', 'gas'"):
            net = to_pandapower(n, snapshot)
        assert_same_flows(flows(n, snapshot), net_flows(net))
        assert dc_solved(net).res_ext_grid.p_mw.abs().max() < 1e-6
    assert net.line.max_i_ka[3] * 110 * 3**0.5 == pytest.approx(n.lines.s_nom_opt["4"], abs=1e-6)


def test_names_limits_and_geodata_come_back():
    n = grid()
    n.lines_t.s_max_pu["2"] = [0.5, 0.7]
    n.transformers.loc["up", "s_max_pu"] = np.inf
    n.lines.loc["3", "length"] = 0.0
    before = n.copy()
    net = to_pandapower(n, "2030-01-01 01:00")
    assert n.equals(before)
    assert json.loads(net.bus.geo[0])["coordinates"] == [n.buses.x["a"], 50.0]
    back = from_pandapower(net)
    assert list(back.buses.index) == list(n.buses.index)
    assert (back.lines.s_nom * back.lines.s_max_pu).to_dict() == pytest.approx(
        n.lines.s_nom.to_dict() | {"2": 280.0}
    )
    assert back.lines.length.to_dict() == (n.lines.length.to_dict())
    assert back.transformers.s_max_pu.to_dict() == {"down": 1.0, "up": np.inf, "reversed": 1.0}
    assert back.generators.p_nom["wind"] == pytest.approx(16.0)


def test_scenarios():
    n = grid()
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.loads_t.p_set[("high", "x")] *= 2
    solve(n)
    for scenario in n.scenarios:
        net = to_pandapower(n, n.snapshots[0], scenario=scenario)
        planned = n.lines_t.p0[scenario].iloc[0].reindex(net.line.name).fillna(0.0)
        assert_same_flows([planned], net_flows(net)[:1])
    with pytest.raises(InputError, match="scenarios: 'low', 'high'"):
        to_pandapower(n, n.snapshots[0])


def test_investment_periods():
    n = grid()
    n.investment_periods = [2030, 2040]
    n.lines.loc["2", "build_year"] = 2040
    assert [to_pandapower(n, n.snapshots[k]).line.in_service[1] for k in (0, 2)] == [False, True]


@pytest.mark.parametrize("snapshot", [None, "2031-01-01", "noon", 0])
def test_unknown_snapshot(snapshot):
    with pytest.raises(InputError, match="not one of the network's snapshots"):
        to_pandapower(grid(), snapshot)


def test_zero_reactance_is_refused():
    n = grid()
    n.lines.loc["2", "x"] = 0.0
    with pytest.raises(InputError, match="Line '2': the reactance"):
        to_pandapower(n, n.snapshots[0])


def test_tx123bt_is_balanced_before_a_solve_and_has_its_flows_after(tx123bt_folder):
    n = read_tx123bt(tx123bt_folder, days=[20])
    n.set_snapshots(n.snapshots[12:13])
    net = to_pandapower(n)
    assert net.gen.p_mw.sum() == pytest.approx(net.load.p_mw.sum())
    assert_same_flows(flows(solve(n)), net_flows(to_pandapower(n)), 1e-4)
