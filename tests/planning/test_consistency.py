"""What PyPSA refuses or warns of, the planner refuses or warns of, by name."""

from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest

import tnep_pp
from tests import grids
from tnep_pp.extension import checked_candidates

pytestmark = pytest.mark.quick

HAS_MAINTENANCE = "maintainable" in pypsa.Network().c["Generator"].defaults.index
needs_maintenance = pytest.mark.skipif(not HAS_MAINTENANCE, reason="needs PyPSA 1.3")
SHIFTER = {"bus0": "a", "bus1": "c", "x": 0.05, "s_nom": 20}
LINK = {"bus0": "a", "bus1": "c", "p_nom": 9}
UNIT = {"bus": "a", "p_nom": 9}
SERVICED = UNIT | {"maintainable": True, "maintenance_duration": 2}
PRICED = UNIT | {"overnight_cost": 1000, "discount_rate": 0.05, "lifetime": 20}
original = cache(grids.triangle)


def triangle(component=None, **columns):
    n = tnep_pp.read_network(original())
    if component:
        n.add(component, "culprit", **columns)
    return n


@pytest.fixture
def said(caplog):
    """The warnings that come before the model is built."""

    def check(n):
        caplog.clear()
        checked_candidates(n, n.snapshots, grids.NOTHING, 0)
        return " ".join(record.getMessage() for record in caplog.records if record.name.startswith("tnep_pp"))

    return check


@pytest.mark.parametrize(
    ("component", "columns", "cause"),
    [
        ("Transformer", SHIFTER | {"phase_shift_min": 5, "phase_shift_max": -5}, "is above phase_shift_max"),
        ("Transformer", SHIFTER | {"phase_shift_max": np.inf}, "needs finite limits"),
        ("Generator", PRICED | {"discount_rate": np.nan}, "needs a discount_rate"),
        ("Link", LINK | {"delay": -1}, "delay is negative"),
        *(
            ("Generator", SERVICED | columns, cause if HAS_MAINTENANCE else "needs PyPSA 1.3")
            for columns, cause in (
                ({"maintenance_events": 0}, "maintenance_events must be above 0"),
                ({"maintenance_duration": 0}, "maintenance_duration must be above 0"),
                ({"maintenance_events": 3}, "longer than the 5 h"),
                ({"p_nom_extendable": True}, "p_nom_max must be finite"),
            )
        ),
    ],
)
def test_refusals(component, columns, cause):
    with pytest.raises(tnep_pp.InputError, match=f"{component} 'culprit': .*{cause}"):
        tnep_pp.optimize(triangle(component, **columns), grids.NOTHING)


@pytest.mark.parametrize(
    ("component", "columns", "words"),
    [
        ("Generator", PRICED | {"capital_cost": 500}, "capital_cost is ignored"),
        (
            "Generator",
            UNIT | {"p_nom_extendable": True, "p_nom_min": 2, "p_nom_max": 1},
            "p_nom_min is above",
        ),
        ("Generator", UNIT | {"p_min_pu": 0.6, "p_max_pu": 0.5}, "p_min_pu is above"),
        ("Generator", UNIT | {"e_sum_min": 2, "e_sum_max": 1}, "e_sum_min is above"),
        ("Generator", UNIT | {"committable": True, "down_time_before": 2}, "both up_time_before"),
        ("Generator", UNIT | {"committable": True, "up_time_before": 0, "p_init": 5}, "p_init is ignored"),
        ("Store", {"bus": "a", "e_cyclic": True, "e_initial": 4}, "e_initial is ignored"),
        (
            "StorageUnit",
            UNIT | {"cyclic_state_of_charge": True, "state_of_charge_initial": 4},
            "state_of_charge_initial is ignored",
        ),
        ("Link", LINK | {"delay": 1}, "its delay of 1 h is rounded"),
        ("Link", LINK | {"delay": 5}, "delay is not below the 5 h"),
        ("Link", LINK | {"p_min_pu": -1, "efficiency": 0.9}, "backwards, its efficiency"),
        ("GlobalConstraint", {"investment_period": 2030}, "its investment_period is not"),
    ],
)
def test_warnings(component, columns, words, said):
    assert f"{component} 'culprit': {words}" in said(triangle(component, **columns))


def test_gaps_and_limits_that_miss_their_carrier(said):
    n = triangle("StorageUnit", **UNIT)
    n.storage_units_t.standing_loss["culprit"] = [0.1, np.nan]
    n.generators.loc["dear", ["capital_cost", "carrier"]] = np.nan, "Gas"
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("GlobalConstraint", "co2", sense="<=", constant=9)
    n.buses[["nom_max_Gas", "nom_max_gas"]] = 10.0
    text = said(n)
    for words in (
        "'culprit': standing_loss is NaN",
        "'dear': capital_cost is NaN",
        "'dear': its carrier is not",
    ):
        assert words in text
    assert "'nom_max_Gas' is ignored" in text and "'nom_max_gas'" not in text


def test_periods_and_scenarios(said):
    n = grids.over_periods(triangle("Store", bus="a", e_cyclic=True, e_cyclic_per_period=True))
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.stores.loc[("high", "culprit"), "e_initial"] = 3.0
    n.scenario_weightings.loc["high", "weight"] = 0.6
    text = said(n)
    for words in ("'culprit': e_cyclic is ignored", "'culprit': e_initial is ignored", "add up to 1.1"):
        assert words in text


def test_an_ordinary_network_is_planned_in_silence(caplog):
    n = triangle("Generator", **PRICED, p_min_pu=2, active=False)
    n.generators["carrier"] = "undefined"
    n.add("Bus", "unconnected")
    n.add("StorageUnit", "battery", **UNIT, cyclic_state_of_charge=True)
    tnep_pp.optimize(n, grids.NOTHING)
    assert [record.getMessage() for record in caplog.records if record.levelname == "WARNING"] == []


@needs_maintenance
def test_maintenance_on_sampled_hours(said):
    n = triangle("Generator", **SERVICED)
    grids.weigh(n, [1, 1])
    assert said(n) == ""
    assert "'culprit': its maintenance of 2 h takes whole snapshots, and so lasts up to 24 h" in said(
        tnep_pp.subset(n, pd.Series(24.0, n.snapshots))
    )
