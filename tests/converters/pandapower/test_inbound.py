import copy
import warnings

import numpy as np
import pandas as pd
import pypsa
import pytest

from converters.errors import ConversionWarning, InputError
from converters.pandapower.files import shipped_network
from converters.pandapower.inbound import from_pandapower
from converters.pandapower.outbound import to_pandapower
from tests.converters.pandapower.nets import (
    assert_same_flows,
    flows_at_setpoints,
    line,
    net_flows,
    pp,
    random_net,
    triangle,
)

pytestmark = pytest.mark.filterwarnings("ignore::converters.errors.ConversionWarning")


def optimal_cost(n):
    assert n.optimize(log_to_console=False, include_objective_constant=False)[1] == "optimal"
    return n.objective + n.generators.stand_by_cost[n.generators.active].sum()


def pandapower_cost(net):
    net = copy.deepcopy(net)
    pp.rundcopp(net)
    return net.res_cost


@pytest.mark.parametrize("seed", range(4))
def test_random_nets_keep_their_flows_in_and_out(seed):
    net = random_net(seed)
    n, expected = from_pandapower(net), net_flows(net)
    assert_same_flows(expected, flows_at_setpoints(n))
    assert_same_flows(expected, net_flows(to_pandapower(n)))


@pytest.mark.parametrize("name", ["case300", "case89pegase"])
def test_shipped_flows(name):
    net = shipped_network(name)
    n = from_pandapower(net)
    assert_same_flows(net_flows(net), flows_at_setpoints(n))
    assert not n.buses.x.any(), "their coordinates are a drawing"
    assert n.buses.plot_x.notna().all()


@pytest.mark.parametrize("name", ["case30", "iceland"])
def test_shipped_costs(name):
    net = shipped_network(name)
    assert optimal_cost(from_pandapower(net)) == pytest.approx(pandapower_cost(net), rel=1e-6)


def piecewise(net):
    net.poly_cost = net.poly_cost.iloc[:1]
    pp.create_pwl_cost(net, 0, "gen", [[0, 50, 20.0], [50, 100, 30.0], [100, 400, 45.0]])


def flexible(net):
    load = pp.create_load(net, 1, 10.0, controllable=True, min_p_mw=5.0, max_p_mw=30.0)
    pp.create_poly_cost(net, load, "load", -60.0, cp2_eur_per_mw2=-0.5)
    pp.create_storage(net, 2, 0.0, 1.0, controllable=True, min_p_mw=-20.0, max_p_mw=20.0)
    pp.create_poly_cost(net, 0, "storage", -15.0)
    pp.create_sgen(net, 2, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=9.0)
    pp.create_sgen(net, 2, 4.0)
    pp.create_gen(net, 2, 6.0, controllable=False)


def with_dcline(net):
    pp.create_dcline(net, 0, 2, 5.0, 0.0, 0.5, 1.0, 1.0, max_p_mw=30.0)
    pp.create_poly_cost(net, 0, "dcline", 2.0)


def derated(net):
    net.line.loc[2, ["parallel", "df", "max_loading_percent"]] = 2, 0.8, 70.0


def unrated(net):
    del net.line["max_loading_percent"]
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan


def unpriced(net):
    net.poly_cost = net.poly_cost.iloc[:0]


@pytest.mark.parametrize("change", [piecewise, flexible, with_dcline, derated, unrated, unpriced])
def test_costs_match_rundcopp_in_and_out(change):
    net = triangle()
    change(net)
    n, expected = from_pandapower(net), pytest.approx(pandapower_cost(net), rel=1e-6)
    assert pandapower_cost(to_pandapower(n)) == expected
    assert optimal_cost(n) == expected


def test_input_is_untouched_and_there_is_one_warning():
    net = random_net(0)
    pp.create_svc(net, net.bus.index[0], 1.0, -10.0, 1.0, 140.0)
    before = pp.to_json(net)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        from_pandapower(net)
    assert pp.to_json(net) == before
    (warning,) = caught
    assert warning.category is ConversionWarning
    for part in ("svc (1)", "fused", "no slack supplies", "asymmetric", "xward", "repeated Line names"):
        assert part in str(warning.message)


def test_a_plain_net_gives_no_warning_and_survives_netcdf(tmp_path):
    net = triangle()
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConversionWarning)
        from_pandapower(net)
    piecewise(net)
    n = from_pandapower(net)
    n.export_to_netcdf(tmp_path / "n.nc")
    pd.testing.assert_frame_equal(pypsa.Network(tmp_path / "n.nc").generators, n.generators, check_like=True)


def test_names():
    net = triangle()
    net.bus["name"] = [7.0, None, "bus 1"]
    net.line["name"] = ["tie", "tie", "c"]
    n = from_pandapower(net)
    assert list(n.buses.index) == ["7", "bus 1'", "bus 1"]
    assert list(n.lines.index) == ["tie (line 0)", "tie (line 1)", "c"]
    assert list(n.generators.index) == ["grid", "plant"]


def test_a_gen_with_no_limits_and_no_cost_stays_at_its_setpoint():
    net = triangle()
    pp.create_gen(net, 2, 30.0, scaling=0.5, name="bare")
    n = from_pandapower(net)
    optimal_cost(n)
    assert n.generators_t.p["bare"].item() == pytest.approx(15.0)


