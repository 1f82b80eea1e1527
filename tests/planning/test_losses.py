"""Transmission losses, against a separate model and against plain PyPSA."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import tnep_pp
from converters.pypsa.internals import copy_network
from tests import grids, period_oracle
from tests.grids import NOTHING, SETTINGS
from tnep_pp import InputError, VerificationError
from tnep_pp.devices import read_candidates
from tnep_pp.formulations.losses import read_option
from tnep_pp.verification import check_physics

pytestmark = pytest.mark.filterwarnings("ignore:Passing an int")
FINE = {"mode": "secants", "atol": 0.2, "rtol": 0.02}


def offered(seed):
    return grids.lossy(grids.with_candidate(grids.random_grid(seed, tcscs=3, upgrades=4)))


@pytest.fixture(scope="module")
def solved():
    n = offered(0)
    return n, tnep_pp.optimize(n, SETTINGS, mip_gap=0, transmission_losses=3)


@pytest.mark.slow
@pytest.mark.parametrize("losses", [True, {"mode": "tangents", "segments": 3}])
def test_with_nothing_on_offer_it_matches_pypsa(losses):
    def network():
        n = grids.without_candidates(grids.lossy(grids.random_grid(1)))
        n.add("Transformer", "t", bus0="b1", bus1="b4", x=0.1, r=0.03, s_nom=60)
        n.lines.loc["l0", ["s_nom_extendable", "s_nom_max", "capital_cost"]] = True, 200.0, 20.0
        n.lines_t.s_max_pu["l1"] = [0.7, 1.0]
        return n

    plain, n = network(), network()
    plain.optimize(transmission_losses=losses)
    plan = tnep_pp.optimize(n, NOTHING, transmission_losses=losses)
    assert plan.objective == approx(plain.objective)
    for component in ("Line", "Transformer"):
        for series in ("p0", "p1", "loss"):
            assert np.allclose(n.c[component].dynamic[series], plain.c[component].dynamic[series], atol=1e-5)
    assert np.allclose(n.buses_t.p, plain.buses_t.p[n.buses.index], atol=1e-5)


@pytest.mark.parametrize(
    ("seed", "method", "losses"),
    [pytest.param(1, "auto", True, marks=pytest.mark.quick), (2, "direct", 2), (3, "hook", FINE)],
)
def test_random_grids_match_the_separate_model(seed, method, losses):
    n = offered(seed)
    wanted = period_oracle.optimum(n, SETTINGS, losses)
    if method == "hook":
        assert grids.with_hook(n, transmission_losses=losses) == approx(wanted)
    else:
        plan = tnep_pp.optimize(n, SETTINGS, method=method, mip_gap=0, transmission_losses=losses)
        assert (plan.objective, plan.burnt_mwh) == (approx(wanted), 0)


@pytest.mark.parametrize("losses", [2, {"atol": 0.01, "rtol": 0.05}])
def test_the_option_is_read_back_from_a_model_that_was_built_by_hand(losses):
    n = grids.lossy(grids.triangle())
    m = n.optimize.create_model(transmission_losses=losses)
    assert read_option(m, read_candidates(n, n.snapshots, SETTINGS).branches) == approx(losses)


def test_the_energy_lost_is_what_generators_give_beyond_the_load(solved):
    n, plan = solved
    supply = n.generators_t.p.sum(axis=1) + (n.buses_t.unserved - n.buses_t.overserved).sum(axis=1)
    assert plan.lost_mwh == approx(n.snapshot_weightings.objective @ (supply - n.loads_t.p_set.sum(axis=1)))
    assert plan.lost_mwh > 1 and plan.model_options == {"transmission_losses": 3}


def test_a_fixed_plan_keeps_its_tangents_and_a_lossless_solve_clears_the_losses(solved):
    n, plan = copy_network(solved[0]), solved[1]
    plan.fix(n)
    assert tnep_pp.optimize(n, SETTINGS, mip_gap=0, **plan.model_options).objective == approx(plan.objective)
    assert tnep_pp.optimize(n, SETTINGS).lost_mwh == 0


def test_the_check_finds_a_loss_below_its_curve(solved):
    n = copy_network(solved[0])
    n.lines["r"] *= 1.1
    with pytest.raises(VerificationError, match="loss below its curve"):
        check_physics(n, n.snapshots, read_candidates(n, n.snapshots, SETTINGS, 3))


def test_energy_burnt_at_a_negative_price_is_named_and_an_unbuilt_circuit_burns_none(caplog):
    n = grids.triangle()
    n.add("Line", "dear", bus0="a", bus1="c", x=10.0, s_nom=100, build_cost=1e9)
    n.add("Line", "off", bus0="a", bus1="c", x=10.0, s_nom=100, active=False)
    n.generators.loc["cheap", "marginal_cost"] = -10.0
    n.loads_t.p_set["town"] = 10.0
    plan = tnep_pp.optimize(grids.lossy(n), SETTINGS, transmission_losses=2, snapshots=[1])
    assert 0 < plan.burnt_mwh < plan.lost_mwh and "burns" in caplog.text
    assert (n.lines_t.loss["dear"] == 0).all() and n.lines_t.p0.notna().all(axis=None)


def test_an_unlimited_rating_is_refused_by_name():
    n = grids.lossy(grids.triangle())
    n.lines.loc["bc", "s_nom_extendable"] = True
    with pytest.raises(InputError, match="Line 'bc': losses need a finite rating"):
        tnep_pp.optimize(n, replace(SETTINGS, formulation="tnep"), transmission_losses=2)
