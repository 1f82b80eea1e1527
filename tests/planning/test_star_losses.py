"""Losses in a three-winding transformer whose star has a leg of negative resistance."""

from functools import partial

import pypsa
import pytest

import tnep_pp
from tests.grids import NOTHING


def star(load_at):
    """0.002, 0.003 and 0.006 per unit of 100 MVA between the windings 1-2, 2-3 and 3-1."""
    n = pypsa.Network()
    n.add("Bus", ["1", "2", "3", "star"])
    legs = {"x": 0.1, "r": [0.005, -0.001, 0.007], "s_nom": 200}
    n.add("Transformer", ["w1", "w2", "w3"], bus0=["1", "2", "3"], bus1="star", **legs)
    n.add("Generator", "plant", bus="2", p_nom=500, marginal_cost=10)
    n.add("Load", "town", bus=load_at, p_set=150)
    return n


@pytest.mark.parametrize(("load_at", "r"), [("1", 0.002), ("3", 0.003)])
def test_the_loss_is_that_of_the_stated_resistance(load_at, r, caplog):
    plan = tnep_pp.optimize(star(load_at), NOTHING, transmission_losses=8)
    assert plan.lost_mwh == pytest.approx(r * 1.5**2 * 100, rel=0.01)
    assert "Transformer 'w2': its resistance is negative" in caplog.text


def test_secants_under_the_bare_hook():
    n, hook = star("1"), partial(tnep_pp.facts_extension, settings=NOTHING)
    n.optimize(
        extra_functionality=hook, transmission_losses={"atol": 0.005, "rtol": 0.01}, log_to_console=False
    )
    tnep_pp.finalize(n)
    assert n.objective == pytest.approx(1504.5, abs=0.1)


def test_a_bus_with_a_load_is_no_star():
    with pytest.raises(tnep_pp.InputError, match="'w2': losses need a resistance r of at least 0"):
        tnep_pp.optimize(star("star"), NOTHING, transmission_losses=8)
