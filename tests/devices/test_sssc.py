from dataclasses import replace

import numpy as np
import pytest

import tnep_pp
from tests import grids, oracle
from tests.grids import SETTINGS, V_NOM

SEEDS = (1, 2, 6)


@pytest.fixture(scope="module")
def parts():
    """An SSSC may stand beside a TCSC, on its parallel circuit, or on the negative reactance."""
    found = {seed: grids.island(seed, upgrades=0) for seed in SEEDS}
    for n in found.values():
        n.lines["sssc_allowed"] = n.lines.index.isin(["l4", "l6"]) * 1.0
        n.lines.loc[n.lines.tcsc_allowed.idxmax(), "sssc_allowed"] = 1.0
        n.lines["sssc_max_deg"] = np.linspace(0.5, 2, len(n.lines))
    found[2].lines["v_ang_max"] = 6.0
    found[6].lines.loc["l6", "sssc_installed"] = 1.0
    return found


@pytest.fixture(scope="module")
def answers(parts):
    return {seed: oracle.solve(n, SETTINGS) for seed, n in parts.items()}


@pytest.fixture(scope="module", params=["corridor", "facets"])
def planned(request, parts):
    n = grids.join(parts)
    return n, tnep_pp.optimize(n, replace(SETTINGS, formulation=request.param), mip_gap=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_siting_beside_tcscs_matches_enumeration(seed, planned, answers):
    assert any(answer.kinds() == {"sssc", "tcsc"} for answer in answers.values())
    assert grids.island_cost(*planned, seed) == pytest.approx(answers[seed].objective)


def test_flows_follow_from_angles_and_both_set_points(planned):
    n, _ = planned
    angles, lines = n.buses_t.v_ang, n.lines
    across = angles[lines.bus0].to_numpy() - angles[lines.bus1].to_numpy() - np.radians(n.lines_t.sssc_angle)
    flow = across / (lines.x / V_NOM**2 * (1 + n.lines_t.tcsc_dx))
    np.testing.assert_allclose(flow[lines.index], n.lines_t.p0[lines.index], atol=1e-5)
    assert (n.lines_t.sssc_angle.abs() <= lines.sssc_max_deg * lines.sssc_opt).all(axis=None)
    assert n.lines_t.sssc_angle.abs().max(axis=None) > 0.4


def test_an_installed_one_is_no_investment(planned):
    n, plan = planned
    assert n.lines.sssc_opt["6/l6"] == 1
    assert ("sssc", "l6") not in grids.built(plan, 6)
