import dataclasses

import pandas as pd
import pytest

from tnep_pp import InputError, Settings, load_study

TWO_DAYS = "time,2\n" + "".join(
    f"2021-03-0{1 + k // 2} {12 * (k % 2):02}:00,{mw}\n" for k, mw in enumerate([5, 9, 7, 6])
)
SERIES = '[tables]\nload_mw = "loads.csv"\n'
BATTERY = (
    "[[storage]]\nbuses = 3\nhours = 4\ncost_per_mw = 100\ncost_per_mwh = 25\nround_trip_efficiency = 0.81\n"
)


def test_every_setting_can_be_given_and_none_can_be_said(study):
    wanted = Settings(imbalance_cost=None, formulation="facets", max_devices=2, sssc_allowed=True)
    lines = [
        f"{k} = {str(repr(v) if v is not None else repr('none')).lower()}"
        for k, v in dataclasses.asdict(wanted).items()
    ]
    assert study("[settings]\n" + "\n".join(lines)).settings == wanted


def test_load_levels_scaling_and_linear_costs(study):
    n = study(
        'linear_costs = true\n[scale]\nload = 2\n[snapshots]\nselect = "load_levels"\n'
        "levels = [0.5, 1]\nweights = [3, 1]\ntotal_weight = 8"
    ).network()
    assert n.loads_t.p_set.to_dict("list") == {"2": [40, 80], "3": [60, 120]}
    assert n.snapshot_weightings["objective"].tolist() == [6, 2]
    assert n.generators.marginal_cost_quadratic.tolist() == [0]


@pytest.mark.parametrize(
    ("choice", "loads", "weights"),
    [
        ("", [5, 9, 7, 6], [12] * 4),
        ('select = "even"\ncount = 2', [5, 6], [24, 24]),
        ('select = "extremes"\nseasons = [[3]]', [9], [48]),
        ('select = "days"\ndays = [2021-03-02]\nweights = [10]', [7, 6], [120, 120]),
        (
            'select = "hours"\nhours = ["2021-03-02 00:00", 2021-03-01 00:00:00, "2021-03-02T00:00"]',
            [5, 7],
            [12, 24],
        ),
    ],
)
def test_snapshots_are_chosen_and_the_full_network_keeps_all(study, choice, loads, weights):
    loaded = study(f"{SERIES}[snapshots]\n{choice}", loads=TWO_DAYS)
    n = loaded.network()
    assert n.loads_t.p_set["2"].tolist() == loads
    assert n.snapshot_weightings["objective"].tolist() == weights
    assert loaded.full_network().snapshot_weightings["objective"].tolist() == [12] * 4


def test_prices_are_annualised_by_kind(study):
    loaded = study(
        "[settings]\nupgrade_cost_per_mw = 1000\ntcsc_cost_per_mva = 110\nbudget = 7\n"
        "[annualise]\ndiscount_rate = 0.1\nlifetime_years = 2\nlifetimes = { tcsc = 1 }\n"
        f"[[branch]]\nname = 1\ntcsc_cost = 10\n{BATTERY}"
    )
    two_years = 1 / (1 / 1.1 + 1 / 1.1**2)
    settings, n = loaded.settings, loaded.network()
    assert (settings.upgrade_cost_per_mw, settings.tcsc_cost_per_mva) == pytest.approx(
        (1000 * two_years, 121)
    )
    assert (settings.budget, settings.imbalance_cost) == (7, 50_000)
    assert n.lines.tcsc_cost["1"] == pytest.approx(11)
    battery = n.storage_units.loc["3 battery"]
    assert (battery.capital_cost, battery.efficiency_store) == pytest.approx((200 * two_years, 0.9))


def test_storage_does_not_join_hours_that_lie_apart(study):
    loaded = study(f'{SERIES}[snapshots]\nselect = "even"\ncount = 2\n{BATTERY}', loads=TWO_DAYS)
    with pytest.warns(UserWarning, match="shifts no energy"):
        assert loaded.network().meta["tnep_pp_separate"] == "snapshot"


