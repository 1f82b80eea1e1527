"""What plain PyPSA solves is solved, and an input that would surprise is named."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import tnep_pp
from tests import grids, oracle
from tests.grids import NOTHING, SETTINGS, assert_proven, pair
from tnep_pp import InputError
from tnep_pp.extension import checked_candidates


@pytest.mark.parametrize("shift", [150.0, pytest.param([30.0, -60.0], id="a series")])
def test_the_angle_setting_leaves_out_a_winding_shift(shift):
    """3 degrees across 0.0012 radians per MW carry 43.6 MW."""
    n = pair(snapshots=2)
    n.remove("Line", "ab")
    n.add("Transformer", "t", bus0="a", bus1="b", x=0.12, s_nom=100)
    n.transformers_t.phase_shift = pd.DataFrame({"t": shift}, n.snapshots).rename_axis(columns="name")
    sent = np.radians(3) / 0.0012
    plan = tnep_pp.optimize(n, replace(SETTINGS, max_angle_deg=3))
    assert_proven(plan, 2 * (10 * sent + 500 * (50 - sent)))


def carrier(n):
    n.buses["carrier"] = "electricity"
    n.lines["r"] = 1.0


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (carrier, "Line 'ab'.*'electricity'"),
        (lambda n: n.add("Generator", "set", bus="a", p_nom=9, p_set=5), "Generator 'set': p_set pins"),
        (lambda n: n.add("Link", "set", bus0="a", bus1="b", p_nom=9, p_set=[5]), "Link 'set': p_set pins"),
        (lambda n: n.add("ShuntImpedance", "s", bus="a", g=1), "'s': its conductance"),
        (lambda n: n.add("Line", "two", bus0="a", bus1="b", x=1, num_parallel=2), "'two': num_parallel"),
        (lambda n: n.loads_t.p_set.insert(0, "twon", 5.0), "Load 'twon'.*not in the network"),
        (lambda n: n.lines.insert(0, "tcsc_from_2040", 1.0), "tcsc_from_2040 has no effect"),
        (lambda n: n.lines_t.update(s_nom=pd.DataFrame({"ab": [5.0]})), "s_nom cannot vary"),
        (lambda n: n.lines_t.update(tcsc_dx_min=pd.DataFrame({"ab": [0.0]})), "tcsc_dx_min cannot vary"),
        (lambda n: n.add("Line", "j", bus0="a", bus1="b", s_nom=9, tcsc_allowed=1.0), "'j': no TCSC"),
        (
            lambda n: n.add("Line", "off", bus0="a", bus1="b", active=False, build_cost=5.0),
            "'off': it is inactive",
        ),
    ],
)
def test_a_surprise_is_named(change, message, caplog):
    n = pair()
    change(n)
    checked_candidates(n, n.snapshots, SETTINGS, 0)
    assert pd.Series([record.getMessage() for record in caplog.records]).str.contains(message).any()


def test_an_ordinary_network_raises_no_warning_even_once_solved(caplog):
    n = grids.solved()[0]
    checked_candidates(n, n.snapshots, SETTINGS, 0)
    assert [record for record in caplog.records if record.name.startswith("tnep_pp")] == []


def odd_lines():
    """A jumper in the ring, a loop of jumpers, a line with no circuits, and one that ends where it starts."""
    n = grids.random_grid(3)
    n.lines.loc["l1", ["x", "tcsc_allowed"]] = 0.0
    n.add("Line", "jumper", bus0="b1", bus1="b2", s_nom=15)
    n.add("Line", "beside", bus0="b2", bus1="b1", x=5, s_nom=15, tcsc_allowed=1.0)
    wanted = oracle.solve(n, SETTINGS).objective
    kind = "Al/St 240/40 4-bundle 380.0"
    n.add("Line", "planned", bus0="b0", bus1="b3", type=kind, length=10, num_parallel=0, s_nom=0)
    n.add("Line", "loop", bus0="b0", bus1="b0", x=1, s_nom=10)
    return n, wanted


def test_jumpers_and_lines_with_no_circuits():
    n, wanted = odd_lines()
    assert_proven(tnep_pp.optimize(n, SETTINGS), wanted)
    assert grids.with_hook(n) == approx(wanted)


def test_transformers_with_no_rating():
    n = pair()
    n.add("Bus", "farm", v_nom=20)
    n.add("Generator", "wind", bus="farm", p_nom=30)
    n.add("Transformer", "sized", bus0="farm", bus1="b", x=0.1, s_nom_extendable=True, capital_cost=2)
    n.add("Transformer", "empty", bus0="a", bus1="b", x=0.1)
    assert_proven(tnep_pp.optimize(n, NOTHING), 30 * 2 + 20 * 10)
    n.transformers["s_nom_extendable"] = True
    with pytest.raises(InputError, match="Transformer 'empty': s_nom is 0"):
        tnep_pp.optimize(n, NOTHING)


def test_a_tcsc_with_no_bound_is_left_out_and_named(caplog):
    n = pair()
    n.add("Line", "twin", bus0="a", bus1="b", x=10, s_nom=100, length=10)
    n.lines[["s_nom_extendable", "s_nom_min", "capital_cost"]] = True, 100.0, 5.0
    n.add("Link", "hvdc", bus0="b", bus1="a", p_nom_extendable=True, capital_cost=5)
    assert_proven(tnep_pp.optimize(n), 500)
    assert "no TCSC is offered" in caplog.text
    n.lines["tcsc_forced"] = 1.0
    with pytest.raises(InputError, match="a TCSC needs a bound"):
        tnep_pp.optimize(n)


def test_a_stranded_load_is_priced():
    n = pair()
    n.add("Bus", ["c", "d"], v_nom=100)
    n.add("Line", "spur", bus0="b", bus1="c", x=1, s_nom=10, active=False)
    n.add("Load", ["village", "roof"], bus=["c", "d"], p_set=[5, -2])
    assert_proven(tnep_pp.optimize(n, SETTINGS), 500 + 7 * 500)
    assert n.buses_t.marginal_price.iloc[0].tolist() == approx([10, 10, 500, -500])


def test_a_hook_variable_on_its_own_axis():
    def hook(n, snapshots):
        zones = pd.Index(["north", "south"], name="zone")
        for name, axes in (("Generator-reserve", [zones]), ("Line-margin", [snapshots, zones])):
            variable = n.model.add_variables(lower=1, coords=axes, name=name)
            n.model.objective = n.model.objective.expression + (7 * variable).sum()

    assert_proven(tnep_pp.optimize(pair(), NOTHING, extra_functionality=hook), 528)


def test_a_circuit_drawn_the_other_way_is_a_twin_unless_a_hook_tells_them_apart():
    def plan(hook):
        n = grids.triangle()
        n.lines.loc["ab", ["x", "s_nom"]] = 20.0, 90.0
        n.add("Line", "ba", bus0="b", bus1="a", x=20.0, s_nom=90, tcsc_allowed=1.0)
        return tnep_pp.planning.model.building.build(n, n.snapshots, SETTINGS, hook).matrix.annotations.orbits

    def cap(n, snapshots):
        n.model.add_constraints(n.model["Line-s"].sel(name=["ab", "ba"]).sum("name") <= 5, name="cap")

    assert len(plan(None)) == 1 and not plan(cap)
