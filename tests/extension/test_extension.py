"""The bare hook, and what it assumes of PyPSA."""

from dataclasses import replace

import numpy as np
import pytest

import tnep_pp
from tests import grids, oracle
from tests.grids import SETTINGS, V_NOM
from tnep_pp import InputError, facts_extension

EXACT = {"mip_rel_gap": 0}


@pytest.fixture(scope="module")
def hooked():
    """Solved with default settings. Returns the network, the optimum, and its tables before `finalize`."""
    n = grids.random_grid(0)
    n.lines[["length", "upgrade_step_mw", "tcsc_cost"]] = [0.25, 20.0, 150.0]
    best = oracle.solve(n, tnep_pp.Settings())
    assert n.optimize(extra_functionality=facts_extension, solver_options=EXACT) == ("ok", "optimal")
    raw = grids.tables(n)
    assert tnep_pp.finalize(n).flow_error_mw < 1e-5
    return n, best, raw


def test_the_bare_hook_is_exact(hooked):
    n, best, raw = hooked
    assert best.kinds() == {"upgrade", "tcsc"}
    assert n.objective == pytest.approx(best.objective)
    for kind in best.kinds():
        units = raw["Line"][f"{kind}_opt"].round()
        assert units[units > 0].to_dict() == {name: u for (k, name), u in best.built.items() if k == kind}


def test_the_angles_are_those_at_the_set_points(hooked):
    n, _, raw = hooked
    wanted = n.lines_t.p0 * n.lines.x / V_NOM**2 * (1 + n.lines_t.tcsc_dx)
    for angles in (raw["Bus", "v_ang"], n.buses_t.v_ang):
        assert np.allclose(angles[n.lines.bus0].to_numpy() - angles[n.lines.bus1].to_numpy(), wanted)


def test_finalize_adds_the_investments_to_statistics_once(hooked):
    n, best, _ = hooked
    tnep_pp.finalize(n)
    spent = sum(
        units * {"upgrade": 124 * 20 * 0.25, "tcsc": 150}[kind] for (kind, _), units in best.built.items()
    )
    assert n.statistics.capex().sum() == pytest.approx(spent)


def test_helper_variables_stay_out_of_the_network(hooked):
    series = {key[1] for key, frame in hooked[2].items() if key[0] == "Line" and not frame.empty}
    assert series - {"mu_lower", "mu_upper"} == {"p0", "p1", "tcsc_dx", "tcsc_flow", "sssc_angle"}


def test_it_composes_with_a_users_hook():
    def own_hook(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="cheap") <= 105, name="fuel")
        facts_extension(n, snapshots, SETTINGS)
        n.model.add_constraints(n.model["Line-tcsc"].sum() == 0, name="no-tcsc")

    n, same = grids.triangle(), grids.triangle()
    same.generators.loc["cheap", "p_nom"] = 105
    n.optimize(extra_functionality=own_hook, solver_options=EXACT)
    assert n.objective == pytest.approx(oracle.solve(same, replace(SETTINGS, max_devices=0)).objective)
    assert n.lines.upgrade_opt["ac"] == pytest.approx(1)


@pytest.fixture(scope="module")
def unsolved():
    n = grids.triangle()
    n.optimize.create_model(snapshots=[1])
    # PyPSA 1.2 hands the hook all snapshots when a model for some is solved.
    facts_extension(n, n.snapshots, replace(SETTINGS, formulation="fbsm"))
    return n


def test_it_follows_the_models_snapshots(unsolved):
    assert unsolved.model["Bus-unserved"].indexes["snapshot"].tolist() == [1]


def test_pypsas_constraints_keep_their_names_and_scale(unsolved):
    m = unsolved.model
    for name in ("Line-fix-s-upper", "Line-fix-s-lower"):
        assert np.isin(m["Line-upgrade"].labels, m.constraints[name].vars).all()
    law = m.constraints["Kirchhoff-Voltage-Law"]
    np.testing.assert_allclose(np.abs(law.coeffs.to_numpy()[law.vars.to_numpy() >= 0]), 1e5 * 10 / V_NOM**2)


def test_it_cannot_be_added_twice(unsolved):
    with pytest.raises(InputError, match="already part of this model"):
        facts_extension(unsolved, unsolved.snapshots)
