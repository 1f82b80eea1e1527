import pandas as pd
import pytest

from tnep_pp import InputError

LOADS = '[tables]\nload_mw = "table.csv"'
CANDIDATES = '[tables]\ncandidates = "table.csv"'


@pytest.mark.parametrize(
    "table",
    [
        "time,2\n2021-03-01 00:00,1.5\n2021-03-01 00:30,2\n",
        "\ufeffDemand in MW\n\nTimestamp;2\n01.03.2021 00:30;2\n01.03.2021 00:00;1,5\n",
        ",2\n2021-03-01 01:00+01:00,1.5\n2021-03-01 02:30+02:00,2\n",
    ],
)
def test_load_series_as_people_save_them(study, table):
    n = study(LOADS, table=table).network()
    assert n.get_switchable_as_dense("Load", "p_set").to_dict("list") == {"2": [1.5, 2], "3": [60, 60]}
    assert n.snapshots[0] == pd.Timestamp("2021-03-01")
    assert n.snapshot_weightings["objective"].tolist() == [0.5, 0.5]


def test_sheets_of_a_workbook_in_each_unit(study, tmp_path):
    times = pd.date_range("2021-03-01", periods=2, freq="h", name="time")
    with pd.ExcelWriter(tmp_path / "series.xlsx") as book:
        pd.DataFrame({3: [0.5, 1]}, times).to_excel(book, sheet_name="load_pu")
        pd.DataFrame({1: [50, 200]}, times).to_excel(book, sheet_name="available_mw")
    keys = [f'{key} = {{ file = "series.xlsx", sheet = "{key}" }}' for key in ("load_pu", "available_mw")]
    n = study("\n".join(["[tables]", *keys])).network()
    assert n.loads_t.p_set["3"].tolist() == [30, 60]
    assert n.generators_t.p_max_pu["1"].tolist() == [0.25, 1]


def test_candidates_and_new_circuits(study):
    table = (
        "Name,Like,bus0,bus1,x_pu,s_nom,Build cost,TCSC installed,upgrade_cost,Note\n"
        "1,,,,,,,yes,5,there already\n"
        "twin,2,,,,,7,,,\n"
        "line,,1.0,2.0,0.1,30,8,,,\n"
        "step,,1,3,0.2,40,9,,,\n"
    )
    n = study(f"{CANDIDATES}\n[[branch]]\nname = 1\nupgrade_cost = 6", table=table).network()
    n.calculate_dependent_values()
    assert n.lines.loc["1", ["tcsc_installed", "upgrade_cost"]].tolist() == [1, 6]
    assert n.lines.x_pu_eff.to_dict() == pytest.approx({"1": 0.001, "line": 0.001})
    assert n.transformers.x_pu_eff.to_dict() == pytest.approx(dict.fromkeys(["2", "twin", "step"], 0.002))
    assert n.transformers.build_cost.dropna().to_dict() == {"twin": 7, "step": 9}


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        (LOADS, "time,22\n2021-03-01,1\n", "no load '22'. Did you mean '2'"),
        (LOADS, "time,2\n2021-03-01,1\n2021-03-01,1\n", "row 3.*occurs twice"),
        (LOADS, "time,2\n2021-03-01,1\n2021-03-02,1\n2021-03-04,1\n", "row 4.*gap between 2021-03-02"),
        (LOADS, "time,2\n2021-03-01,1\n2021-03-02,\n", "row 3.*is not a number"),
        (
            '[tables]\nload_mw = ["table.csv", "table.csv"]',
            "time,2\n2021-03-01,1\n",
            "already has this series",
        ),
        ('[tables]\nload_mw = ["other.csv", "table.csv"]', "time,2\n2021-03-01,1\n", "lacks the times"),
        ('[tables]\navailable_pu = "table.csv"', "time,1\n2021-03-01,90\n", "use available_mw"),
        (CANDIDATES, "name,tcsc_cots\n1,5\n", "Did you mean 'tcsc_cost'"),
        (CANDIDATES, "name,tcsc_cost\n1,5\n1,6\n", "row 3.*occurs twice"),
        (CANDIDATES, "name,tcsc_cost\nnorth,5\n", "row 2: the network has no branch 'north'"),
        (CANDIDATES, "name,bus0,bus1,s_nom,build_cost\nnew,1,2,5,5\n", "needs either x_ohm"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(study, text, table, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        study(text, table=table, other="time,3\n2021-03-02,1\n").network()
