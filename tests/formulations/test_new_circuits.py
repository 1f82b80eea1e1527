from dataclasses import replace

import numpy as np
import pytest

import tnep_pp
from tests import grids, oracle
from tests.grids import NOTHING, SETTINGS, V_NOM


def in_a_mesh(n):
    ends = {"bus0": ["b1", "b0"], "bus1": ["b3", "b3"]}
    n.add("Line", ["n0", "n1"], **ends, x=[25, 2], s_nom=[40, 3], build_cost=[100.0, 1.0])


def beside_a_tcsc(n):
    site = n.lines.loc[n.lines.tcsc_allowed.idxmax()]
    n.add("Line", ["n0", "n1"], bus0=site.bus1, bus1=site.bus0, x=[30, 1], s_nom=[40, 2], build_cost=200.0)


def with_its_own_investments(n):
    columns = {"build_cost": [300.0, 1e6], "tcsc_allowed": 1.0, "tcsc_cost": 10.0}
    n.add("Line", ["n0", "n1"], bus0=["b1", "b0"], bus1="b3", x=[12, 20], s_nom=15, **columns)
    n.lines.loc[["n0", "n1"], "upgrade_max_steps"] = 1.0


def to_islands(n):
    """No existing path bounds the angle between the grid and either island."""
    n.add("Bus", ["i0", "i1", "j"], v_nom=V_NOM)
    n.add("Line", "inner", bus0="i0", bus1="i1", x=80, s_nom=60)
    n.add("Generator", "offshore", bus="j", p_nom=70, marginal_cost=1)
    n.add("Load", "village", bus="i1", p_set=10)
    ends = {"bus0": ["j", "i1", "b3", "j"], "bus1": ["i0", "b1", "i0", "b4"]}
    n.add("Line", ["n0", "n1", "n2", "n3"], **ends, x=[70, 70, 2, 1], s_nom=[60, 60, 2, 1], build_cost=300.0)


def as_a_shifter(n):
    ends = {"bus0": ["b1", "b0"], "bus1": "b3", "phase_shift": [3.0, 25.0], "v_ang_max": [20.0, 1.0]}
    n.add("Transformer", ["n0", "n1"], **ends, x=0.1, s_nom=40, build_cost=200.0)


CASES = {
    case.__name__: case
    for case in (in_a_mesh, beside_a_tcsc, with_its_own_investments, to_islands, as_a_shifter)
}


@pytest.fixture(scope="module")
def parts():
    found = {name: grids.island(1, tcscs=1, upgrades=0) for name in CASES}
    for name, n in found.items():
        CASES[name](n)
    return found


@pytest.fixture(scope="module")
def answers(parts):
    return {name: oracle.solve(n, SETTINGS) for name, n in parts.items()}


@pytest.fixture(scope="module", params=["corridor", "fbsmi"])
def planned(request, parts):
    n = grids.join(parts)
    return n, tnep_pp.optimize(n, replace(SETTINGS, formulation=request.param), mip_gap=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_plan_matches_enumeration(name, planned, answers, parts):
    offered = sum(
        c.filter(["build_cost"]).count().sum() for c in (parts[name].lines, parts[name].transformers)
    )
    assert 0 < sum(kind == "build" for kind, _ in answers[name].built) < offered
    assert grids.island_cost(*planned, name) == pytest.approx(answers[name].objective)


def test_a_new_circuit_can_carry_a_tcsc_and_an_upgrade(planned):
    found = grids.built(planned[1], "with_its_own_investments")
    assert found.keys() >= {("build", "n0"), ("tcsc", "n0"), ("upgrade", "n0")}


def test_an_unbuilt_circuit_has_no_flow_and_no_rating(planned):
    n, _ = planned
    unbuilt = n.lines.index[n.lines.build_cost.notna() & (n.lines.build_opt == 0)]
    assert len(unbuilt) >= 4
    np.testing.assert_allclose(n.lines_t.p0[unbuilt], 0, atol=1e-6)
    assert not n.lines.s_nom_opt[unbuilt].any()


@pytest.mark.parametrize(("name", "cost"), [("case3_tnep", 2), ("case5_tnep", 1)])
def test_powermodels_cases_cost_what_powermodels_finds(name, cost, powermodels_folder):
    n = tnep_pp.read_network(powermodels_folder / f"{name}.m")
    for units in (n.generators, n.links):
        units[["marginal_cost", "marginal_cost_quadratic"]] = 0.0
    plan = tnep_pp.optimize(n, NOTHING)
    assert plan.objective == plan.costs["build"] == cost
    if name == "case5_tnep":
        assert grids.built(plan) == {("build", "ne1"): 1}
