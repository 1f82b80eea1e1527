"""The check must fail on a solved network once any result, or any limit, is tampered with."""

from dataclasses import replace

import numpy as np
import pytest

from tests import grids
from tests.grids import SETTINGS
from tnep_pp import VerificationError, network
from tnep_pp.devices import read_candidates
from tnep_pp.verification import check_physics, recompute_costs


@pytest.fixture(scope="module")
def own_copy():
    return grids.solved()[0].copy()


@pytest.fixture
def n(own_copy):
    with pytest.raises(StopIteration), network.restored_on_failure(own_copy):
        yield own_copy
        raise StopIteration


def check(n, settings=SETTINGS):
    return check_physics(n, n.snapshots, read_candidates(n, n.snapshots, settings))


@pytest.mark.quick
def test_the_untouched_solution_passes(n):
    found = check(n)
    assert max(found.flow_error_mw, found.balance_error_mw, found.overload_mw) < 1e-6


@pytest.mark.parametrize(
    ("table", "series", "name", "change", "message"),
    [
        ("lines", "p0", "l0", 0.01, "flow error.*'l0' in snapshot 1"),
        ("lines", "p0", "l0", np.nan, "flow error"),
        ("generators", "p", "g1", 0.01, "balance error"),
        ("loads", "p_set", "b1", 0.01, "balance error"),
        ("buses", "unserved", "b1", 0.01, "balance error"),
        ("lines", "tcsc_dx", "l0", -0.1, "tcsc_dx of 'l0' is out of range"),
        ("lines", "tcsc_dx", "l2", 1.5, "tcsc_dx of 'l2' is out of range"),
        ("lines", "sssc_angle", "l2", 0.1, "sssc_angle of 'l2' is out of range"),
        ("generators", "p_max_pu", "g0", -1.0, "dispatch outside its limits.*'g0'"),
    ],
)
def test_a_changed_series_is_caught(n, table, series, name, change, message):
    getattr(n, f"{table}_t")[series].loc[1, name] += change
    with pytest.raises(VerificationError, match=message):
        check(n)


@pytest.mark.parametrize(
    ("name", "column", "value", "message"),
    [
        ("l1", "upgrade_opt", 0, "overload.*'l1'"),
        ("l1", "upgrade_opt", 1.5, "upgrade_opt of 'l1' is not allowed"),
        ("l1", "upgrade_opt", 3, "upgrade_opt of 'l1' is not allowed"),
        ("l1", "upgrade_min_steps", 2, "upgrade_opt of 'l1' is not allowed"),
        ("l0", "tcsc_opt", 1, "tcsc_opt of 'l0' is not allowed"),
        ("l2", "tcsc_opt", 0, "tcsc_dx of 'l2' is out of range"),
        ("l0", "v_ang_max", 0.01, "angle past its limit.*'l0'"),
        ("l0", "build_cost", 1, "flow error"),
    ],
)
def test_a_changed_column_is_caught(n, name, column, value, message):
    n.lines.loc[name, column] = value
    with pytest.raises(VerificationError, match=message):
        check(n)


@pytest.mark.quick
def test_set_points_that_do_not_give_the_flows_are_caught(n):
    n.lines_t.tcsc_dx *= 0.99
    with pytest.raises(VerificationError, match="flow error"):
        check(n)


def test_negative_imbalance_is_caught_although_it_balances(n):
    n.buses_t.unserved["b0"] -= 1000
    n.buses_t.overserved["b0"] -= 1000
    with pytest.raises(VerificationError, match="negative unserved"):
        check(n)


@pytest.mark.parametrize("rule", [{"budget": 100}, {"max_devices": 1}, {"imbalance_cost": None}])
def test_a_broken_rule_is_caught(n, rule):
    n.buses_t.unserved["b0"] += 1
    n.buses_t.overserved["b0"] += 1
    check(n)
    with pytest.raises(VerificationError, match=next(iter(rule)).replace("imbalance_cost", "unserved")):
        check(n, replace(SETTINGS, **rule))


def test_cost_is_recomputed_from_the_tables(n):
    def total():
        return sum(recompute_costs(n, n.snapshots, read_candidates(n, n.snapshots, SETTINGS)).parts.values())

    objective = grids.solved()[1].objective
    assert total() == pytest.approx(objective)
    n.generators_t.p.loc[0, "g1"] += 1
    n.lines.loc["l1", "upgrade_opt"] += 1
    extra = n.generators.marginal_cost["g1"] * n.snapshot_weightings.objective[0] + 20 * 30
    assert total() == pytest.approx(objective + extra)
