import numpy as np
import pandas as pd
import pypsa
import pytest

import tnep_pp
from tests.converters.pandapower.nets import assert_same_flows, dc_solved, flows, net_flows, pp, triangle


@pytest.fixture(scope="module")
def n():
    """Congested at the peak, and with more must-run output than load at night."""
    n = pypsa.Network(snapshots=["night", "day", "peak"])
    n.add("Bus", list("abcde"), v_nom=[380, 380, 380, 220, 220])
    ends = {"bus0": list("abadaa"), "bus1": list("bccebc")}
    n.add(
        "Line",
        ["ab", "bc", "ac", "de", "cheap", "dear"],
        **ends,
        x=[30.0, 25.0, 20.0, 12.0, 40.0, 30.0],
        r=1.0,
        s_nom=[150.0, 200.0, 60.0, 200.0, 150.0, 200.0],
        length=50.0,
        build_cost=[np.nan] * 4 + [1.0, 1e12],
        upgrade_max_steps=[0, 0, 1, 0, 0, 0],
        upgrade_step_mw=30.0,
        tcsc_allowed=[0, 1, 1, 0, 0, 0],
        tcsc_forced=[0, 1, 1, 0, 0, 0],
        sssc_installed=[0, 0, 1, 0, 0, 0],
        sssc_max_deg=0.3,
    )
    n.add(
        "Transformer",
        ["bd", "ec"],
        bus0=["b", "e"],
        bus1=["d", "c"],
        x=0.04,
        s_nom=[60.0, 100.0],
        tap_ratio=[1.03, 1.0],
        phase_shift=[0.5, 0.0],
        upgrade_max_steps=[1, 0],
        upgrade_step_mw=100.0,
        upgrade_cost=10.0,
        tcsc_installed=[0, 1],
        sssc_installed=[1, 0],
        sssc_max_deg=0.3,
    )
    n.add(
        "Generator",
        ["base", "local"],
        bus=["a", "e"],
        p_nom=[900.0, 40.0],
        p_min_pu=0.15,
        marginal_cost=[10, 90],
    )
    demand = pd.DataFrame({"city": [50.0, 150.0, 500.0], "works": [40.0, 120.0, 200.0]}, n.snapshots)
    n.add("Load", demand.columns, bus=["c", "d"], p_set=demand)
    tnep_pp.optimize(n, tnep_pp.Settings(upgrade_cost_per_mw_km=0.01, tcsc_cost_per_mva=1), method="direct")
    return n


def test_the_plan_uses_everything_that_the_export_must_carry(n):
    assert n.lines.upgrade_opt.any()
    assert n.transformers.upgrade_opt.any()
    assert n.lines.build_opt[["cheap", "dear"]].tolist() == [1, 0]
    for series in (n.lines_t, n.transformers_t):
        assert series.tcsc_dx.abs().to_numpy().max() > 0.01
        assert series.sssc_angle.abs().to_numpy().max() > 0.01
    assert n.buses_t.unserved.to_numpy().max() > 1
    assert n.buses_t.overserved.to_numpy().max() > 1


@pytest.mark.filterwarnings("error::converters.errors.ConversionWarning")
def test_rundcpp_gives_the_planned_flows_within_the_upgraded_limits(n):
    before = n.lines.copy(), n.transformers.copy()
    for snapshot in n.snapshots:
        net = tnep_pp.to_pandapower(n, snapshot)
        assert_same_flows(flows(n, snapshot), net_flows(net), 1e-4)
        net = dc_solved(net)
        assert net.res_gen.p_mw.to_numpy() == pytest.approx(net.gen.p_mw.to_numpy(), abs=1e-4)
        assert max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent[:2].max()) < 100.001
    assert list(net.line.name) == list(n.lines.index)
    assert list(net.line.name[~net.line.in_service]) == ["dear"]
    assert net.trafo.sn_mva[:2].tolist() == n.transformers.s_nom_opt.tolist()
    pd.testing.assert_frame_equal(n.lines, before[0])
    pd.testing.assert_frame_equal(n.transformers, before[1])


def test_tcsc_elements_give_the_same_ac_flows(n):
    for snapshot in n.snapshots:
        folded, explicit = (tnep_pp.to_pandapower(n, snapshot, tcsc_elements=on) for on in (False, True))
        assert len(explicit.tcsc) == n.lines.tcsc_opt.sum() + n.transformers.tcsc_opt.sum()
        for net in (folded, explicit):
            pp.runpp(net)
        np.testing.assert_allclose(explicit.res_line.p_from_mw, folded.res_line.p_from_mw, atol=1e-3)
        np.testing.assert_allclose(explicit.res_trafo.p_hv_mw, folded.res_trafo.p_hv_mw, atol=1e-3)


def test_a_bypassed_tcsc_element():
    n = tnep_pp.read_network(triangle())
    n.generators["p_set"] = n.generators.p_setpoint
    n.lpf()
    n.lines["tcsc_opt"] = [1.0, 0.0, 0.0]
    net, plain = tnep_pp.to_pandapower(n, tcsc_elements=True), triangle()
    assert net.tcsc.in_service.tolist() == [False]
    for each in (net, plain):
        pp.runpp(each)
    np.testing.assert_allclose(net.res_line.p_from_mw, plain.res_line.p_from_mw, atol=1e-5)


@pytest.mark.filterwarnings("ignore::converters.errors.ConversionWarning")
def test_an_existing_tcsc_is_operated_at_no_cost():
    net = triangle()
    net.line.loc[1, "from_bus"] = pp.create_bus(net, 220.0)
    pp.create_tcsc(net, 1, 3, 0.4, -2.0, -100.0, 160.0, name="device")
    n = tnep_pp.read_network(net)
    plan = tnep_pp.optimize(n, tnep_pp.Settings(upgrade_max_steps=0, tcsc_cost_per_mva=1e6))
    # At -6 ohm, line c carries (18 * grid + 6 * plant) / 30, up to its rating.
    grid = (30 * n.lines.s_nom["c"] - 6 * 300) / 12
    assert plan.objective == pytest.approx(10 * grid + 40 * (300 - grid))
    assert_same_flows(flows(n), net_flows(tnep_pp.to_pandapower(n)), 1e-4)


def test_candidates_of_an_unsolved_network_do_not_exist_yet():
    n = tnep_pp.read_network(triangle())
    n.lines["build_cost"], n.lines["build_forced"] = [np.nan, 5.0, 5.0], [np.nan, 1.0, np.nan]
    assert tnep_pp.to_pandapower(n).line.in_service.tolist() == [True, True, False]


def test_a_snapshot_that_was_not_solved_is_refused():
    n = tnep_pp.read_network(triangle())
    n.set_snapshots(["day", "night"])
    n.optimize(["day"], log_to_console=False, include_objective_constant=False)
    with pytest.raises(tnep_pp.InputError, match="not for the snapshot 'night'"):
        tnep_pp.to_pandapower(n, "night")


def test_stale_results_are_reported():
    n = tnep_pp.read_network(triangle())
    n.optimize(log_to_console=False, include_objective_constant=False)
    n.lines.loc["a", "x"] *= 2
    with pytest.warns(tnep_pp.ConversionWarning, match="rundcpp differs"):
        tnep_pp.to_pandapower(n)
