import importlib.util
import re

import numpy as np
import pandas as pd
import pytest

from converters.errors import ConversionWarning, InputError
from converters.sources import read_network, write_network

pytest.importorskip("powerio")
pytestmark = pytest.mark.filterwarnings("ignore::converters.errors.ConversionWarning")

WINDING_REST = "0, 0, 1.1, 0.9, 1.1, 0.9, 33"
RAW = f"""0, 50.0, 33, 0, 0, 50 / a comment
A title

1, 'O'HARE / 1', 200, 3, 7, 8
2, 'NA', 200, 2
3, '0042', 100, 1
4, 'LOW', 10, 1
5, 'OFF', 200, 4
0 / END OF BUS DATA, BEGIN LOAD DATA
3, '1', 1, 1, 1, 40, 9, 6, 0, 4, -1
3, 'B', 0, 1, 1, 99
5, '1', 1, 1, 1, 7
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
2, '1', 1, 2.0, 40
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1, 'G1', 30, 0, 9, -9, 1.02, 0, 100, 0, 1, 0, 0, 1, 1, 100, 80, 10
2, '1', 22
2, '2', 0, 0, 9, -9, 1, 0, 100, 0, 1, 0, 0, 1, 0, 100, 30, 0
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1, -2, '1', 0.01, 0.1, 0, 100, 120, 150, 0, 0, 0.01, 0, 1, 1, 10
2, 5, '1', 0, 0.1
0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA
2, 3, 0, 'T', 2, 2, 1, 0, 0, 2, '', 1
0, 0.2, 200
210, 0, 5, 60, 66, 90, {WINDING_REST}, 0
90, 0
1, 3, 4, '1', 1, 1, 1, 0, 0, 2, '', 3
0, 0.1, 50, 0, 0.2, 50, 0, 0.25, 50
1, 0, 0, 70, 0, 0, {WINDING_REST}, 0
1.02, 0, 0, 50
1, 0, 30, 20
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC DATA
'EAST', 1, 5, 100, 500
1, 2
2, 2
0 / END OF TWO-TERMINAL DC DATA, BEGIN VSC DC LINE DATA
'WEST', 1, 1
1, 2, 1, 15, 1, 0, 0, 0, 40
3, 1, 1, 300, 1, 0, 0, 0, 35
0 / END OF VSC DC LINE DATA, BEGIN IMPEDANCE CORRECTION DATA
1, -10, 2.0, 0, 1.0, 10, 2.0
2, 0.9, 1.0, 1.1, 3.0
0 / END OF IMPEDANCE CORRECTION DATA, BEGIN MULTI-TERMINAL DC DATA
0 / END OF MULTI-TERMINAL DC DATA, BEGIN MULTI-SECTION LINE DATA
0 / END OF MULTI-SECTION LINE DATA, BEGIN ZONE DATA
0 / END OF ZONE DATA, BEGIN INTER-AREA TRANSFER DATA
0 / END OF INTER-AREA TRANSFER DATA, BEGIN OWNER DATA
0 / END OF OWNER DATA, BEGIN FACTS DEVICE DATA
'UPFC', 1, 2, 1
0 / END OF FACTS DEVICE DATA, BEGIN SWITCHED SHUNT DATA
3, 1, 0, 1, 1.05, 0.95, 0, 100, '', 20
0 / END OF SWITCHED SHUNT DATA
Q
"""
# With no comments, its sections are known only by their order.
RAW_35 = """@! IC, SBASE, REV
0, 100, 35


GENERAL, THRSHZ=0.0001
0
1, "A", 100, 3
2, "B", 100, 1
0
2, '1', 1, 1, 1, 50, 0, 0, 0, 0, 0, 1, 1, 0, 8, 0, 1
0
0
1, '1', 42, 0, 9, -9, 1, 0, 0, 100, 0, 1, 0, 0, 1, 1, 100, 80, 10
0
1, 2, '1', 0, 0.1, 0, 'NORTH', 30, 45
0
1, 2, '@1', 0.002, 70, 77, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0
0
Q
"""


@pytest.fixture
def read(tmp_path):
    def read(text=RAW, costs=None, **options):
        (tmp_path / "grid.RAW").write_bytes(text if isinstance(text, bytes) else text.encode())
        if costs is not None:
            options["costs"] = tmp_path / "costs.csv"
            options["costs"].write_text(costs)
        return read_network(tmp_path / "grid.RAW", **options)

    return read


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = tmp_path_factory.mktemp("raw") / "grid.raw"
    path.write_text(RAW)
    return read_network(path)


