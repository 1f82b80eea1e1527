import datetime
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest

from converters.errors import ConversionWarning, InputError
from converters.files import sheets as grids
from converters.files.tables import (
    parse_flags,
    parse_integers,
    parse_numbers,
    parse_timestamps,
    read_table,
    read_text,
)

CLEAN = "name,price\nZürich,1234.5\n007,-0.25\n"


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        unicodedata.normalize("NFD", CLEAN),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\r\n") + ",,\n",
        CLEAN.replace("name,price", "NAME,Price"),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-", "\u2212"),
        "Prices, 2024\nExported,today\n\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "name;price\nZürich;1.234,5\n\n007;-0,25",
        "price;name\n1\u00a0234,5;Zürich\n-2,5E-1;007",
    ],
)
@pytest.mark.quick
def test_variants_read_like_the_clean_file(table, content):
    found = table(content, expect=["name", "price"])
    assert found["name"].tolist() == ["Zürich", "007"]
    assert parse_numbers(found, "price").tolist() == [1234.5, -0.25]


def test_a_western_code_page_warns_and_others_need_naming(table):
    with pytest.warns(ConversionWarning, match="Windows-1252.*line 2"):
        assert table(CLEAN.encode("cp1252"))["name"].iloc[0] == "Zürich"
    cyrillic = CLEAN.replace("Zürich", "Киев").encode("cp1251")
    with pytest.raises(InputError, match="line 2: the text encoding cannot be told"):
        table(cyrillic)
    assert table(cyrillic, encoding="cp1251")["name"].iloc[0] == "Киев"


def test_rows_keep_their_numbers_in_the_file(table):
    found = table('Title\n\n,1,2\n"a\nb",3,4\n\nc,5,x\n')
    assert (found.columns.tolist(), found.index.tolist()) == (["", "1", "2"], [4, 7])
    with pytest.raises(InputError, match=r"t\.csv, row 7, column '2': 'x' is not a number"):
        parse_numbers(found, "2")


def test_synonyms_and_optional_columns_are_renamed(table):
    found = table(
        "Time Stamp,Unit-Cost,Other\na,b,c", expect=[("time", "timestamp")], optional=["unit_cost", "x"]
    )
    assert found.columns.tolist() == ["time", "unit_cost", "Other"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of data"),
        ("x,b\n1,2", "has no column 'a'. Row 1 has 'x', 'b'"),
        ("a,b,A\n1,2,3", "more than one column is named 'a'"),
        ("a,b\n1,2\n1,2,5\n3,4", "row 3: '5' is in a column that has no heading"),
        ('a,b\n1,"2\n3,4\n', "row 2: a quotation mark is never closed"),
        (b"a,b\n1,\x002", "NUL"),
        (b"\xd0\xcf\x11\xe0....", r"Save it as plain \.xlsx"),
        (b"PK\x03\x04....", "damaged"),
    ],
)
def test_bad_tables(table, content, message):
    with pytest.raises(InputError, match=message):
        table(content, expect=["a"])


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("a,b\n1.234,1", 1.234),
        ('a,b\n"1,234",0.5', 1234),
        ("a;b\n1,234;0,5", 1.234),
        ("a;b\n1.234;0,5", 1234),
        ("a;b\n1.234;0.5", 1.234),
        ("a;b\n0,234;1", 0.234),
        ("a;b\n1.234.567;1", 1234567),
    ],
)
def test_other_cells_tell_decimals_from_thousands(table, content, value):
    assert parse_numbers(table(content), "a").tolist() == [value]


@pytest.mark.parametrize("content", ["a;b\n1,234;1", "a;b\n1.234;1", 'a,b\n"1,234",1', 'a,b\n1.234,"0,5"'])
def test_a_mark_that_could_be_either_is_refused(table, content):
    with pytest.raises(InputError, match=r"row 2, column 'a': '1.234' is ambiguous"):
        parse_numbers(table(content), "a")


@pytest.mark.parametrize("cell", ["", "nan", "inf", "1e999", "#REF!", "1_000", "12 MW", "10²", "1 2", "1,5"])
def test_cells_that_are_not_numbers(table, cell):
    with pytest.raises(InputError, match="row 3, column 'a'"):
        parse_numbers(table(f"a;b\n0.5;x\n{cell};x"), "a")