def test_overrides_and_other_data(study, tmp_path, monkeypatch):
    loaded = study(
        BATTERY, {"budget": 5, "solver.time_limit": 9, "storage.1.hours": 2, "imbalance_cost": None}
    )
    assert (loaded.settings.budget, loaded.settings.imbalance_cost) == (5, None)
    assert loaded.solver_options["time_limit"] == 9
    assert loaded.network().storage_units.max_hours.tolist() == [2]
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    (tmp_path / "grid.m").rename("moved.m")
    assert len(load_study("../study.toml", "moved.m").network().buses) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[setings]", "unknown key 'setings'. Did you mean 'settings'"),
        ("[settings]\nbuget = 1", "settings: unknown key 'buget'. Did you mean 'budget'"),
        ("[settings]\ntcsc_dx_min = -1", "tcsc_dx_min must be above -1"),
        ('[solver]\ntime_limit = "long"', "solver.time_limit: must be a valid number, not 'long'"),
        ("[scale]\nload = nan", "scale.load: must be a finite number"),
        ("[scale]\nwind = 2", "no generator has the carrier 'wind'"),
        ("[snapshots]\ncount = 3", "count goes with select = 'even', 'clustered'"),
        ('[snapshots]\nselect = "load_levels"\nlevels = [1]\nweights = [1, 2]', "2 weights for 1 levels"),
        ('[snapshots]\nselect = "days"\ndays = [2020-01-01]', "dates and times"),
        (
            "[[branch]]\nname = 11\ntcsc_forced = true",
            "branch no. 1: the network has no branch '11'. Did you mean '1'",
        ),
        ("[[branch]]\nname = 1\ntcsc_force = true", "Did you mean 'tcsc_forced'"),
        ("[[branch]]\nname = 1\ns_nom = 5", "exists already"),
        ("[[branch]]\nname = 'new'\nlike = 1", "needs a build_cost"),
        ("[[storage]]\nbuses = 3", "storage no. 1.hours: is missing"),
        ("[solver", "not valid TOML"),
    ],
)
def test_a_bad_study_is_refused_with_its_place(study, text, message):
    with pytest.raises(InputError, match=rf"study\.toml: .*{message}"):
        study(text).network()


def test_the_format_version_is_checked_first(tmp_path):
    (tmp_path / "new.toml").write_text("format_version = 2\nnovelty = 1")
    with pytest.raises(InputError, match="has format_version 2; this release reads 1"):
        load_study(tmp_path / "new.toml")


def test_a_rolling_horizon_carries_the_ramp_across_windows(study, tmp_path):
    loaded = study(
        SERIES + "[settings]\nupgrade_max_steps = 0\ntcsc_allowed = false\n[solver]\nhorizon = 2",
        loads=TWO_DAYS,
    )
    n = loaded.network()
    n.loads_t.p_set["2"] = [0.0, 0.0, 30.0, 30.0]
    n.loads.loc["3", "p_set"] = 10
    n.generators[["marginal_cost_quadratic", "ramp_limit_up"]] = [0.0, 0.1]
    plan = loaded.solve(n)
    assert n.generators_t.p["1"].tolist() == pytest.approx([10, 10, 30, 40])
    assert n.buses_t.unserved.sum(axis=1).tolist() == pytest.approx([0, 0, 10, 0])
    assert plan.objective == pytest.approx(12 * (90 * 10 + 10 * 50_000))
    assert plan.bound == float("-inf")
    assert pd.isna(n.generators.p_init["1"])
    investing = study(SERIES + "[settings]\nupgrade_cost_per_mw = 1\n[solver]\nhorizon = 2")
    with pytest.raises(InputError, match="cannot invest, but the study offers upgrades, TCSCs"):
        investing.solve(n)
