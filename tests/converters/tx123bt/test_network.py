import numpy as np
import pandas as pd
import pytest

from converters.errors import ConversionWarning, InputError
from converters.tx123bt import read_tx123bt
from tests.converters.tx123bt.release import BUSES, GENERATORS, LINES, profile, write_release, zip_folder

LOAD_DAY = "Load_5y/Load_annual_2019/load_annual_D2.txt"


@pytest.fixture
def release(tmp_path):
    return write_release(tmp_path / "Data_public_5year")


def assert_same(n, other):
    for name in ("buses", "lines", "generators"):
        pd.testing.assert_frame_equal(getattr(n, name), getattr(other, name))
    pd.testing.assert_frame_equal(n.loads_t.p_set, other.loads_t.p_set)
    pd.testing.assert_frame_equal(n.generators_t.p_max_pu, other.generators_t.p_max_pu)


def test_profiles_follow_day_and_plant_numbers_and_are_scaled_not_clipped(release):
    n = read_tx123bt(release, days=[10, 2], load_scale=1.5, wind_scale=2, solar_scale=3)
    assert list(n.snapshots[[0, 23, 24]].astype(str)) == [
        "2019-01-02 00:00:00",
        "2019-01-02 23:00:00",
        "2019-01-10 00:00:00",
    ]
    available = n.generators_t.p_max_pu * n.generators.p_nom
    for found, kind, scale in (
        (n.loads_t.p_set, "load", 1.5),
        (available[["4", "2"]], "wind", 2),
        (available[["3"]], "solar", 3),
    ):
        np.testing.assert_allclose(found, scale * np.vstack([profile(kind, 2), profile(kind, 10)]))
    assert n.generators.p_nom.tolist() == [600, 100, 30, 80, 900]
    assert n.generators.p_min_pu.tolist() == [0.5, 0, 0, 0, 0]
    assert n.generators.carrier.tolist() == ["coal", "wind", "solar", "wind", "natural gas"]
    assert n.generators_t.p_max_pu["3"].min() > 1


def test_lines_have_ohms_kilometres_and_daily_ratings(release):
    n = read_tx123bt(release, days=[1, 10], ratings="daily")
    n.calculate_dependent_values()
    assert n.lines.x_pu_eff.tolist() == pytest.approx([0.02 / 100, 0.04 / 100])
    assert n.lines.length["1"] == pytest.approx(np.radians(1) * 6371)
    ratings = n.lines_t.s_max_pu * n.lines.s_nom
    np.testing.assert_allclose(ratings.iloc[[0, 23, 24]], [[1001, 401], [1001, 401], [1010, 410]])
    assert n.buses.label.tolist() == ["Alder", "Birch", "Cedar"]
    assert read_tx123bt(release, days=[1], lengths="route").lines.length["1"] == pytest.approx(160.9344)


@pytest.mark.parametrize("five_year", [True, False])
def test_layouts_zips_and_parent_folders_agree(release, tmp_path, five_year):
    other = write_release(tmp_path / "downloads" / "tx" / "Data_public", five_year=five_year)
    for path in (other, tmp_path / "downloads", zip_folder(other, tmp_path / "tx.zip")):
        assert_same(read_tx123bt(path, days=[1]), read_tx123bt(release, days=[1]))


def test_the_year_chooses_among_releases_or_they_are_named(release, tmp_path):
    write_release(tmp_path / "leap", year=2020, days=[366])
    n = read_tx123bt(tmp_path, year=2020, days=[366], ratings="daily")
    assert n.snapshots[-1] == pd.Timestamp("2020-12-31 23:00")
    write_release(tmp_path / "Data_public", five_year=False)
    with pytest.raises(InputError, match="several releases, 'Data_public/', 'Data_public_5year/'"):
        read_tx123bt(tmp_path)


def test_files_saved_by_a_spreadsheet_read_like_clean_ones(release):
    clean = read_tx123bt(release, days=[2])
    header, *rows = BUSES.replace(",", ";").replace(".", ",").splitlines()
    (release / "Bus_data.csv").unlink()
    text = "\r\n".join(["Buses", "", header.upper(), *reversed(rows), ";;;;"])
    (release / "BUS_DATA.CSV").write_bytes(text.encode("utf-16"))
    day = release / LOAD_DAY
    day.write_text(day.read_text().replace(" ", "\t").replace(".", ","))
    assert_same(read_tx123bt(release, days=[2]), clean)


def test_a_unit_with_a_slow_ramp_can_start_and_then_ramps_by_the_hour(release):
    n = read_tx123bt(release, days=[1], commitment=True, load_scale=2, wind_scale=0, solar_scale=0)
    assert n.generators.committable.tolist() == [True, False, False, False, True]
    n.generators["up_time_before"] = 0
    n.optimize(log_to_console=False, mip_rel_gap=0)
    coal = np.minimum(300 + 60 * np.arange(24), 600)
    np.testing.assert_allclose(n.generators_t.p["1"], coal)
    gas = n.loads_t.p_set.to_numpy().sum() - coal.sum()
    assert n.objective == pytest.approx(20 * coal.sum() + 80 * gas + 24 * 700 + 90)


