import numpy as np
import openpyxl
import pandas as pd
import pypsa
import pytest

from converters.errors import ConversionWarning, InputError
from converters.sources import read_network, write_network

pytestmark = pytest.mark.filterwarnings("error::converters.errors.ConversionWarning")

NAMES = ["0042", "42", "NA", "nan", "None", "1e3", "1.50", "True", "#N/A", "=1+1", "a,b", 'a "b"', "Süd;1"]
FOLDER = {
    "snapshots": ",snapshot,objective\n0,2030-01-01 00:00,3\n1,2030-01-01 01:00,5\n",
    "buses": "name,v_nom\n01,220\n02,220\n",
    "generators": "name,bus,p_nom,active\ng,01,100.5,True\nh,02,7,\n",
    "loads": "name,bus\n0042,02\nNA,01\n",
    "loads-p_set": ",0042,NA\n0,50.5,1\n1,70,2\n",
}


@pytest.fixture
def read(tmp_path):
    def read(changes):
        for title, text in (FOLDER | changes).items():
            if text is not None:
                (tmp_path / f"{title}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_network(tmp_path)

    return read


def exported(n, folder, form):
    path = folder / f"grid{form}"
    {"": n.export_to_csv_folder, ".nc": n.export_to_netcdf, ".xlsx": n.export_to_excel}[form](path)
    return path


def assert_same(copy, n):
    assert list(copy.snapshots) == list(n.snapshots)
    assert copy.snapshot_weightings.to_dict("list") == n.snapshot_weightings.to_dict("list")
    for c in n.components:
        other = copy.c[c.name]
        assert other.static.index.tolist() == c.static.index.tolist()
        for column in c.static:
            found, wanted = other.static[column].tolist(), c.static[column].tolist()
            if c.static[column].dtype == float:
                np.testing.assert_allclose(found, wanted, rtol=1e-14)
            else:
                assert found == wanted, (c.name, column)
        for attribute, frame in c.dynamic.items():
            for name in frame:
                np.testing.assert_allclose(other.dynamic[attribute][name], frame[name], rtol=1e-14)


@pytest.fixture(scope="module")
def awkward():
    """Names that pandas takes for numbers or gaps, wherever a name can stand."""
    n = pypsa.Network(name="007")
    n.meta = {"owner": {"code": "0042"}}
    n.set_snapshots(pd.date_range("2030-01-02", periods=2, freq="h"))
    n.snapshot_weightings["objective"] = [3.5, 8.0]
    series = pd.DataFrame(np.arange(1.0, 2 * len(NAMES) + 1).reshape(2, -1), n.snapshots, NAMES)
    n.add("Carrier", ["NA", "01"])
    n.add("Bus", NAMES, country="NA", postcode="01234", t_max=40.5)
    n.add("Load", NAMES, bus=NAMES, p_set=series, carrier="01")
    n.add("Generator", ["01", "02"], bus=["0042", "42"], type="NA", active=[True, False], p_nom=np.inf)
    n.add("Link", "007", bus0="NA", bus1="1.50", bus2="0042", efficiency2=0.25)
    n.add("StorageUnit", "1", bus="1e3", state_of_charge_set=pd.Series([1.5, 2.5], n.snapshots))
    return n


@pytest.mark.quick
@pytest.mark.parametrize("form", ["", ".nc", ".xlsx"])
def test_names_stay_text_and_keep_their_series(awkward, tmp_path, form):
    copy = read_network(exported(awkward, tmp_path, form))
    assert_same(copy, awkward)
    assert (copy.name, copy.meta) == ("007", awkward.meta)


def test_such_names_can_be_written(awkward, tmp_path):
    write_network(awkward, tmp_path / "grid")
    assert read_network(tmp_path / "grid").loads_t.p_set["0042"].tolist() == [1, 14]


@pytest.mark.parametrize(("form", "times"), [("", [7, 3]), ("", ["peak", "007"]), (".xlsx", ["NA", "low"])])
def test_periods_and_snapshots_that_are_not_times(tmp_path, form, times):
    n = pypsa.Network()
    n.set_snapshots(times)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["years"] = [10.0, 5.0]
    n.add("Bus", "a")
    n.add("Load", "a", bus="a", p_set=pd.Series([1.0, 2, 3, 4], n.snapshots))
    copy = read_network(exported(n, tmp_path, form))
    assert_same(copy, n)
    assert copy.investment_period_weightings.years.to_dict() == {2030: 10, 2040: 5}


def test_a_folder_gives_the_numbers_of_pypsas_own_reader(grids_folder, tmp_path):
    path = exported(read_network(grids_folder / "pypsa/storage-hvdc.nc"), tmp_path, "")
    ours, theirs = read_network(path), pypsa.Network(path)
    assert_same(ours, theirs)
    assert ours.generators.capital_cost.tolist() == theirs.generators.capital_cost.tolist()


@pytest.mark.parametrize(
    "changes",
    [
        {"loads-p_set": ",0042,NA\n1,70,2\n0,50.5,1\n"},
        {"loads-p_set": "time,0042,NA\n2030-01-01 01:00,70,2\n2030-01-01 00:00,50.5,1\n"},
        {"loads-p_set": "0042,NA\n50.5,1\n70,2\n"},
        {"loads-p_set": "na,Time,0042\n2,2030-01-01 01:00,70\n1,2030-01-01 00:00,50.5\n"},
        {"loads-p_set": None, "Loads-P_Set": "Demand\n\n;0042;NA\n0;50,5;1\n\n1;70;2\n".encode("utf-16")},
        {"snapshots": "snapshot,objective\n01.01.2030 00:00,3\n01.01.2030 01:00,5\n"},
        {"generators": "Bus, P_NOM, Name, Active\n01, 100.5, g, yes\n02, 7, h,\n"},
    ],
    ids=["sorted", "by time", "no labels", "time between", "spreadsheet", "typed times", "typed columns"],
)
def test_tables_as_people_save_them(read, changes):
    n = read(changes)
    assert list(n.snapshots) == list(pd.date_range("2030-01-01", periods=2, freq="h"))
    assert n.snapshot_weightings.to_dict("list") == {
        "objective": [3, 5],
        "stores": [1, 1],
        "generators": [1, 1],
    }
    assert n.loads_t.p_set.to_dict("list") == {"0042": [50.5, 70], "NA": [1, 2]}
    assert n.generators[["bus", "p_nom", "active"]].to_numpy().tolist() == [
        ["01", 100.5, True],
        ["02", 7, True],
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loads-p_set": ",42,NA\n0,5,1\n1,7,2\n"}, "loads-p_set of '42' are not read"),
        ({"loads-p_set": ",0042\n0,5\n1,\n"}, "of '0042' have empty cells"),
        ({"loads-p_set": "t,0042\n2031-01-01,5\n2031-01-02,7\n"}, "not labelled with the snapshots"),
        ({"generators": "name,bus\ng,1\n"}, "'bus' of generators has buses that do not exist: '1'"),
        ({"generators": ""}, "lists no generators"),
        ({"generators-p_nom": ",g\n0,5\n1,7\n"}, "generators-p_nom have no effect"),
        ({"line": "name\na\n", "stores-e_set": ",g\n0,5\n1,7\n"}, "not read.*'line', 'stores-e_set'"),
        ({"generators": "name,bus,p_nom (MW)\ng,01,5\n"}, "no effect in PyPSA. Is 'p_nom' meant"),
        ({"line_types": "name,x_per_length\nAl/St 240/40 4-bundle 380.0,9\n"}, "keep PyPSA's standard"),
    ],
)
def test_what_takes_no_effect_is_named(read, changes, message):
    with pytest.warns(ConversionWarning, match=message):
        read(changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loads-p_set": ",0042\n0,5\n1,five\n"}, "p_set.csv, row 3, column '0042': 'five' is not a number"),
        ({"loads-p_set": ",NA,NA\n0,5,1\n1,7,2\n"}, "more than one column is named 'NA'"),
        ({"loads-p_set": ",0042\n0,5\n"}, "has 1 rows, but there are 2 snapshots"),
        ({"loads": "name,bus\n0042,02,5\nNA,01,6\n"}, "loads.csv.* has no (column 'name'|heading)"),
        ({"snapshots": "snapshot\n01/02/2030\n01/03/2030\n"}, "is ambiguous"),
        ({"loads": "name,bus\nNA,01\n\nNA,02\n"}, "loads.csv, row 4, column 'name': 'NA' is listed twice"),
        ({"snapshots": "snapshot\n47484\n47484.04\n"}, "serial number"),
        ({"generators": "name,bus,p_nom\ng,01,5\nTotal,,5\n"}, "row 3, column 'bus': an empty cell"),
        ({"loads": "bus,p_set\n01,5\n"}, "has no column 'name'"),
        ({"generators": "name,bus,active\ng,01,off\n"}, "'off' is not true/false"),
        ({"generators": "name,bus,build_year\ng,01,2030.5\n"}, "not a whole number"),
        ({"buses": "name\n", "loads": None, "generators": None, "loads-p_set": None}, "there are no buses"),
    ],
)
def test_bad_folders(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(changes)


def test_series_that_a_netcdf_file_would_lose_are_named(read, tmp_path):
    n = read({})
    n.loads_t.p_set["gone"] = 5.0
    n.line_types.loc["Al/St 240/40 4-bundle 380.0", "x_per_length"] = 9.0
    data = n.export_to_netcdf(export_standard_types=True)
    data["stores_t_e_set"] = data["loads_t_p_set"]
    data.to_netcdf(tmp_path / "grid.nc")
    with pytest.warns(ConversionWarning, match=r"(?s)'stores_t_e_set'.*'gone' are not read.*380.0' keep"):
        assert list(read_network(tmp_path / "grid.nc").loads_t.p_set) == ["0042", "NA"]


@pytest.mark.quick
def test_piecewise_costs_are_read_or_refused(read, tmp_path):
    curve = "name,g,g\nattribute,p_pu,marginal_cost\nbreakpoint,,\n0,0,0\n1,0.5,10\n2,1,30\n"
    if not hasattr(pypsa.Network().c["Generator"], "piecewise"):
        with pytest.raises(InputError, match="has piecewise curves"):
            read({"generators-marginal_cost-pw": curve})
        return
    n = read({"generators-marginal_cost-pw": curve})
    for copy in (n, read_network(exported(n, tmp_path, ".xlsx"))):
        points = copy.c["Generator"].piecewise["marginal_cost"]["g"]
        assert points.to_dict("list") == {"p_pu": [0, 0.5, 1], "marginal_cost": [0, 10, 30]}


def test_a_workbook_that_was_edited(read, tmp_path):
    path = exported(read({}), tmp_path, ".xlsx")
    book = openpyxl.load_workbook(path)
    book["loads-p_set"].insert_rows(1, 2)
    book["loads-p_set"]["A1"] = "Demand in MW"
    book.create_sheet("Notes")["A1"] = "From the 2030 forecast"
    book.save(path)
    with pytest.warns(ConversionWarning, match="not read.*'Notes'"):
        assert read_network(path).loads_t.p_set["0042"].tolist() == [50.5, 70]

    book["generators"]["C2"] = "=2*50"
    book.save(path)
    with pytest.raises(InputError, match="sheet 'generators', row 2, column"):
        read_network(path)
    book["buses"].title = "nodes"
    book.save(path)
    with pytest.raises(InputError, match="has no sheet 'buses'"):
        read_network(path)
