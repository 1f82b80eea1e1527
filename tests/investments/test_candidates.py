import math
from dataclasses import replace

import numpy as np
import pytest

from tests import grids
from tnep_pp import Settings
from tnep_pp.devices import read_candidates


@pytest.fixture
def n():
    """Lines ab, bc and ac, then transformer t, with no candidate columns."""
    n = grids.triangle()
    n.lines.drop(columns=["tcsc_allowed", "upgrade_max_steps"], inplace=True)
    n.lines["length"] = [10.0, 20.0, 30.0]
    n.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=40)
    return n


def offers(n, **settings):
    return {offer.kind: offer for offer in read_candidates(n, n.snapshots, Settings(**settings)).offers}


@pytest.mark.quick
def test_by_default_every_line_is_offered_the_papers_investments(n):
    found = offers(n)
    assert found["upgrade"].most.tolist() == [3, 3, 3, 0]
    assert found["upgrade"].cost.tolist() == [124 * 300 * km for km in (10, 20, 30, 0)]
    assert found["tcsc"].cost.tolist() == [2200 * mva for mva in (70, 70, 60, 0)]
    assert not (found["tcsc"].possible[3] or found["sssc"].possible.any() or found["build"].possible.any())


def test_columns_override_settings_only_where_given(n):
    n.lines.loc["ab", ["upgrade_step_mw", "upgrade_max_steps", "tcsc_cost"]] = [50, 1, 7]
    n.lines.loc["bc", ["upgrade_cost", "tcsc_allowed"]] = [9, 0]
    found = offers(n)
    assert found["upgrade"].most.tolist() == [1, 3, 3, 0]
    assert found["upgrade"].cost.tolist() == [124 * 50 * 10, 9, 124 * 300 * 30, 0]
    assert found["tcsc"].cost.tolist() == [7, 0, 2200 * 60, 0]


def test_a_transformer_is_a_candidate_where_its_columns_or_the_setting_say_so(n):
    found = offers(n, transformer_candidates=True, upgrade_cost_per_mw=2, upgrade_step_pu=0.25)
    assert (found["upgrade"].cost[3], found["tcsc"].cost[3]) == (2 * 10, 2200 * 40)
    n.transformers[["upgrade_cost", "tcsc_allowed"]] = [5.0, 1.0]
    found = offers(n)
    assert (found["upgrade"].most[3], found["tcsc"].most[3]) == (3, 1)


def test_a_missing_length_comes_from_coordinates(n):
    n.lines.loc["ab", "length"] = 0
    n.buses[["x", "y"]] = [[10, 50], [10, 51], [11, 50]]
    assert offers(n)["upgrade"].cost[0] == pytest.approx(124 * 300 * 6371 * math.radians(1))


@pytest.mark.parametrize("flags", [[True, False, None], ["Yes", " false", ""], [1, 0, np.nan]])
def test_flags_read_the_same_however_they_are_typed(n, flags):
    n.lines["tcsc_allowed"] = flags
    assert offers(n)["tcsc"].most.tolist() == [1, 0, 1, 0]


def test_extendable_and_unlimited_lines_get_no_upgrade(n):
    n.lines.loc["ab", "s_nom_extendable"] = True
    n.lines.loc["bc", "s_nom"] = np.inf
    found = offers(n)
    assert found["upgrade"].most.tolist() == [0, 0, 3, 0]
    assert found["tcsc"].most.tolist() == [1, 0, 1, 0]


def test_tnep_keeps_installed_tcscs_and_offers_no_other(n):
    n.lines.loc["bc", "tcsc_installed"] = 1.0
    tcsc = offers(n, formulation="tnep")["tcsc"]
    assert tcsc.least.tolist() == tcsc.most.tolist() == [0, 1, 0, 0]
    assert not tcsc.cost.any()


def test_an_installed_device_is_outside_the_rules(n):
    n.lines["tcsc_installed"] = 1.0
    found = read_candidates(n, n.snapshots, replace(grids.SETTINGS, budget=0, max_devices=0))
    assert found.devices[0].offer.least.sum() == 3