def test_commitment_over_separate_days_warns(release):
    with pytest.warns(ConversionWarning, match="not consecutive"):
        read_tx123bt(release, days=[1, 10], commitment=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"day files of 2019 are missing: 'load_annual_D3.txt'"),
        ({"year": 2018}, "no TX-123BT profiles for 2018, only for 2019"),
        ({"year": "2019"}, "year must be"),
        ({"days": [366]}, "from 1 to 365"),
        ({"days": []}, "days must be"),
        ({"days": 1}, "days must be"),
        ({"days": [1, 1]}, "twice"),
        ({"ratings": "hourly"}, "'static' or 'daily'"),
        ({"load_scale": float("nan")}, "load_scale must be"),
        ({"wind_scale": -1}, "wind_scale must be"),
    ],
)
def test_bad_options(release, options, message):
    with pytest.raises(InputError, match=message):
        read_tx123bt(release, **options)


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        (
            "Line_data.csv",
            LINES.replace("2,3,2", "2,7,2"),
            "row 3, column 'From Bus Number': '7' is not a bus",
        ),
        ("Line_data.csv", LINES.replace("0.04", "NaN"), "row 3, column 'X, pu': 'NaN' is not a number"),
        ("Bus_data.csv", BUSES.replace("2,Birch", "1,Birch"), "row 3, .* occurs twice"),
        ("Bus_data.csv", BUSES.replace("30,-100", "-100,30"), "'Bus latitude': '-100' is below -90"),
        (LOAD_DAY, "1 2 3\n" * 23, "D2.txt: has 23 x 3 values, but 24 x 3"),
        (LOAD_DAY, "1 2 3\n" * 23 + "1 nan 3", "D2.txt, row 24, column '2'"),
        (LOAD_DAY, "1 2 3\n" * 23 + "1 2", "D2.txt, row 24: has 2 values"),
        (LOAD_DAY, "", "D2.txt: is empty"),
    ],
)
def test_bad_files(release, file, text, message):
    (release / file).write_text(text)
    with pytest.raises(InputError, match=message):
        read_tx123bt(release, days=[2])


def test_a_wind_unit_without_a_profile_is_refused(tmp_path):
    write_release(tmp_path / "tx", generators=[*GENERATORS, [6, 1, 9, 0, "Wind", 0, 0, 0, 0]])
    with pytest.raises(InputError, match="'Wind Plant Number': lacks the generators '6'"):
        read_tx123bt(tmp_path, days=[1])


def test_a_zip_writes_nothing_whatever_its_members_are_named(release, tmp_path):
    archive = zip_folder(
        release, tmp_path / "tx.zip", {"../outside.txt": "x", f"{tmp_path}/absolute.txt": "x"}
    )
    before = sorted(tmp_path.rglob("*"))
    assert len(read_tx123bt(archive, days=[1]).buses) == 3
    assert sorted(tmp_path.rglob("*")) == before
    assert not (tmp_path.parent / "outside.txt").exists()


def test_oversized_members_and_broken_zips_are_refused(release, tmp_path):
    archive = zip_folder(release, tmp_path / "tx.zip", {f"{release.name}/{LOAD_DAY}": " " * 3_000_000})
    with pytest.raises(InputError, match=r"D2\.txt: 3\.0 MB is over the limit"):
        read_tx123bt(archive, days=[2])
    archive.write_bytes(archive.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged, incomplete"):
        read_tx123bt(archive)


def test_the_papers_hours_cost_the_reference_value_without_investment(tx123bt_folder):
    n = read_tx123bt(tx123bt_folder, load_scale=1.5, wind_scale=2, solar_scale=3)
    assert (len(n.buses), len(n.lines), len(n.generators), len(n.snapshots)) == (123, 255, 292, 8760)
    steps = {"151": 1, "166": 1, "183": 1, "188": 1, "194": 1, "250": 1, "251": 1}
    steps = pd.Series(steps | {"133": 2, "247": 2, "162": 3, "252": 3})
    assert (steps * 300 * 124 * n.lines.length).sum() == pytest.approx(28.161e6, abs=500)

    hours = [
        "03-05 07",
        "03-03 22",
        "03-21 11",
        "04-10 14",
        "05-05 14",
        "05-26 22",
        "08-12 15",
        "08-13 14",
        "09-01 11",
    ]
    n.set_snapshots(pd.to_datetime([f"2019-{hour}:00" for hour in hours]))
    n.snapshot_weightings["objective"] = [0.2] + [0.1] * 8
    n.lines["s_nom"] = np.minimum(n.lines.s_nom, np.radians(30) * 345**2 / n.lines.x)
    for sign in (1, -1):
        n.add(
            "Generator",
            n.buses.index + f" {sign}",
            bus=n.buses.index,
            p_nom=1e5,
            marginal_cost=5e4,
            sign=sign,
        )
    n.optimize(log_to_console=False)
    assert n.objective == pytest.approx(339.5160e6, abs=50)
