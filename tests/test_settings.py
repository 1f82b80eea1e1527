import dataclasses
import json

import numpy as np
import pytest

from tnep_pp import InputError, Settings


def test_the_defaults_are_the_papers_but_for_the_angle_limit():
    s = Settings()
    assert (s.formulation, s.upgrade_step_mw, s.upgrade_max_steps) == ("corridor", 300, 3)
    assert (s.upgrade_cost_per_mw_km, s.tcsc_cost_per_mva, s.imbalance_cost) == (124, 2200, 50_000)
    assert (s.tcsc_dx_min, s.tcsc_dx_max, s.max_angle_deg) == (-0.8, 0.2, None)


def test_settings_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Settings().budget = 1


def test_numpy_values_become_plain_ones():
    s = Settings(upgrade_max_steps=np.float64(2), budget=np.int64(5), tcsc_allowed=np.False_)
    assert Settings(**json.loads(json.dumps(dataclasses.asdict(s)))) == s
    assert type(s.upgrade_max_steps) is int


def test_outages_are_kept_as_a_tuple_of_names():
    s = Settings(contingencies=[7, np.int64(8), "7", ("Transformer", "t1")])
    assert s.contingencies == ("7", "8", "Transformer:t1")
    assert Settings(**json.loads(json.dumps(dataclasses.asdict(s)))) == s
    assert Settings(contingencies=[]) == Settings()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("formulation", "Corridor"),
        ("upgrade_step_mw", 0),
        ("upgrade_step_mw", None),
        ("upgrade_step_pu", -0.25),
        ("upgrade_max_steps", 1.5),
        ("upgrade_max_steps", True),
        ("upgrade_cost_per_mw_km", -1),
        ("tcsc_cost_per_mva", "2200"),
        ("tcsc_dx_min", -1),
        ("tcsc_dx_min", 0.1),
        ("tcsc_dx_max", -0.1),
        ("tcsc_allowed", "no"),
        ("imbalance_cost", float("nan")),
        ("max_angle_deg", 0),
        ("sssc_max_deg", 91),
        ("budget", float("inf")),
        ("max_devices", -1),
        ("quadratic_tolerance", 0),
        ("contingencies", "ALL"),
        ("contingencies", True),
        ("contingencies", [1.5]),
        ("emergency_rating", 0),
        ("emergency_rating", 125),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=f"^{name} must be"):
        Settings(**{name: value})
