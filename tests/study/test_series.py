"""Every series, scaling and table entry takes effect, or is named."""

from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pypsa
import pytest

from tnep_pp import ConversionWarning, InputError, read_network

WIND = '[tables]\navailable_mw = "table.csv"\n'
LOADS = '[tables]\nload_mw = "table.csv"\n'
NOTHING = "[settings]\nupgrade_max_steps = 0\ntcsc_allowed = false\n"


def hourly(name, *values):
    return f"time,{name}\n" + "".join(f"2030-01-01 {k:02}:00,{v}\n" for k, v in enumerate(values))


@cache
def _pair():
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], v_nom=100)
    n.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=100, length=10)
    n.add("Generator", "cheap", bus="a", p_nom=200, marginal_cost=10)
    n.add("Generator", "farm", bus="b", carrier="wind", p_nom=30)
    n.add("Load", "town", bus="b", p_set=50)
    return n


def pair(**farm):
    n = read_network(_pair())
    for attribute, value in farm.items():
        n.generators.loc["farm", attribute] = value
    return n


def mw(n, attribute, name="farm"):
    values = n.get_switchable_as_dense("Generator", attribute)[name]
    return (values if attribute == "p_set" else values * n.generators.p_nom[name]).tolist()


@pytest.mark.parametrize(
    ("farm", "text", "message"),
    [
        ({"active": False}, WIND, "'farm' is inactive, so its series changes nothing"),
        ({"p_set": 5}, WIND, "'farm' is pinned by p_set"),
        ({"p_nom": 0}, WIND.replace("_mw", "_pu"), "p_nom of 0, so its shares change nothing"),
        ({"active": False}, "[scale]\nwind = 2", "'farm', which is inactive"),
        ({"p_nom_extendable": True}, "[scale]\nwind = 2", "'farm', which PyPSA sizes"),
        ({"p_max_pu": np.inf}, "[scale]\nwind = 2", "'farm', which has no upper limit"),
        ({"p_min_pu": -1, "p_max_pu": 0}, "[scale]\nload = 2", "flexible loads.*'farm'"),
        ({}, "[settings]\nupgrade_step_mw = 5\nupgrade_step_pu = 1", "upgrade_step_mw changes nothing"),
        ({}, "[[branch]]\nname = 'ab'\nsssc_cost = 5", "sssc_cost changes nothing on Line 'ab'"),
        ({}, f"{NOTHING}[[branch]]\nname = 'ab'\nupgrade_cost = 5", "'ab', which has no upgrade_max_steps"),
    ],
)
def test_what_cannot_take_effect_is_named(study, farm, text, message):
    with pytest.warns(ConversionWarning, match=message):
        study(text, grid=pair(**farm), table=hourly("farm", 1, 0.5)).network()


def test_a_column_for_an_inactive_branch_is_named(study):
    n = pair()
    n.lines["active"] = False
    with pytest.warns(ConversionWarning, match="tcsc_cost changes nothing on Line 'ab', which is inactive"):
        study("[[branch]]\nname = 'ab'\ntcsc_cost = 5", grid=n).network()


def test_a_series_lowers_a_minimum_and_may_switch_its_unit_on(study):
    loaded = study(
        WIND + "put_in_service = true", grid=pair(p_min_pu=0.5, active=False), table=hourly("farm", 9, 24)
    )
    with pytest.warns(ConversionWarning, match="less available than its minimum"):
        n = loaded.network()
    assert n.generators.active["farm"]
    assert mw(n, "p_min_pu") + mw(n, "p_max_pu") == pytest.approx([9, 15, 9, 24])


def test_scaling_moves_set_points(study):
    n = pair(p_set=7)
    assert mw(study("[scale]\nwind = 2", grid=n).network(), "p_set") == [14]
    n.set_snapshots([0, 1])
    n.generators_t.p_set["farm"] = [3.0, 4.0]
    assert mw(study("[scale]\nwind = 2", grid=n).network(), "p_set") == [6, 8]