def test_planning_columns_and_geography_carry_over():
    net = triangle()
    net.line["upgrade_cost"] = [1.0, np.nan, 3.0]
    net.bus["geo"] = [f'{{"type": "Point", "coordinates": [{x}, 51.5]}}' for x in (9.0, 9.5)] + [None]
    n = from_pandapower(net)
    np.testing.assert_array_equal(n.lines.upgrade_cost, [1.0, np.nan, 3.0])
    assert n.buses[["x", "y"]].to_numpy().tolist() == [[9.0, 51.5], [9.5, 51.5], [0.0, 0.0]]


def test_tables_of_taps_and_shunt_steps():
    net = random_net(1)
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table", "tap_pos"]] = True, 0, 2
    row = {"id_characteristic": [0], "step": [2]}
    values = {"voltage_ratio": 1.04, "angle_deg": 2.0, "vk_percent": 19.0, "vkr_percent": 0.4}
    net["trafo_characteristic_table"] = pd.DataFrame(row | values)
    net.shunt.loc[0, ["step_dependency_table", "id_characteristic_table"]] = True, 0
    net["shunt_characteristic_table"] = pd.DataFrame(row | {"p_mw": 7.0, "q_mvar": 1.0})
    assert_same_flows(net_flows(net), flows_at_setpoints(from_pandapower(net)))


def with_tcsc(angle, **options):
    net = triangle()
    net.line.loc[1, "from_bus"] = pp.create_bus(net, 220.0)
    pp.create_tcsc(net, 1, 3, 0.4, -2.0, -100.0, angle, name="device", **options)
    return net


def test_tcsc_range_is_that_of_its_firing_angles():
    def reactance(angle):
        net = with_tcsc(angle, controllable=False)
        pp.runpp(net)
        return net.res_tcsc.x_ohm[0]

    device = from_pandapower(with_tcsc(160.0, min_angle_degree=150, max_angle_degree=175)).lines.loc["device"]
    assert device.tcsc_installed == 1
    found = device.x * (1 + np.array([0, device.tcsc_dx_min, device.tcsc_dx_max]))
    assert found == pytest.approx([reactance(angle) for angle in (160.0, 175.0, 150.0)])


def test_tcsc_range_stops_short_of_resonance():
    with pytest.warns(ConversionWarning, match="resonance"):
        device = from_pandapower(with_tcsc(160.0)).lines.loc["device"]
    assert device.x * (1 + np.array([device.tcsc_dx_min, device.tcsc_dx_max])) == pytest.approx([-2.0, -6.0])


def set_cell(table, column, value):
    def change(net):
        net[table][column] = net[table][column].astype(object)
        net[table].at[0, column] = value

    return change


def concave(net):
    net.poly_cost = net.poly_cost.iloc[:1]
    pp.create_pwl_cost(net, 0, "gen", [[0, 50, 30.0], [50, 400, 20.0]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (set_cell("line", "x_ohm_per_km", 0.0), "'a': the reactance is zero"),
        (set_cell("line", "x_ohm_per_km", np.nan), r"line '0 \(a\)': x_ohm_per_km is missing"),
        (set_cell("line", "to_bus", 9), "to_bus refers to no bus"),
        (set_cell("load", "p_mw", "many"), "town.*p_mw is not a number"),
        (set_cell("bus", "vn_kv", 0.0), "west.*vn_kv must be positive"),
        (set_cell("gen", "min_p_mw", 900.0), "plant.*min_p_mw is above"),
        (set_cell("poly_cost", "cp2_eur_per_mw2", -1.0), "grid.*not convex"),
        (concave, "gen 0.*not convex"),
        (lambda net: pp.create_asymmetric_load(net, 2, 1.0), "asymmetric_load '0'.*not supported"),
        (lambda net: line(net, 0, 1, parallel=0), "parallel must be positive"),
    ],
)
def test_refusals(change, message):
    net = triangle()
    change(net)
    with pytest.raises(InputError, match=message):
        from_pandapower(net)


def test_limits_after_an_outage_become_emergency_ratings_and_back():
    net = triangle()
    net.line["max_loading_percent"] = [100.0, 80.0, 100.0]
    net.line["max_loading_percent_nminus1"] = [130.0, 120.0, np.nan]
    n = from_pandapower(net)
    assert n.lines.emergency_rating.tolist() == pytest.approx([1.3, 1.5, np.nan], nan_ok=True)
    written = to_pandapower(n).line.max_loading_percent_nminus1
    assert written.tolist() == pytest.approx([130, 120, np.nan], nan_ok=True)
    net.line["emergency_rating"] = [2.0, np.nan, np.nan]
    net.line.loc[1, "max_loading_percent"] = np.nan
    with pytest.warns(ConversionWarning, match=r"1 \(b\).*max_loading_percent_nminus1 is not read"):
        assert from_pandapower(net).lines.emergency_rating.dropna().to_dict() == {"a": 2}


def test_an_option_gives_the_loading_limits_that_a_net_lacks():
    net = triangle()
    net.line["max_loading_percent"] = [np.nan, 80.0, 0.0]
    assert np.isinf(from_pandapower(net).lines.s_nom).tolist() == [True, False, True]
    n = from_pandapower(net, max_loading_percent=90)
    assert (n.lines.s_nom * n.lines.s_max_pu / 220 / 3**0.5).tolist() == pytest.approx([0.9, 0.8, np.inf])
    n.add("Transformer", "unrated", bus0="west", bus1="east", x=0.1, s_nom=100, s_max_pu=np.inf)
    assert from_pandapower(to_pandapower(n), max_loading_percent=90).transformers.s_max_pu.item() == np.inf
    with pytest.raises(InputError, match="max_loading_percent must be a number above 0, not 'all'"):
        from_pandapower(net, max_loading_percent="all")