def reactances(n):
    """Per unit of 1 MVA, with taps, as the DC flow takes them."""
    n.calculate_dependent_values()
    return pd.concat([n.lines.x_pu_eff, n.transformers.x_pu_eff])


def ptdf(n, slack):
    branches = pd.concat([n.lines, n.transformers])
    buses = n.buses.index.drop(slack)
    incidence = np.equal.outer(branches.bus0.to_numpy(), buses.to_numpy()).astype(float)
    incidence -= np.equal.outer(branches.bus1.to_numpy(), buses.to_numpy())
    weighted = incidence / reactances(n).to_numpy()[:, None]
    return pd.DataFrame(weighted @ np.linalg.inv(incidence.T @ weighted), branches.index, buses)


@pytest.mark.quick
def test_buses_loads_and_generators(clean):
    assert clean.buses.label.tolist() == ["O'HARE / 1", "NA", "0042", "LOW", "OFF", ""]
    assert clean.buses.loc["1", ["area", "zone", "v_mag_pu_set"]].tolist() == [7, 8, 1.02]
    assert clean.loads[["p_set", "q_set", "active", "carrier"]].T.to_dict("list") == {
        "3-1": [50, 10, True, ""],
        "3-B": [99, 0, False, ""],
        "5-1": [7, 0, False, ""],
        "2 shunt": [2 + 0.01 * 50, 0, True, "shunt"],
    }
    units = clean.generators
    assert (units.p_nom * units.p_min_pu).to_dict() == {"1-G1": 10, "2-1": 0, "2-2": 0}
    assert (units.p_nom.tolist(), units.active.tolist()) == ([80, 9999, 30], [True, True, False])
    assert clean.shunt_impedances.b.to_dict() == {"2-1": 40 / 200**2, "3 switched 1": 20 / 100**2}


@pytest.mark.quick
def test_branches_and_dc_lines(clean):
    assert (reactances(clean) * 50).to_dict() == pytest.approx(
        {
            "1-2-1": 0.1,
            "2-5-1": 0.1,
            "2-3-T": 0.2 * 50 / 200 * 1.05 * 0.9,
            "1-3-4-1 winding 1": 0.075,
            "1-3-4-1 winding 2": 0.025 * 1.02,
            "1-3-4-1 winding 3": 0.175,
        }
    )
    assert clean.lines[["s_nom", "active"]].to_numpy().tolist() == [[100, True], [np.inf, False]]
    assert clean.transformers[["s_nom", "phase_shift", "active"]].to_dict("list") == {
        "s_nom": [60, 70, 50, 20],
        "phase_shift": [5, 0, 0, 30],
        "active": [True, True, True, False],
    }
    assert clean.transformers.outage_group.tolist() == ["", *["1-3-4-1"] * 3]
    assert "outage_group" not in clean.lines
    assert clean.links[["bus0", "bus1", "p_nom", "p_min_pu", "efficiency", "p_setpoint"]].T.to_dict(
        "list"
    ) == {
        "EAST": ["1", "2", 100, 0, pytest.approx(1 - 0.2**2 * 5 / 100), 100],
        "WEST": ["1", "3", 35, -1, 1, -15],
    }


@pytest.mark.quick
@pytest.mark.parametrize("file", ["grid.nc", "folder"])
def test_windings_stay_together_in_pypsas_files(clean, file, tmp_path):
    write_network(clean, tmp_path / file)
    assert read_network(tmp_path / file).transformers.outage_group.tolist() == ["", *["1-3-4-1"] * 3]


def test_what_is_assumed_or_left_out_is_named_once(read):
    with pytest.warns(ConversionWarning) as caught:
        assert read().meta == {"assumed": ["costs"]}
    (message,) = (str(w.message) for w in caught if w.category is ConversionWarning)
    for words in (
        "given 1 per MWh",
        "'2-1' have a PB",
        "FACTS devices are left out",
        "'UPFC'",
        "length_unit",
    ):
        assert words in message


def test_ratings_lengths_and_correction_tables(read, clean):
    text = RAW.replace("33, 0\n90", "33, 1\n90").replace("33, 0\n1.02", "33, 2\n1.02")
    n = read(text, rating="B", emergency_rating="C", length_unit="mi")
    assert n.lines.loc["1-2-1", ["s_nom", "emergency_rating", "length"]].tolist() == [120, 1.25, 16.09344]
    assert n.transformers.s_nom.tolist() == [66, 70, 50, 20]
    assert n.transformers.emergency_rating.dropna().to_dict() == {"2-3-T": 90 / 66}
    assert (reactances(n) / reactances(clean)).tolist() == pytest.approx([1, 1, 1.5, 2, 1, 1])


