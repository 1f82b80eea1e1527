"""What a solve leaves in the network."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from tests import grids, oracle
from tests.grids import SETTINGS, V_NOM


@pytest.fixture
def n():
    return grids.solved()[0]


@pytest.fixture
def plan():
    return grids.solved()[1]


def test_columns_hold_the_plan(n):
    assert n.lines.upgrade_opt[n.lines.upgrade_opt > 0].to_dict() == {"l1": 1, "l6": 1}
    assert n.lines.index[n.lines.tcsc_opt == 1].tolist() == ["l2", "l6"]
    assert n.lines.s_nom_opt.equals(n.lines.s_nom + 20 * n.lines.upgrade_opt)
    assert n.lines.s_nom.equals(grids.random_grid(0).lines.s_nom)


@pytest.mark.quick
def test_voltage_angles_give_the_flows_at_the_set_points(n):
    angles, lines = n.buses_t.v_ang, n.lines
    across = angles[lines.bus0].to_numpy() - angles[lines.bus1].to_numpy()
    flow = across / (lines.x / V_NOM**2 * (1 + n.lines_t.tcsc_dx))
    assert n.lines_t.tcsc_dx.abs().max(axis=None) > 0.1
    np.testing.assert_allclose(flow, n.lines_t.p0, atol=1e-6)
    np.testing.assert_allclose(n.lines_t.p1, -n.lines_t.p0)


def test_pypsas_power_flow_gives_the_planned_flows(n):
    check = grids.random_grid(0)
    check.generators_t.p_set = n.generators_t.p
    check.loads_t.p_set -= n.buses_t.unserved - n.buses_t.overserved
    check.lines["x"] *= 1 + n.lines_t.tcsc_dx.loc[1]
    check.lpf([1])
    np.testing.assert_allclose(check.lines_t.p0.loc[1, n.lines.index], n.lines_t.p0.loc[1], atol=1e-6)
    np.testing.assert_allclose(check.buses_t.p.loc[1, n.buses.index], n.buses_t.p.loc[1], atol=1e-6)


def test_prices_are_the_cost_of_a_little_more_load_under_the_plan(n, plan):
    fixed = grids.random_grid(0)
    plan.fix(fixed)
    hours, step = fixed.snapshot_weightings.objective, 1e-3
    for snapshot, bus in n.buses_t.marginal_price.stack().index:
        fixed.loads_t.p_set.loc[snapshot, bus] += step
        slope = (oracle.solve(fixed, SETTINGS).objective - plan.objective) / step / hours[snapshot]
        fixed.loads_t.p_set.loc[snapshot, bus] -= step
        assert n.buses_t.marginal_price.at[snapshot, bus] == pytest.approx(slope, abs=1e-2)
    assert n.buses_t.marginal_price.round().stack().nunique() > 3


def test_statistics_show_each_kind_of_investment(n, plan):
    capex = n.statistics.capex().groupby("carrier").sum()
    assert capex.to_dict() == pytest.approx({kind: plan.costs[kind] for kind in ("upgrade", "tcsc")})
    assert n.statistics.opex().sum() == pytest.approx(plan.costs["generation"])
    assert n.statistics()["Capital Expenditure"].sum() == pytest.approx(plan.investment_cost)
    assert n.objective == pytest.approx(plan.objective)


def test_results_survive_netcdf(n, plan, tmp_path):
    n.export_to_netcdf(tmp_path / "solved.nc")
    back = pypsa.Network(tmp_path / "solved.nc")
    for column in ("upgrade_opt", "tcsc_opt", "s_nom_opt", "tcsc_allowed"):
        assert back.lines[column].tolist() == n.lines[column].tolist()
    wanted = {"Line": ["p0", "tcsc_dx"], "Bus": ["v_ang", "unserved", "overserved", "marginal_price"]}
    for component, names in wanted.items():
        for name in names:
            stored = n.c[component].dynamic[name]
            # PyPSA leaves out columns that hold only its default.
            found = back.c[component].dynamic[name].reindex(columns=stored.columns, fill_value=0.0)
            pd.testing.assert_frame_equal(found, stored, check_index_type=False, check_column_type=False)
    assert back.statistics.capex().sum() == pytest.approx(plan.investment_cost)
    assert back.objective == pytest.approx(plan.objective)