@pytest.mark.quick
def test_a_series_fills_cost_segments_in_order_and_finds_a_label(study, tmp_path):
    case = (tmp_path / "grid.m").read_text().replace("2 0 0 3 0.1 10 0", "1 0 0 3 0 0 50 500 200 3500")
    (tmp_path / "grid.m").write_text(case + "mpc.gen_name = {'Old Mill'};\n")
    n = study(WIND, table=hourly("old mill", 20, 120)).network()
    assert mw(n, "p_max_pu", "1") + mw(n, "p_max_pu", "1 segment 2") == pytest.approx([20, 50, 0, 70])


@pytest.mark.parametrize(
    ("text", "demand"),
    [
        ("[scale]\nload = 2", [200]),
        ('[snapshots]\nselect = "load_levels"\nlevels = [0.5, 2]', [50, 200]),
        ("[periods]\nyears = [2030, 2032]\nload_growth = 0.1", [100, 121]),
        ('[tables]\narea_load_mw = "table.csv"', [10, 300]),
    ],
)
def test_load_growth_leaves_shunts_alone(study, tmp_path, text, demand):
    (tmp_path / "grid.m").write_text((tmp_path / "grid.m").read_text().replace("2 1 40 0 0", "2 1 40 0 7"))
    loads = study(text, table=hourly("1", 10, 300)).network().get_switchable_as_dense("Load", "p_set")
    assert (loads["2 shunt"] == 7).all()
    assert loads[["2", "3"]].to_numpy() == pytest.approx(np.outer(demand, [0.4, 0.6]))


def test_names_stay_text(study):
    n, names = pair(), ["0042", "NA", "nan", "None", "1e3", "TRUE", "note"]
    n.add("Load", [*names, "42"], bus="b", p_set=1)
    n.add("Line", [*names, "42"], bus0="a", bus1="b", x=1, s_nom=1)
    table = hourly(",".join(names), ",".join("5" * len(names)))
    offers = "name,tcsc_cost\n" + "".join(f"{name},9\n" for name in names)
    n = study(LOADS + 'candidates = "offers.csv"', grid=n, table=table, offers=offers).network()
    assert n.loads_t.p_set.iloc[0].to_dict() == dict.fromkeys(names, 5)
    assert n.lines.tcsc_cost.dropna().to_dict() == dict.fromkeys(names, 9)


def test_a_name_that_excel_only_shows_with_zeros(study, tmp_path):
    n = pair()
    n.add("Line", ["0042", "42"], bus0="a", bus1="b", x=1, s_nom=1)
    book = openpyxl.Workbook()
    book.active.append(["name", "tcsc_cost"])
    book.active.append([42, 9])
    book.active["A2"].number_format = "0000"
    book.save(tmp_path / "offers.xlsx")
    n = study('[tables]\ncandidates = "offers.xlsx"', grid=n).network()
    assert n.lines.tcsc_cost.dropna().to_dict() == {"0042": 9}


@pytest.mark.parametrize(("step", "zone"), [("1h", ""), ("1h", "-06:00"), ("24h", "")])
def test_a_year_without_29_february(study, step, zone):
    times = pd.date_range("2040-02-27", "2040-03-02", freq=step)
    times = times[times.day != 29]
    n = study(LOADS, table="time,2\n" + "".join(f"{time}{zone},5\n" for time in times)).network()
    assert n.snapshot_weightings["objective"].tolist() == [int(step[:-1])] * len(times)