def test_the_records_of_version_35(read):
    n = read(RAW_35, emergency_rating="B")
    assert n.lines[["x", "s_nom", "emergency_rating", "active"]].T.to_dict("list") == {
        "1-2-1": [10, 30, 1.5, True],
        "1-2-@1": [0.2, 70, 1.1, False],
    }
    limits = n.generators[["p_min_pu", "p_max_pu"]].mul(n.generators.p_nom, axis="index")
    assert limits.T.to_dict("list") == {"1-1": [10, 80], "2-1 distributed": [8, 8]}
    assert n.loads.p_set.to_dict() == {"2-1": 50}, "the generation behind it counts once"


@pytest.mark.parametrize("defaults", [",,", ",", "", "/ all defaults"])
def test_a_winding_may_take_all_its_defaults(read, clean, defaults):
    """Its ratio is then 1, also where the others are in kV."""
    n = read(RAW.replace("\n90, 0\n", f"\n{defaults}\n").replace("1, 0, 30, 20", defaults))
    assert (reactances(n) / reactances(clean)).tolist() == pytest.approx([1, 1, 1 / 0.9, 1, 1, 1])
    assert n.transformers.phase_shift.tolist() == [5, 0, 0, 0]


def test_a_dc_line_without_a_control_mode_is_blocked(read):
    assert read(RAW.replace("'EAST', 1,", "'EAST', ,")).links.active.tolist() == [False, True]


@pytest.mark.parametrize(
    "text",
    [
        RAW.replace("\n", "\r\n").encode("utf-16"),
        RAW.replace("A title", "Réseau").encode("cp1252") + b"\x1a",
        re.sub(r"(?m)^0 /.*", "0", RAW).removesuffix("Q\n"),
        re.sub(r", BEGIN.*", "\n", RAW).replace(", ", "\t").replace("0.01\t0.1", "1D-2\t.1"),
    ],
    ids=["utf-16", "code page", "no comments", "tabs"],
)
def test_ways_of_saving_a_file_agree(read, clean, text):
    n = read(text)
    pd.testing.assert_series_equal(reactances(n), reactances(clean))
    for table in ("buses", "loads", "generators", "links", "shunt_impedances"):
        pd.testing.assert_frame_equal(getattr(n, table), getattr(clean, table))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("50.0, 33", "50.0, 30", "line 1: the file is of version 30"),
        ("2, 'NA'", "1, 'NA'", "line 5: bus 1 occurs twice"),
        ("'LOW'", "'LOW", "line 7: a quotation mark is never closed"),
        ("3, 'B'", "3, '1'", "line 11: the load '3-1' occurs twice"),
        ("0.01, 0.1", "0.01, O.1", "line 20: field 5 is 'O.1', which is not a number"),
        ("1, -2,", "1, 9,", "line 20: bus 9 is not in the bus data"),
        ("1, -2,", "1, 1,", "line 20: both ends are at bus 1"),
        ("'T', 2", "'T', 4", "line 23: the codes CW"),
        ("210, 0, 5", "0, 0, 5", "line 25: the tap ratio 0 is not above 0"),
        ("1, 0, 30, 20\n", "", "line 27: the transformer record that starts here is cut short"),
        ("\n90, 0\n", "\n", "line 23: the transformer record that starts here is cut short"),
        ("100, 80, 10", "100, 8, 10", "'1-G1' has a minimum of 10 MW, above its maximum"),
        pytest.param(RAW[RAW.index("2, 5, '1'") :], "", "line 20: the file ends within its branch", id="cut"),
        pytest.param("'LOW'", " " * 9999, "line 7: over the limit", id="long"),
    ],
)
def test_bad_files(read, old, new, message):
    assert old in RAW
    with pytest.raises(InputError, match=message):
        read(RAW.replace(old, new))


@pytest.mark.parametrize(
    "table",
    [
        "generator,marginal_cost,p_max_mw,carrier\n1-g1,12.5,,coal\n2-1,30,25,gas\n2-2,30,,gas\n",
        "Costs\nBus Number;ID;Marginal cost;P max MW;Carrier\n2;1;30;25;gas\n2;;30;;gas\n1;;12,5;;coal\n",
    ],
)
def test_costs_come_from_a_table(read, table):
    n = read(costs=table)
    assert n.generators[["marginal_cost", "p_nom", "carrier"]].T.to_dict("list") == {
        "1-G1": [12.5, 80, "coal"],
        "2-1": [30, 25, "gas"],
        "2-2": [30, 30, "gas"],
    }
    assert n.meta == {}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("bus,marginal_cost\n1,5\n", "no row for the generators '2-1', which are in service"),
        ("bus,id,marginal_cost\n1,1,5\n", "row 2, column 'bus': the RAW file has no generator '1-1'"),
        ("bus,marginal_cost\n1,5\n1,6\n", "row 3.* in row 2 already"),
        ("bus,marginal_cost,marginal_cost_quadratic\n1,5,-1\n2,6,0\n", "not convex"),
        ("unit,marginal_cost\n1,5\n", "needs the column 'generator', or 'bus'"),
    ],
)
def test_bad_costs(read, table, message):
    with pytest.raises(InputError, match=message):
        read(costs=table)


