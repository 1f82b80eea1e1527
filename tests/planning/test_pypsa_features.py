"""Each feature of PyPSA changes one random grid. The grids are solved together, as islands."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import tnep_pp
from tests import grids, oracle
from tests.grids import NOTHING, SETTINGS, V_NOM
from tests.marks import PYPSA_VERSION as VERSION
from tnep_pp.formulations import kirchhoff


def radial_spur(n):
    n.add("Bus", ["spur", "end"], v_nom=V_NOM)
    n.add("Line", ["s1", "s2"], bus0=["b1", "end"], bus1="spur", x=20, s_nom=[30, 8])
    n.add("Load", "end", bus="end", p_set=12)
    n.lines.loc["s2", ["tcsc_installed", "upgrade_max_steps"]] = 1.0


def voltage_levels(n, **options):
    n.add("Bus", ["high0", "high1"], v_nom=380)
    n.add("Line", "backbone", bus0="high0", bus1="high1", x=60, s_nom=50)
    n.add("Transformer", "t0", bus0="high0", bus1="b0", x=0.06, s_nom=40, tap_ratio=1.07, **options)
    n.add("Transformer", "t1", bus0="b3", bus1="high1", x=0.1, s_nom=60, tap_ratio=0.92)


def fixed_shift(n):
    voltage_levels(n, phase_shift=6.0)
    n.add("Transformer", "beside", bus0="b4", bus1="b3", x=0.2, s_nom=30, phase_shift=-4.0)


def devices_on_a_shifter(n):
    voltage_levels(n, phase_shift=-5.0, tcsc_installed=1.0, upgrade_max_steps=1.0, v_ang_max=7.0)


def optimised_shift(n):
    voltage_levels(n, phase_shift_min=-3.0, phase_shift_max=8.0, tcsc_installed=1.0, v_ang_max=7.0)


def links(n):
    n.add("Link", "hvdc", bus0="b0", bus1="b3", p_nom=12, p_min_pu=-1, marginal_cost=0.4)
    n.add("Link", "lossy", bus0="b2", bus1="b4", p_nom=9, efficiency=0.95, marginal_cost=1.5)


def dc_sub_network(n):
    n.add("Bus", ["d0", "d1", "d2"], v_nom=V_NOM, carrier="DC")
    ends = {"bus0": ["d0", "d1", "d0"], "bus1": ["d1", "d2", "d2"]}
    n.add("Line", ["d01", "d12", "d02"], **ends, r=[2, 3, 1], s_nom=[20, 20, 8], carrier="DC")
    n.add("Link", ["c0", "c2"], bus0=["b1", "b4"], bus1=["d0", "d2"], p_nom=40, p_min_pu=-1)
    # Prices make the cheapest flows unique.
    n.links["marginal_cost"] = [0.3, 0.7]
    n.add("Load", "d1", bus="d1", p_set=5)


def heat_and_gas(n):
    n.add("Bus", ["heat", "gas"], carrier=["heat", "gas"])
    n.add("Load", "heat", bus="heat", p_set=30)
    n.add("Generator", "well", bus="gas", p_nom=25, marginal_cost=600)
    n.add("Link", ["pump", "boiler"], bus0=["b2", "gas"], bus1="heat", p_nom=[4, 50], efficiency=[3, 0.9])


def inactive_components(n):
    n.add("Line", "idle", bus0="b1", bus1="b3", x=0, s_nom=500, active=False, tcsc_allowed=1.0)
    n.add("Transformer", "spare", bus0="b1", bus1="b4", x=0.1, s_nom=500, phase_shift=9, active=False)
    n.add("Generator", "mothballed", bus="b1", p_nom=500, marginal_cost=1, active=False)
    n.add("Link", "broken", bus0="b1", bus1="b4", p_nom=500, active=False)
    n.add("Load", "closed", bus="b1", p_set=500, active=False)
    n.lines.loc["l6", "active"] = False


def varying_rating(n):
    share = np.random.default_rng(0).uniform(0.6, 1.2, (len(n.snapshots), len(n.lines)))
    n.lines_t.s_max_pu = pd.DataFrame(share, n.snapshots, n.lines.index).drop(columns="l1")
    n.lines.loc["l1", "s_max_pu"] = 0.8


def unlimited_ratings(n):
    voltage_levels(n, s_max_pu=np.inf)
    n.lines["tcsc_cost"] = 100.0
    n.lines.loc[["l3", "l6"], "s_nom"] = np.inf


def extendable_generator(n):
    n.add("Generator", "new", bus="b1", p_nom=3, p_nom_extendable=True, p_nom_max=25, capital_cost=90)


def extendable_lines(n):
    n.lines[["s_nom_extendable", "capital_cost", "upgrade_max_steps"]] = [True, 60.0, 0]
    n.lines["s_nom_max"] = n.lines.s_nom + 5
    n.lines["s_nom_min"] = n.lines.s_nom


def busy_bus(n):
    n.add("Generator", [f"roof{i}" for i in range(120)], bus="b1", p_nom=0.05, marginal_cost=np.arange(120))
    n.add("Load", "smelter", bus="b1", p_set=700)


def angle_limits(n):
    # PyPSA 1.4 by itself is infeasible with a limit on a negative reactance.
    n.lines.loc[n.lines.x > 0, "v_ang_max"] = 3.5


def one_sided_angle_limits(n):
    n.lines[["v_ang_min", "v_ang_max"]] = [-3.0, 9.0]


#: Each feature, and the first version of PyPSA that gets it right by itself.
FEATURES = {
    radial_spur: (1, 2),
    voltage_levels: (1, 2),
    fixed_shift: (1, 3),
    devices_on_a_shifter: None,
    links: (1, 2),
    dc_sub_network: (1, 2),
    heat_and_gas: (1, 2),
    inactive_components: (1, 4),
    varying_rating: (1, 2),
    unlimited_ratings: (1, 2),
    extendable_generator: (1, 2),
    extendable_lines: (1, 2),
    busy_bus: (1, 2),
    angle_limits: (1, 4),
    one_sided_angle_limits: None,
    **({optimised_shift: None} if VERSION >= (1, 3) else {}),
}
NAMES = [feature.__name__ for feature in FEATURES]
IN_PYPSA = [feature.__name__ for feature, since in FEATURES.items() if since and since <= VERSION]


@cache
def parts():
    found = {feature.__name__: grids.island(1, upgrades=1) for feature in FEATURES}
    for feature in FEATURES:
        feature(found[feature.__name__])
    return found


@pytest.fixture(scope="module")
def planned():
    n = grids.join(parts())
    return n, tnep_pp.optimize(n, SETTINGS, mip_gap=1e-8)


@pytest.fixture(scope="module")
def dispatched():
    known = {feature.__name__: parts()[feature.__name__] for feature, since in FEATURES.items() if since}
    ours = grids.without_candidates(grids.join(known))
    plain = ours.copy()
    assert plain.optimize(include_objective_constant=True) == ("ok", "optimal")
    return ours, tnep_pp.optimize(ours, NOTHING), plain


@pytest.fixture(scope="module")
def cost_without_feature():
    return oracle.solve(grids.island(1, upgrades=1), SETTINGS).objective


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_with_tcscs_it_matches_enumeration(name, planned, cost_without_feature):
    best = oracle.solve(parts()[name], SETTINGS)
    assert "tcsc" in best.kinds()
    assert best.objective != pytest.approx(cost_without_feature)
    assert grids.island_cost(*planned, name) == pytest.approx(best.objective, rel=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize("name", IN_PYPSA)
def test_with_nothing_to_build_it_matches_pypsa(name, dispatched):
    ours, _, plain = dispatched
    for table, series in (("generators", "p"), ("lines", "p0"), ("buses", "marginal_price")):
        found, wanted = (getattr(n, f"{table}_t")[series].filter(like=f"{name}/") for n in (ours, plain))
        assert wanted.size
        np.testing.assert_allclose(found[wanted.columns], wanted, atol=1e-5, err_msg=series)


@pytest.mark.quick
@pytest.mark.parametrize("name", ["fixed_shift", "angle_limits", "inactive_components"])
def test_what_only_later_versions_of_pypsa_get_right(name, dispatched):
    ours, _, plain = dispatched
    found, unaided = (n.lines_t.p0.filter(like=f"{name}/") for n in (ours, plain))
    assert np.allclose(found, unaided, atol=1e-5) == (name in IN_PYPSA)


@pytest.mark.quick
def test_the_voltage_law_without_inactive_branches_keeps_shifts(monkeypatch):
    monkeypatch.setattr(kirchhoff, "PYPSA_VERSION", (1, 3))
    n = grids.island(1, tcscs=0, upgrades=0)
    fixed_shift(n)
    if VERSION >= (1, 3):
        n.transformers.loc["t1", ["phase_shift_min", "phase_shift_max"]] = [-1.0, 2.0]
    n.lines.loc["l0", "active"] = False
    best = oracle.solve(n, SETTINGS)
    n.optimize(extra_functionality=partial(tnep_pp.facts_extension, settings=SETTINGS))
    assert n.objective == pytest.approx(best.objective)
    assert tnep_pp.finalize(n).flow_error_mw < 1e-5


def test_a_busy_bus_has_its_own_balance_constraint_and_can_go_unserved(planned):
    n, _ = planned
    assert sum(name.endswith("nodal_balance") for name in n.model.constraints) > 1
    assert n.buses_t.unserved["busy_bus/b1"].max() > 1
    assert not n.buses_t.unserved["heat_and_gas/heat"].any()


def test_the_objective_adds_up_over_islands(planned):
    n, plan = planned
    assert plan.unserved_mwh == pytest.approx((n.snapshot_weightings.objective @ n.buses_t.unserved).sum())
    assert plan.objective == pytest.approx(sum(grids.island_cost(n, plan, name) for name in NAMES))


def two_futures(prepare=lambda n: n):
    n = grids.random_grid(1, snapshots=3, tcscs=1, upgrades=1)
    n.lines.loc["l0", "sssc_allowed"] = 1.0
    n.add("Transformer", "t", bus0="b1", bus1="b3", x=0.3, s_nom=20)
    n.lines_t.s_max_pu["l2"] = [1.0, 0.9, 0.8]
    prepare(n).set_scenarios({"calm": 0.7, "growth": 0.3})
    n.loads_t.p_set.loc[:, "growth"] = n.loads_t.p_set["growth"].to_numpy() * 1.4
    n.lines_t.s_max_pu.loc[:, ("growth", "l2")] = 0.6
    n.generators.loc[("growth", "g0"), "marginal_cost"] = 45.0
    return n


def test_scenarios_and_a_subset_of_snapshots_share_one_plan():
    n = two_futures()
    best = oracle.solve(n, SETTINGS, snapshots=[0, 2])
    plan = tnep_pp.optimize(n, SETTINGS, snapshots=[0, 2], mip_gap=0)
    assert "tcsc" in best.kinds()
    assert (plan.objective, grids.built(plan)) == (pytest.approx(best.objective), best.built)
    assert plan.hours == pytest.approx(n.snapshot_weightings.objective[[0, 2]].sum())
    assert n.lines.tcsc_opt["calm"].equals(n.lines.tcsc_opt["growth"])
    assert not n.lines_t.tcsc_dx.loc[1].any()

    plan.fix(n)
    everywhere = oracle.solve(n, SETTINGS)
    assert everywhere.built == best.built
    assert tnep_pp.optimize(n, SETTINGS).objective == pytest.approx(everywhere.objective)


def test_scenarios_and_a_subset_of_snapshots_match_pypsa_with_nothing_to_build():
    ours, plain = two_futures(grids.without_candidates), two_futures(grids.without_candidates)
    plain.optimize(snapshots=[0, 2], include_objective_constant=True)
    assert tnep_pp.optimize(ours, NOTHING, snapshots=[0, 2]).objective == pytest.approx(plain.objective)
    wanted = plain.buses_t.marginal_price.loc[[0, 2]]
    np.testing.assert_allclose(ours.buses_t.marginal_price.loc[[0, 2], wanted.columns], wanted, atol=1e-6)


def test_a_grid_with_no_cycle_has_no_voltage_law_and_no_use_for_a_tcsc():
    n = grids.triangle()
    n.remove("Line", "bc")
    best = oracle.solve(n, SETTINGS)
    plan = tnep_pp.optimize(n, SETTINGS)
    assert "Kirchhoff-Voltage-Law" not in n.model.constraints
    assert (plan.objective, grids.built(plan)) == (pytest.approx(best.objective), {("upgrade", "ac"): 1})


def test_a_grid_with_no_branch_is_dispatched():
    n = grids.triangle()
    n.remove("Line", n.lines.index)
    assert tnep_pp.optimize(n, SETTINGS).objective == pytest.approx(50 * (2 * 150 + 3 * 100))


def test_security_constraints_are_refused_by_name():
    with pytest.raises(tnep_pp.InputError, match="Security-constrained"):
        grids.triangle().optimize.optimize_security_constrained(extra_functionality=tnep_pp.facts_extension)


@pytest.mark.parametrize(("column", "value"), [("x", 1.0), ("s_nom", 1.0), ("active", False)])
def test_a_branch_that_differs_between_scenarios_is_refused_by_name(column, value):
    n = two_futures()
    n.lines.loc[("growth", "l1"), column] = value
    with pytest.raises(tnep_pp.InputError, match=f"l1.*{column}.* differs between scenarios"):
        tnep_pp.optimize(n, SETTINGS)


@pytest.mark.skipif(VERSION >= (1, 3), reason="this PyPSA optimises shifts")
def test_an_optimised_shift_is_refused_where_pypsa_lacks_it():
    n = grids.island(1)
    optimised_shift(n)
    with pytest.raises(tnep_pp.InputError, match=r"t0.*needs PyPSA 1\.3"):
        tnep_pp.optimize(n, SETTINGS)
