import json
import sys

import openpyxl
import pandas as pd
import pytest

from converters.errors import ConversionWarning, InputError
from converters.pandapower import excel as pandapower_excel
from converters.pandapower.files import read_pandapower, shipped_names, shipped_network, write_pandapower
from converters.pandapower.inbound import from_pandapower
from tests.converters.pandapower.nets import assert_same_flows, net_flows, pp, random_net, triangle

pytestmark = pytest.mark.filterwarnings("ignore::converters.errors.ConversionWarning")


def assert_same_network(net, other):
    for ours, theirs in zip(from_pandapower(net).components, from_pandapower(other).components, strict=True):
        pd.testing.assert_frame_equal(ours.static, theirs.static, check_like=True)


@pytest.mark.parametrize(("suffix", "their_reader"), [(".json", pp.from_json), (".XLSX", pp.from_excel)])
def test_round_trip(tmp_path, suffix, their_reader):
    net = random_net(2)
    net.load["name"] = ["=1+1", "007", "NA", "Öl", *[None] * (len(net.load) - 4)]
    net.bus["geo"] = '{"coordinates": [9.5, 51.0], "type": "Point"}'
    pp.create_pwl_cost(net, 0, "gen", [[0, 50, 20.0], [50, 99, 30.5]])
    path = tmp_path / f"net{suffix}"
    write_pandapower(net, path)
    assert_same_network(read_pandapower(path), net)
    assert_same_flows(net_flows(net), net_flows(read_pandapower(path)))
    assert_same_flows(net_flows(net), net_flows(their_reader(str(path))))


def test_excel_names_stay_text_and_a_failure_keeps_the_old_file(tmp_path):
    net, path = triangle(), tmp_path / "net.xlsx"
    net.bus.loc[0, "name"] = "=1+1"
    write_pandapower(net, path)
    cell = openpyxl.load_workbook(path)["bus"]["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    before = path.read_bytes()
    net.bus.loc[0, "name"] = "bell\a"
    with pytest.raises(InputError, match="Excel cannot hold"):
        write_pandapower(net, path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_workbook_edited_by_hand(tmp_path):
    net, path = triangle(), tmp_path / "net.xlsx"
    write_pandapower(net, path)
    book = openpyxl.load_workbook(path)
    sheet = book["line"]
    for cell in sheet[1][1:]:
        cell.value = f" {cell.value.upper()}"
    sheet.insert_rows(3)
    sheet.insert_rows(1, 2)
    sheet["A1"], sheet.title = "Our lines", "Line "
    book["load"]["D2"], book["load"]["B2"] = "300", " town "
    book["bus"].move_range("A1:A4", cols=9)
    book.save(path)
    assert_same_network(read_pandapower(path), net)
    book["load"]["D2"] = "=100*3"
    book.save(path)
    with pytest.raises(InputError, match=r"load, column p_mw, index 0: '=100\*3' is not a number"):
        read_pandapower(path)


def test_objects_that_a_file_names_are_never_imported(tmp_path, monkeypatch):
    (tmp_path / "own_controller.py").write_text("class Controller: pass")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "own_controller", "_class": "Controller", "_object": "{}"}
    stored = json.loads(pp.to_json(triangle()))
    table = {"columns": ["object"], "index": [0], "data": [[named]]}
    stored["_object"]["controller"]["_object"] = json.dumps(table)
    stored["_object"]["extra"] = named
    path = tmp_path / "net.json"
    path.write_text(json.dumps(stored), encoding="utf-16")
    with pytest.warns(ConversionWarning, match=r"controller \(1\)"):
        assert len(from_pandapower(read_pandapower(path)).lines) == 3
    assert "own_controller" not in sys.modules


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.p", "", "pickles are not supported"),
        ("net.txt", "", "must end in"),
        ("net.json", '{"bus":\n', "line 2: not valid JSON"),
        ("net.json", '{"bus": 1}', "no table of buses"),
        ("net.json", "[]", "not a pandapower net"),
        ("net.json", '{"bus": {"_class": "DataFrame", "_object": "other.json"}}', "table bus: not a valid"),
        ("net.xlsx", "text", "not a zip-based file"),
    ],
)
def test_bad_files(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_pandapower(tmp_path / name)


def test_oversized_workbook(tmp_path, monkeypatch):
    write_pandapower(triangle(), tmp_path / "net.xlsx")
    monkeypatch.setattr(pandapower_excel, "MAX_CELLS", 50)
    with pytest.raises(InputError, match="over the limit"):
        read_pandapower(tmp_path / "net.xlsx")


def test_shipped_networks():
    assert {"case9", "case9241pegase", "GBnetwork"} <= set(shipped_names())
    assert len(shipped_network("CASE9").bus) == 9
    with pytest.raises(InputError, match="ships no network 'from_json'"):
        shipped_network("from_json")
