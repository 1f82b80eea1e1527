from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from converters.pypsa.internals import copy_network
from tests import grids
from tnep_pp import InputError, Plan, Settings, sweep
from tnep_pp.analysis.sweeps import points
from tnep_pp.analysis.sweeps.fingerprints import Inputs, network_fingerprint

PRICES = {"tcsc_cost_per_mva": [1, 2, 3]}


@pytest.fixture
def solved_prices(monkeypatch):
    """Put a stand-in for the solver, and list the TCSC prices that it is asked for."""
    asked = []

    def solve(n, settings, point, options):
        asked.append(point["tcsc_cost_per_mva"])
        return replace(grids.solved()[1], objective=100.0 * asked[-1])

    monkeypatch.setattr(points, "_solve", solve)
    return asked


def test_points_are_planned_and_a_failed_one_is_reported(tmp_path, caplog):
    n = grids.triangle()
    before = grids.tables(n)
    table = sweep(n, grids.NOTHING, {"load_scale": [0.5, 9], "upgrade_cost_per_mw": [1e6]}, folder=tmp_path)
    assert table["status"].tolist() == ["optimal", "infeasible"]
    assert table["objective"][0] == pytest.approx((2 * 75 + 3 * 50) * 10)
    assert "infeasible" in table["error"][1]
    assert "'load_scale': 9.0" in caplog.text
    stored = pd.read_csv(tmp_path / "sweep.csv")
    assert Plan.load(tmp_path / stored["plan"][0]).settings.upgrade_cost_per_mw == 1e6
    grids.assert_unchanged(n, before)


def test_a_sweep_resumes_and_grows(tmp_path, solved_prices):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    n = grids.triangle()
    with pytest.raises(KeyboardInterrupt):
        sweep(n, None, PRICES, folder=tmp_path, progress=interrupt)
    table = sweep(n, None, {"tcsc_cost_per_mva": [4, 3.0, 2, 1]}, folder=tmp_path, mip_gap=1e-4)
    assert solved_prices == [1, 2, 4, 3]
    assert table["objective"].tolist() == [400, 300, 200, 100]


def test_another_sweep_is_never_mixed_in(tmp_path, solved_prices):
    n = grids.triangle()
    sweep(n, None, PRICES, folder=tmp_path)
    other = copy_network(n)
    other.loads_t.p_set.iloc[0, 0] += 1e-6
    for arguments, options, difference in [
        ((other, None, PRICES), {}, "network"),
        ((n, grids.SETTINGS, PRICES), {}, "settings"),
        ((n, None, PRICES), {"mip_gap": 0.1}, "solver options"),
        ((n, None, PRICES), {"transmission_losses": 2}, "solver options"),
        ((n, Settings(contingencies="all"), PRICES), {}, "settings"),
        ((n, None, {"tcsc_cost_per_mva": [1, 7]}), {}, "parameters"),
    ]:
        with pytest.raises(InputError, match=f"differs in its {difference}"):
            sweep(*arguments, folder=tmp_path, **options)
    first, second, _ = tmp_path.glob("point-*")
    (first / "point.json").write_bytes((second / "point.json").read_bytes())
    with pytest.raises(InputError, match="belongs to another sweep"):
        sweep(n, None, PRICES, folder=tmp_path)
    with pytest.raises(InputError, match="neither empty nor"):
        sweep(n, None, PRICES, folder=second)
    (tmp_path / "sweep.json").write_text('{"format_version": 3}')
    with pytest.raises(InputError, match="format_version 3"):
        sweep(n, None, PRICES, folder=tmp_path)
    assert solved_prices == [1, 2, 3]


@pytest.mark.quick
def test_what_is_at_its_default_leaves_a_sweep_the_same(tmp_path, solved_prices):
    @dataclass(frozen=True)
    class LaterSettings(Settings):
        novelty: float = 1.0

    n = grids.triangle()
    sweep(n, None, PRICES, folder=tmp_path)
    n.lines["emergency_rating"], n.buses["label"] = np.nan, ""
    n.generators = n.generators.drop(columns="weight")
    sweep(n, LaterSettings(), PRICES, folder=tmp_path, transmission_losses=0, solver_options={})
    assert solved_prices == [1, 2, 3]
    with pytest.raises(InputError, match="differs in its settings"):
        sweep(n, LaterSettings(novelty=2), PRICES, folder=tmp_path)


def test_a_network_has_one_fingerprint_under_every_pypsa():
    assert network_fingerprint(grids.triangle()).startswith("6259b2cab31d")


def test_version_1_knows_a_network_that_readers_now_describe_more_fully():
    def of_version_1(n, stored=None):
        return Inputs(n, Settings(), {}, ()).fingerprints_of_version_1(stored)

    n = grids.triangle()
    n.add("Load", "b shunt", bus="b", p_set=1)
    stored = of_version_1(n)
    n.add("Carrier", ["shunt", "coal"])
    n.loads.loc["b shunt", "carrier"], n.meta = "shunt", {"assumed": ["costs"]}
    n.generators.loc["cheap", ["type", "carrier"]] = ["ST", "coal"]
    assert of_version_1(n, stored) == stored
    n.loads.loc["b shunt", "p_set"] = 2.0
    assert of_version_1(n, stored) != stored


def test_outages_can_be_swept_and_losses_hold(tmp_path):
    n, outages = grids.triangle(), {"contingencies": [None, ["ab"]]}
    nothing = replace(grids.SETTINGS, budget=0)
    for _ in ("begun", "resumed"):
        table = sweep(n, nothing, outages, folder=tmp_path)
        # a sends 90 MW, or the 60 MW that ac can take alone.
        assert table["objective"].tolist() == pytest.approx([2 * 3900 + 3 * 1400, 2 * 5100 + 3 * 2600])
    n.lines["r"] = 1.0
    (row,) = sweep(n, nothing, {"load_scale": [0.5]}, transmission_losses=4).itertuples()
    assert row.lost_mwh > 0
    assert row.objective == pytest.approx(10 * (2 * 75 + 3 * 50 + row.lost_mwh))


def test_solving_a_network_leaves_its_fingerprint():
    solved, _ = grids.solved()
    fresh = grids.random_grid(0)
    assert network_fingerprint(fresh) != network_fingerprint(solved)
    fresh.buses["label"] = solved.buses["label"]
    fresh.generators[["carrier", "stand_by_cost"]] = solved.generators[["carrier", "stand_by_cost"]]
    assert network_fingerprint(fresh) == network_fingerprint(solved)


def test_bad_input_is_named_before_anything_is_written(tmp_path):
    n = grids.triangle()
    for parameters, options, message in [
        ({}, {}, "parameters must"),
        ({"tcsc_cost": [1]}, {}, "Did you mean 'tcsc_cost_per_mva'"),
        ({"load_scale": 1.2}, {}, "needs a list"),
        ({"load_scale": [-1]}, {}, "at least 0"),
        ({"load_scale": [1, 1.0]}, {}, "twice"),
        ({"load_scale": range(10**12)}, {}, "at most"),
        ({"tcsc_dx_min": [-2]}, {}, "tcsc_dx_min"),
        (PRICES, {"gap": 0.1}, "Unknown option 'gap'"),
        (PRICES, {"mip_gap": 7}, "mip_gap"),
        (PRICES, {"solver_name": "absent"}, "absent"),
        (PRICES, {"extra_functionality": print}, "cannot have a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            sweep(n, None, parameters, folder=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
