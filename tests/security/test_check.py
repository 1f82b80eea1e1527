"""`contingency_check` against power flows with the branch switched off."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest

from tests import grids
from tnep_pp import InputError, Settings, contingency_check, optimize

SETTINGS = Settings(emergency_rating=1.2, upgrade_step_mw=20)


def dc_flows(n, injection, dx, degrees, without=None):
    """By case and line, for set-points by case and line."""
    ends = [n.buses.index.get_indexer(n.lines[end]) for end in ("bus0", "bus1")]
    incidence = (np.eye(len(n.buses))[ends[0]] - np.eye(len(n.buses))[ends[1]])[:, 1:]
    b = (n.lines.index != without) * grids.V_NOM**2 / (n.lines.x.to_numpy() * (1 + dx))
    shifted = b * np.radians(degrees)
    laplacian = np.einsum("li,cl,lj->cij", incidence, b, incidence)
    angles = np.linalg.solve(laplacian, (injection[1:] + shifted @ incidence)[..., None])[..., 0]
    return b * (angles @ incidence.T) - shifted


def operated(seed, sssc=False):
    """A random grid with a spur, run at random injections and set-points. Also returns those."""
    n, rng = grids.random_grid(seed, buses=6, snapshots=3), np.random.default_rng(seed)
    n.add("Bus", "end", v_nom=grids.V_NOM)
    n.add("Line", "spur", bus0="b1", bus1="end", x=10.0, s_nom=200.0)
    n.lines["tcsc_opt"] = n.lines["tcsc_allowed"] = n.lines["tcsc_allowed"].fillna(0)
    n.lines["sssc_opt"] = n.lines["sssc_allowed"] = sssc * np.roll(n.lines["tcsc_opt"], seed % 2)
    n.lines["upgrade_opt"] = n.lines["upgrade_max_steps"].fillna(0)
    injection = rng.normal(0, 30, (3, len(n.buses)))
    injection -= injection.mean(axis=1, keepdims=True)
    dx = rng.uniform(-0.8, 0.2, (3, len(n.lines))) * n.lines["tcsc_opt"].to_numpy()
    degrees = rng.uniform(-5, 5, dx.shape) * n.lines["sssc_opt"].to_numpy()
    flow = np.vstack([dc_flows(n, injection[t], dx[[t]], degrees[[t]]) for t in range(3)])
    for name, values in {"p0": flow, "p1": -flow, "tcsc_dx": dx, "sssc_angle": degrees}.items():
        n.lines_t[name] = pd.DataFrame(values, n.snapshots, n.lines.index)
    return n, injection, dx, degrees


def ratings(n):
    return (n.lines.s_nom + 20 * n.lines["upgrade_opt"]).to_numpy()


@pytest.mark.quick
def test_loadings_are_pandapowers():
    pp = pytest.importorskip("pandapower")
    n, injection, dx, _ = operated(0)
    before = grids.tables(n)
    check = contingency_check(n, SETTINGS, snapshots=[1])
    grids.assert_unchanged(n, before)
    net = pp.create_empty_network()
    pp.create_buses(net, len(n.buses), grids.V_NOM)
    pp.create_ext_grid(net, 0)
    pp.create_sgens(net, net.bus.index, injection[1])
    ends = (n.buses.index.get_indexer(n.lines[end]) for end in ("bus0", "bus1"))
    pp.create_lines_from_parameters(net, *ends, 1, 0, n.lines.x.to_numpy() * (1 + dx[1]), 0, 1)
    assert check.splitting.to_numpy().tolist() == [["Line", "spur"]]
    assert check.before.shape == (1, len(n.lines) - 1)
    for name, loading in check.before.loc[1, "Line"].items():
        net.line["in_service"] = n.lines.index != name
        pp.rundcpp(net, numba=False)
        assert loading == pytest.approx((net.res_line.p_from_mw.abs() / ratings(n)).max())


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(6))
def test_no_setpoints_beat_the_response(seed):
    n, injection, dx, degrees = operated(seed, sssc=seed > 2)
    check = contingency_check(n, SETTINGS)
    tcscs, ssscs = np.flatnonzero(n.lines["tcsc_opt"]), np.flatnonzero(n.lines["sssc_opt"])
    steps = 5 if ssscs.size else 41
    ranges = [np.linspace(-0.8, 0.2, steps)] * len(tcscs) + [np.linspace(-5, 5, steps)] * len(ssscs)
    trials = np.array(list(itertools.product(*ranges)))
    every = np.zeros((2, len(trials), len(n.lines)))
    every[0][:, tcscs], every[1][:, ssscs] = trials[:, : len(tcscs)], trials[:, len(tcscs) :]

    def worst(time, outage, dx, degrees):
        return (np.abs(dc_flows(n, injection[time], dx, degrees, outage)) / ratings(n)).max(axis=1).min()

    assert len(check.violations) == (check.before > 1.2).sum().sum() > 0
    assert check.after[check.before <= 1.2].equals(check.before[check.before <= 1.2])
    for state in check.violations.itertuples():
        time = state.snapshot
        assert state.before == pytest.approx(worst(time, state.name, dx[[time]], degrees[[time]]))
        best = worst(time, state.name, *every)
        assert best - (0.4 if ssscs.size else 0.03) <= state.after <= best + 1e-4
        assert state.holds == (state.after <= 1.2)
        moved = {"tcsc": dx[[time]], "sssc": degrees[[time]]}
        for row in check.setpoints.query("snapshot == @time and name == @state.name").itertuples():
            moved[row.kind][0, n.lines.index.get_loc(row.device_name)] = row.after
        assert worst(time, state.name, *moved.values()) == pytest.approx(
            state.after if state.holds else state.before
        )
    assert check.secure == bool((check.after <= 1.2).all().all())
    assert check.outages["after"].iloc[0] == check.after.max().max()


def two_buses(**columns):
    """60 MW over two like lines of 50 MW."""
    n = pypsa.Network()
    n.add("Bus", ["a", "b"])
    n.add("Line", ["one", "two"], bus0="a", bus1="b", x=0.1, s_nom=50.0, **columns)
    n.lines_t.p0 = pd.DataFrame(30.0, n.snapshots, n.lines.index)
    n.lines_t.p1 = -n.lines_t.p0
    return n


def test_a_column_overrides_the_emergency_rating():
    check = contingency_check(two_buses(emergency_rating=[1.1, np.nan]), Settings(emergency_rating=1.25))
    assert check.before.to_numpy().tolist() == [pytest.approx([1.2, 1.2])]
    assert check.violations[["name", "limit_name", "holds"]].to_numpy().tolist() == [["two", "one", False]]
    assert "Not secure against 2 outages" in str(check)


def test_an_outage_that_only_an_unbuilt_circuit_would_bridge_cuts_off_power():
    n = two_buses(build_cost=[np.nan, 5.0])
    n.lines_t.p0.iloc[0], n.lines_t.p1.iloc[0] = [40, 0], [-40, 0]
    check = contingency_check(n)
    assert check.after.to_dict("list") == {("Line", "one"): [np.inf]}
    assert not check.secure and check.splitting.empty


def test_a_grid_in_which_every_outage_splits_has_no_states():
    n = two_buses(active=[True, False])
    check = contingency_check(n)
    assert check.secure and check.outages.empty and check.splitting["name"].tolist() == ["one"]


@pytest.mark.parametrize(
    ("columns", "changes", "message"),
    [
        ({}, {"contingencies": ["one", "three"]}, "'three' is not an active line"),
        ({}, {"contingencies": ["Transformer:one"]}, "'Transformer:one' is not"),
        ({"emergency_rating": [125, 1]}, {}, "Line 'one': emergency_rating must be"),
        ({"emergency_rating": [1, 0]}, {}, "Line 'two': emergency_rating must be"),
    ],
)
def test_bad_input_is_named(columns, changes, message):
    with pytest.raises(InputError, match=message):
        contingency_check(two_buses(**columns), replace(SETTINGS, **changes))


def test_an_unsolved_network_is_refused():
    with pytest.raises(InputError, match="solve it first"):
        contingency_check(grids.triangle())


def test_setpoints_outside_the_settings_are_refused():
    with pytest.raises(InputError, match="tcsc_dx is outside"):
        contingency_check(operated(0)[0], replace(SETTINGS, tcsc_dx_min=-0.01))


def test_a_plan_that_plain_pypsa_overwrote_is_not_checked_as_if_it_stood():
    n = grids.triangle()
    optimize(n, grids.SETTINGS)
    n.optimize(log_to_console=False)
    with pytest.raises(InputError, match="last solved without its plan"):
        contingency_check(n, grids.SETTINGS)