def test_a_table_may_have_the_gaps_that_the_network_has(study):
    n = pair()
    n.set_snapshots(pd.to_datetime(["2030-01-01 00:00", "2030-01-01 01:00", "2030-07-01 00:00"]))
    table = hourly("town", 1, 2) + "2030-07-01 00:00,3\n"
    assert study(LOADS, grid=n, table=table).network().loads_t.p_set["town"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("head", "row", "steps", "minutes"),
    [
        ("Year,Month,Day,Period", "2020,1,{},{}", range(1, 25), 60),
        ("Load by bus\n\nyear,month,day,period", "2020,1,{},{}", range(1, 49), 30),
        ("Year,Month,Day,Hour", "2020,1,{},{}", range(24), 60),
        ("Date,Hour", "2020-01-0{},{}", range(1, 25), 60),
    ],
)
def test_a_time_split_over_columns(study, head, row, steps, minutes):
    rows = "".join(f"{row.format(day, step)},{step}\n" for day in (1, 2) for step in steps)
    n = study(LOADS, table=f"{head},2\n{rows}").network()
    assert n.snapshots.tolist() == list(pd.date_range("2020", periods=2 * len(steps), freq=f"{minutes}min"))
    assert n.loads_t.p_set["2"].tolist() == [*steps, *steps]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("Year,Month,Day,Period,2\n2021,2,29,1,5\n", "row 2, column 'Day': '29' is not a day"),
        ("Year,Month,Day,Period,2\n21,2,1,1,5\n", "not a year of four digits"),
        ("Year,Month,Day,Period,2\n2021,2,1,25,5\n", "makes 25 steps"),
        ("Year,Month,Day,Hour,2\n2021,2,1,1,5\n2021,2,1,2,5\n", "from 0 or 1"),
        ("Year,Month,Period,2\n2021,2,1,5\n", "no column 'time', nor 'Year'"),
        ("time,2\n2041-02-27,1\n2041-02-28,1\n2041-03-02,1\n", "gap between 2041-02-28"),
    ],
)
def test_bad_times(study, table, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        study(LOADS, table=table).network()


def test_a_twin_has_the_varying_rating_of_its_model(study):
    n = pair()
    n.set_snapshots([0, 1])
    n.lines_t.s_max_pu["ab"] = [0.5, 0.9]
    n = study(
        "[[branch]]\nname = 'twin'\nlike = 'ab'\nbuild_cost = 1\nemergency_rating = 1.5", grid=n
    ).network()
    assert n.lines_t.s_max_pu["twin"].tolist() == [0.5, 0.9]
    assert n.lines.emergency_rating.dropna().to_dict() == {"twin": 1.5}


@pytest.mark.quick
def test_tables_supply_what_the_network_lacks(study):
    loaded = study(
        'default_length_km = 9\n[tables]\nbuses = "at.csv"\nbranches = "rated.csv"\ngenerators = "costs.csv"',
        at="Bus,Lat,Lon,Owner\n3,50,8,x\n",
        rated="name,Rating,length\n1,,\n2,75,\n",
        costs="name,marginal_cost,carrier\n1,33,gas\n",
    )
    with pytest.warns(ConversionWarning, match="the columns 'Owner' are not read"):
        n = loaded.network()
    n.calculate_dependent_values()
    assert n.buses.loc["3", ["x", "y"]].tolist() == [8, 50]
    assert n.lines.loc["1", ["s_nom", "length"]].tolist() == [80, 9]
    assert n.transformers.loc["2", ["s_nom", "x_pu_eff"]].tolist() == pytest.approx([75, 0.002])
    assert n.generators.loc["1", ["marginal_cost", "carrier"]].tolist() == [33, "gas"]


def test_a_readers_paths_start_at_the_study(study, tmp_path, monkeypatch):
    loaded, seen = study('options = { costs = "data/costs.csv" }'), {}
    monkeypatch.setattr("tnep_pp.study.study.read_network", lambda _, **given: seen.update(given) or pair())
    loaded.network()
    assert seen == {"costs": str(tmp_path / "data" / "costs.csv")}


@pytest.mark.parametrize(("kind", "values"), [("load_mw", (160, 40)), ("load_pu", (2, 0.5))])
def test_a_column_headed_by_a_bus_is_shared_among_its_loads(study, kind, values):
    n = pair()
    n.add(
        "Load",
        ["works", "shunt", "off"],
        bus="b",
        p_set=30,
        carrier=["", "shunt", ""],
        active=[True, True, False],
    )
    n = study(LOADS.replace("load_mw", kind), grid=n, table=hourly("b", *values)).network()
    assert n.loads_t.p_set.to_dict("list") == {"town": [100, 25], "works": [60, 15]}


def test_a_load_takes_no_column_beside_that_of_its_bus(study):
    with pytest.raises(InputError, match="Load 'town' already has this series"):
        study(LOADS, grid=pair(), table=hourly("b,town", "1,2", "3,4")).network()