def test_empty_infinite_whole_and_boolean_cells(table):
    found = table("a,b,c\n,12.0,YES\n-Inf,3,\n1.5,4,false")
    numbers = parse_numbers(found, "a", allow_empty=True, allow_infinite=True)
    np.testing.assert_array_equal(numbers, [np.nan, -np.inf, 1.5])
    assert parse_integers(found, "b").tolist() == [12, 3, 4]
    np.testing.assert_array_equal(parse_flags(found, "c"), [1, np.nan, 0])
    with pytest.raises(InputError, match="is not true/false"):
        parse_flags(found, "b")
    with pytest.raises(InputError, match="is not a whole number"):
        parse_integers(found.iloc[2:], "a")


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %H:%M",
    ],
)
def test_timestamps_in_usual_styles(table, style):
    times = pd.date_range("2024-02-11", periods=60, freq="90min")
    found = table("t;x\n" + "".join(f"{text};1\n" for text in times.strftime(style)))
    assert parse_timestamps(found, "t").tolist() == times.tolist()


def test_offsets_give_utc_and_24_00_is_the_next_day(table):
    found = table("t\n2024-10-27T02:00+02:00\n2024-10-27T02:00+0100\n2024-10-27 24:00Z")
    expected = pd.to_datetime(["2024-10-27 00:00", "2024-10-27 01:00", "2024-10-28 00:00"], utc=True)
    assert parse_timestamps(found, "t").tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("01/01/2024\n01/02/2024", "row 3, .* is ambiguous"),
        ("13/01/2024\n01/14/2024", "row 3, .* not a valid date"),
        ("2023-02-29", "not a valid date"),
        ("2024-01-01 25:00", "not a valid date"),
        ("13/01/24", "not a valid date"),
        ("45292", "not a date"),
        ("2024-01-01 00:00Z\n2024-01-01 01:00", "row 3, .* UTC offset"),
    ],
)
def test_bad_timestamps(table, cells, message):
    with pytest.raises(InputError, match=message):
        parse_timestamps(table(f"t\n{cells}"), "t")


def test_the_sheet_is_found_by_name_or_by_its_columns(tmp_path):
    drifted = datetime.datetime(2024, 1, 2, 2, 59, 59, 997000)
    rows = [["Demand"], [], [None, "time", 12], [None, drifted, 1.234]]
    path = workbook(tmp_path / "t.xlsx", {"Notes": [["Read", "me"], ["a", "b"]], "Load data": rows})
    for found in (read_table(path, expect=["time"]), read_table(path, sheet="load_data")):
        assert parse_numbers(found, "12").to_dict() == {4: 1.234}
        assert parse_timestamps(found, "time")[0] == pd.Timestamp("2024-01-02 03:00")
    with pytest.raises(InputError, match="'Notes', 'Load data' could all be meant"):
        read_table(path)
    with pytest.raises(InputError, match="has no sheet 'Wind'"):
        read_table(path, sheet="Wind")


def test_a_formula_that_was_never_calculated_is_not_an_empty_cell(tmp_path):
    path = workbook(tmp_path / "t.xlsx", {"S": [["a", "b"], [None, 1], ["=1+1", 2]]})
    with pytest.raises(InputError, match=r"sheet 'S', row 3, column 'a': '=1\+1' is not a number"):
        parse_numbers(read_table(path), "a", allow_empty=True)


def test_size_limits(tmp_path, table, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(300 * 10**6)
    with pytest.raises(InputError, match=r"300\.0 MB is over the limit of 256 MB"):
        read_text(tmp_path / "large.csv")
    monkeypatch.setattr(grids, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="over the limit"):
        table("a,b\n" + "1,2\n" * 6)
    monkeypatch.setattr(grids, "MAX_UNPACKED_WORKBOOK_BYTES", 40_000)
    with pytest.raises(InputError, match=r"unpacked: .* over the limit"):
        read_table(workbook(tmp_path / "t.xlsx", {"S": [["a" * 30_000], ["b" * 30_000]]}))
