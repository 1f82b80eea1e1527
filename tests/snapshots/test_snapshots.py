import numpy as np
import pandas as pd
import pypsa
import pytest

from tnep_pp import InputError, even_hours, extreme_hours, subset


def year(seed=0):
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2021-01-01", "2021-12-31", freq="37h"))
    load, wind, solar = (pd.Series(rng.random(len(n.snapshots)), n.snapshots) for _ in range(3))
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=100 * load)
    shares = pd.DataFrame({"w": wind, "s": solar})
    n.add("Generator", ["w", "s"], bus="a", carrier=["onwind", "Solar"], p_nom=[60, 30], p_max_pu=shares)
    return n, 100 * load, 60 * wind, 30 * solar


@pytest.mark.parametrize("seed", range(3))
def test_extreme_hours_match_a_plain_search(seed):
    n, load, wind, solar = year(seed)
    seasons = [[12, 1], [6], [6, 7]]
    expected = {}
    for months in seasons:
        hours = [hour for hour in n.snapshots if hour.month in months]
        for series in (load, load - wind - solar, wind, solar, -wind):
            hour = max(hours, key=series.get)
            expected[hour] = expected.get(hour, 0) + 2
    weights = extreme_hours(n, seasons, total_weight=30)
    assert weights.to_dict() == pytest.approx(expected)
    assert weights.index.is_monotonic_increasing


@pytest.mark.quick
def test_a_grid_without_renewables_gets_its_peak_load():
    n, load, *_ = year()
    n.generators["active"] = False
    assert extreme_hours(n, [range(1, 13)]).to_dict() == {load.idxmax(): 1}


@pytest.mark.quick
def test_subset_sums_repeats_and_shares_nothing():
    n, load, *_ = year()
    late, early = n.snapshots[[9, 2]]
    part = subset(n, pd.Series([1, 2, 4], [late, early, late]))
    assert part.snapshot_weightings.to_dict("list") == {
        "objective": [2, 5],
        "stores": [1, 1],
        "generators": [2, 5],
    }
    assert part.loads_t.p_set["town"].tolist() == [load[early], load[late]]
    part.loads_t.p_set.iloc[:] = 0
    part.generators["p_nom"] = 0
    assert n.loads_t.p_set["town"].tolist() == load.tolist()
    assert n.generators.p_nom.tolist() == [60, 30]


def test_scenarios_are_averaged_and_kept():
    n, *_ = year()
    expected = extreme_hours(n)
    n.set_scenarios({"low": 0.3, "high": 0.7})
    pd.testing.assert_series_equal(extreme_hours(n), expected)
    assert subset(n, expected).loads_t.p_set.shape == (len(expected), 2)


def test_bad_choices_are_refused():
    n, *_ = year()
    january = subset(n, pd.Series(1.0, n.snapshots[:5]))
    for call, message in [
        (lambda: extreme_hours(pypsa.Network()), "dates and times"),
        (lambda: extreme_hours(n, [[0, 1]]), "months from 1 to 12"),
        (lambda: extreme_hours(january), "no snapshot in the season"),
        (lambda: extreme_hours(n, total_weight=0), "above 0"),
        (lambda: even_hours(january, 6), "5 snapshots"),
        (lambda: subset(january, pd.Series(1.0, n.snapshots[-1:])), "is not in the network"),
        (lambda: subset(n, pd.Series(-1.0, n.snapshots[:1])), "negative"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
