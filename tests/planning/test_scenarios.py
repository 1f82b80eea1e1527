"""Scenarios with the features on which PyPSA 1.2 fails by itself, against one plain solve for each."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pypsa
import pytest

import tnep_pp
from tests.grids import NOTHING

# The workflow's stack has PyPSA 1.2, whose faults these are.
pytestmark = [pytest.mark.slow, pytest.mark.workflow]

LOADS = {"low": [50.0, 120, 40, 60], "high": [110.0, 60, 150, 30]}
UNIT = {"bus": "b", "p_nom": 40, "p_min_pu": 0.5, "marginal_cost": 20, "committable": True}
SIZED = {"p_nom_extendable": True, "p_nom_min": 20, "p_nom_max": 20}


def commitment(n):
    n.add("Generator", "slow", **UNIT, start_up_cost=30, stand_by_cost=7, min_up_time=2, min_down_time=2)
    n.add("Generator", "modules", **UNIT | SIZED | {"p_nom": 20}, p_nom_mod=10)
    n.add("Link", "dc", bus0="a", bus1="b", p_nom=9, p_min_pu=0.9, efficiency=0.9, committable=True)
    return {}


def ramps_storage_and_losses(n):
    n.generators.loc["cheap", ["ramp_limit_up", "ramp_limit_down"]] = 0.15
    n.add("Store", "tank", bus="b", e_nom=10, e_cyclic=True, e_initial=9)
    n.add("StorageUnit", "battery", bus="b", p_nom=5, cyclic_state_of_charge=True, state_of_charge_initial=5)
    prices = {"capital_cost": 5, "overnight_cost": 1000, "discount_rate": 0.05, "lifetime": 20}
    n.add("Generator", "new", bus="b", marginal_cost=60, **SIZED, **prices)
    return {"transmission_losses": {"mode": "tangents", "segments": 2}}


def pair(change, load):
    n = pypsa.Network()
    n.set_snapshots(range(4))
    n.add("Bus", ["a", "b"], v_nom=100)
    n.add("Line", "ab", bus0="a", bus1="b", x=10, r=2, s_nom=80)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=200, marginal_cost=[10, 90])
    n.add("Load", "town", bus="b", p_set=pd.Series(load))
    return n, change(n)


@cache
def mean_cost(change):
    costs = []
    for load in LOADS.values():
        n, options = pair(change, load)
        n.optimize(log_to_console=False, include_objective_constant=True, **options)
        costs.append(n.objective)
    return np.mean(costs)


@pytest.mark.parametrize("is_bare", [False, True])
@pytest.mark.parametrize("change", [commitment, ramps_storage_and_losses])
def test_with_nothing_to_build_scenarios_cost_their_mean(change, is_bare):
    n, options = pair(change, LOADS["low"])
    n.set_scenarios(dict.fromkeys(LOADS, 0.5))
    n.loads_t.p_set["high", "town"] = LOADS["high"]
    before = n.stores.copy()
    if is_bare:
        hook = partial(tnep_pp.facts_extension, settings=NOTHING)
        n.optimize(extra_functionality=hook, log_to_console=False, include_objective_constant=True, **options)
        if options:
            np.testing.assert_allclose(n.lines_t.p0 + n.lines_t.p1, n.lines_t.loss, atol=1e-9)
        tnep_pp.finalize(n)
    else:
        tnep_pp.optimize(n, NOTHING, **options)
    assert n.objective == pytest.approx(mean_cost(change), rel=1e-4)
    pd.testing.assert_frame_equal(n.stores[["e_initial", "e_cyclic"]], before[["e_initial", "e_cyclic"]])


@pytest.mark.quick
def test_a_written_network_keeps_its_risk_preference(tmp_path):
    n, _ = pair(lambda _: None, [50.0] * 4)
    n.set_scenarios(dict.fromkeys(LOADS, 0.5))
    n.loads_t.p_set["high", "town"] = 80.0
    n.set_risk_preference(alpha=0.5, omega=0.5)
    tnep_pp.write_network(n, tmp_path / "grid.nc")
    with pytest.raises(tnep_pp.InputError, match="cannot hold scenarios"):
        tnep_pp.write_network(n, tmp_path / "folder")
    again = tnep_pp.read_network(tmp_path / "grid.nc")
    assert n.meta == again.meta == {}
    # Half the mean and half the worse of 500 and 800 an hour.
    assert tnep_pp.optimize(again, NOTHING).objective == pytest.approx(4 * 725)