def test_the_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda *_: None)
    with pytest.raises(InputError, match=r"pip install 'tnep-pp\[psse\]'"):
        read()


@pytest.mark.parametrize(("ignore_taps", "difference"), [(True, 0), (False, 0.01467)])
def test_ieee_118_differs_from_psses_ptdf_only_by_its_taps(grids_folder, ignore_taps, difference):
    ours = ptdf(read_network(grids_folder / "psse/ieee118_v2.raw", ignore_taps=ignore_taps), slack="69")
    theirs = pd.read_csv(grids_folder / "psse/ieee118_ptdf_psse.csv")
    errors = []
    for (start, end, circuit), row in theirs.set_index(["nodefrom", "nodeto", "ckt"]).iterrows():
        name, reverse = f"{start}-{end}-{circuit}", f"{end}-{start}-{circuit}"
        flows = ours.loc[name] if name in ours.index else -ours.loc[reverse]
        # PSS/E's factors are for taking power out at a bus.
        errors.append(abs(flows.to_numpy() + row["NUDO" + flows.index].to_numpy()).max())
    assert len(errors) == len(ours) == 179
    assert max(errors) == pytest.approx(difference, abs=1e-5)


def test_rts_gmlc_has_the_grid_of_its_matpower_twin(grids_folder):
    twins = [read_network(grids_folder / "rts-gmlc" / name) for name in ("RTS-GMLC.RAW", "RTS_GMLC.m")]
    grids = []
    for n in twins:
        branches = pd.concat([n.lines, n.transformers]).assign(x=reactances(n))
        ends = np.sort(branches[["bus0", "bus1"]].to_numpy(int))
        grids.append(np.array(sorted(np.c_[ends, branches[["x", "s_nom"]]].tolist())))
    np.testing.assert_allclose(*grids, rtol=1e-9)
    demand = [n.loads.groupby("bus").p_set.sum().to_dict() for n in twins]
    supply = [(n.generators.p_nom * n.generators.active).groupby(n.generators.bus).sum() for n in twins]
    assert demand[0] == demand[1]
    assert supply[0].to_dict() == pytest.approx(supply[1].to_dict())


def test_a_star_point_has_the_voltage_that_psse_found(grids_folder):
    path = grids_folder / "psse/ieee14_v35_3w_hvdc_pst.raw"
    n, text = read_network(path), path.read_text()
    n.calculate_dependent_values()
    windings = n.transformers[n.transformers.bus1.str.endswith("star")]
    solved = np.array(
        [re.search(rf"(?m)^ *{bus},'.*", text)[0].split(",")[7:9] for bus in windings.bus0], float
    )
    inner = solved[:, 0] * np.exp(1j * np.radians(solved[:, 1])) / windings.tap_ratio
    admittance = 1 / (windings.r_pu + 1j * windings.x_pu)
    star = (inner * admittance).sum() / admittance.sum()
    assert [abs(star), np.degrees(np.angle(star))] == pytest.approx([1.00311, -0.6327], abs=1e-4)


def test_three_windings_with_a_shift_give_powsybls_angles(grids_folder):
    n = read_network(grids_folder / "psse/ThreeMIB_T3W_phase.raw")
    n.remove("Load", ["5-2", "4 shunt"])  # out of service; no-load losses, which its DC flow leaves out
    n.generators["p_set"] = n.generators.p_setpoint
    n.lpf()
    angles = np.degrees(n.buses_t.v_ang.iloc[0])[["2", "4", "6", "7"]]
    assert angles.tolist() == pytest.approx([66.006574, 43.253730, 0, 50.382834], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "buses", "load"),
    [("case14_v34.raw", 14, 259), ("IEEE_24_bus_rev35.raw", 24, 1619), ("ACTIVSg200.RAW", 200, 1475.657)],
)
def test_files_of_other_programs_read(grids_folder, name, buses, load):
    n = read_network(grids_folder / "psse" / name)
    assert (len(n.buses), n.loads.p_set[n.loads.active].sum()) == (buses, pytest.approx(load))
