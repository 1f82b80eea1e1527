from dataclasses import replace
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import tnep_pp
from converters.pypsa.internals import copy_network
from tests.report.studies import DOLLARS, EVERYTHING, TRIANGLE, everything, solved, triangle, two_futures
from tnep_pp import InputError, devices, report
from tnep_pp.devices.sssc import Sssc

NOTHING = replace(TRIANGLE, budget=0)


def drawn(figure):
    """What a map draws, by its entry in the legend."""
    return {part.get_label(): part for part in figure.axes[0].collections}


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_the_grid_needs_no_solve():
    assert "Wind, 250 MW" in drawn(report.plot(triangle(), "grid"))


def test_circle_areas_follow_the_amounts():
    n = triangle()
    n.add("Generator", "small", bus="c", carrier="wind", p_nom=50)
    large, small = drawn(report.plot(n, "grid"))["Wind, 300 MW"].get_sizes()
    assert large / small == pytest.approx(5)


@pytest.mark.parametrize("with_plan", [True, False])
def test_energy_and_loading_are_those_worked_out_on_paper(with_plan):
    n, plan = solved(triangle, NOTHING)
    plan = plan if with_plan else None
    parts = drawn(report.plot(n, "unserved", plan))
    buses = next(part for label, part in parts.items() if label.startswith("_")).get_offsets()
    assert parts["Unserved, 50,000 MWh"].get_offsets().tolist() == [buses[1].tolist()]
    parts = drawn(report.plot(n, "curtailment", plan))
    assert parts["Curtailed, 100,000 MWh"].get_offsets().tolist() == [buses[0].tolist()]
    (full,) = drawn(report.plot(n, "loading", plan))["At its limit (1)"].get_paths()
    assert full.vertices[[0, -1]].tolist() == buses[:2].tolist()
    assert "Under 50% (3)" in drawn(report.plot(n, "loading", plan, snapshots=["night"]))


def test_loading_counts_upgrades_and_derating():
    n, plan = solved(triangle, replace(TRIANGLE, formulation="tnep"))
    assert "50% to 80% (1)" in drawn(report.plot(n, "loading", plan))  # 133 of 200 MW
    n = copy_network(n)
    n.lines.loc["ab", "s_max_pu"] = 0.7
    assert "Over 80% (1)" in drawn(report.plot(n, "loading", plan))


def test_snapshots_that_were_not_solved_count_for_nothing():
    n = triangle()
    plan = tnep_pp.optimize(n, NOTHING, snapshots=["peak"], method="direct")
    for given in (plan, None):
        assert "Curtailed, 100,000 MWh" in drawn(report.plot(n, "curtailment", given))


def test_scenarios_show_as_expected_energy_and_side_by_side_set_points():
    n, plan = solved(two_futures, TRIANGLE)
    assert "Unserved, 12,500 MWh" in drawn(report.plot(n, "unserved", plan))
    n = copy_network(n)
    n.lines["tcsc_installed"] = 1.0
    assert {"mild: peak", "<b>hot: night"} <= set(texts(report.plot(n, "setpoints")))


@pytest.mark.parametrize("with_plan", [True, False])
def test_every_kind_of_investment_is_on_the_map(with_plan):
    n, plan = solved(everything, EVERYTHING)
    parts = drawn(report.plot(n, "investments", plan if with_plan else None))
    expected = {"New TCSC (1)", "Installed TCSC (1)", "New SSSC (2)", "Candidate, not built", "Link"}
    assert expected | {"Storage, +30 MW", "New and upgraded (1)"} <= set(parts)
    upgrades = {label: part for label, part in parts.items() if label.startswith("Upgrade")}
    steps = plan.upgrades.groupby("added_mw").size()
    assert list(upgrades) == [f"Upgrade +{mw:.0f} MW ({count})" for mw, count in steps.items()]
    assert len(steps) > 1 and (np.diff([part.get_linewidth()[0] for part in upgrades.values()]) > 0).all()
    marks = np.vstack([parts[label].get_offsets() for label in ("New TCSC (1)", "New SSSC (2)")])
    assert len(np.unique(marks.round(2), axis=0)) == 3


def test_set_points_are_the_networks():
    n, plan = solved(everything, EVERYTHING)
    tcsc, sssc = (ax.images[0].get_array().data for ax in report.plot(n, "setpoints", plan).axes)
    for image, kind, series, factor in ((tcsc, "tcsc", "tcsc_dx", 100), (sssc, "sssc", "sssc_angle", 1)):
        names = n.lines.index[n.lines[f"{kind}_opt"] == 1]
        expected = n.lines_t[series].reindex(columns=names, fill_value=0).T.to_numpy()
        assert image == pytest.approx(factor * expected)


def test_the_pictures_draw_the_results_of_any_listed_kind_of_device(monkeypatch):
    """The results are written by hand: nothing here plans or checks such a device."""

    class Shifter(Sssc):
        kind, title, setpoint = "pst", "phase shifter", "pst_angle"

    n = copy_network(solved(triangle, NOTHING)[0])
    monkeypatch.setattr(devices, "DEVICES", (*devices.DEVICES, Shifter()))
    n.lines["pst_opt"] = [1.0, 0.0, 0.0]
    n.lines_t["pst_angle"] = pd.DataFrame({"ab": [3.0, -1.0]}, n.snapshots)
    assert "New phase shifter (1)" in drawn(report.plot(n, "investments"))
    assert report.plot(n, "setpoints").axes[0].images[0].get_array().tolist() == [[3, -1]]


def test_the_gap_is_on_a_log_scale_and_a_closed_one_stays_in_view():
    n, plan = solved(triangle, TRIANGLE)
    rows = [(0.5, np.inf, 10), (1, 200, 50), (2, 100, 99), (3, 100, 100)]
    history = pd.DataFrame(rows, columns=["seconds", "objective", "bound"])
    ax = report.plot(n, "convergence", replace(plan, history=history)).axes[0]
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([(1, 75), (2, 1), (3, 0.001)]))
    assert ax.get_ylim()[0] < 0.001 and ax.get_ylim()[1] > 75


def test_a_search_without_a_bound_says_so():
    n, plan = solved(triangle, TRIANGLE)
    plan = replace(plan, status="time_limit", bound=-np.inf, history=plan.history.assign(bound=-np.inf))
    figure = report.plot(n, "convergence", plan)
    figure.draw_without_rendering()
    assert "No bound was proven" in texts(figure)


@pytest.mark.parametrize(("format", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_every_picture_is_saved(tmp_path, format, start):
    paths = report.save_figures(*solved(triangle, NOTHING), tmp_path / "new", format=format)
    assert sorted(paths) == sorted((tmp_path / "new").iterdir())
    assert [path.name for path in paths] == [f"{kind}.{format}" for kind in report.KINDS]
    assert all(path.read_bytes().startswith(start) for path in paths)


def test_names_stay_text_in_svg(tmp_path):
    n, plan = solved(everything, EVERYTHING)
    n = copy_network(n)
    n.buses.loc[["1", "7"], "label"] = [r"$\nonsense$", "bell\x07--"]
    with mpl.rc_context({"svg.fonttype": "none"}):
        paths = report.save_figures(n, plan, tmp_path, format="svg")
    trees = {path.stem: ElementTree.parse(path).getroot() for path in paths}
    assert {DOLLARS, r"$\nonsense$ (600 MW)", "bell --"} <= set(trees["grid"].itertext())
    assert not [
        part for tree in trees.values() for part in tree.iter() if part.tag.endswith(("img", "script"))
    ]


def test_bad_input_is_named_and_writes_nothing(tmp_path):
    n, plan = solved(triangle, TRIANGLE)
    other = solved(triangle, NOTHING)[1]
    (tmp_path / "file").write_text("mine")
    for call, message in [
        (lambda: report.plot(n, "pie"), "kind must be one of"),
        (lambda: report.plot("grid.nc"), "pypsa.Network"),
        (lambda: report.plot(n, "convergence"), "needs the plan"),
        (lambda: report.plot(triangle(), "loading"), "no results"),
        (lambda: report.plot(n, "loading", snapshots=["noon"]), "noon"),
        (lambda: report.save_figures(n, plan, tmp_path, format="gif"), "format must be"),
        (lambda: report.save_figures(n, other, tmp_path), "not this plan's: the TCSC on Line ac"),
        (lambda: report.write_report(n, plan, tmp_path / "file" / "r.html"), "cannot be written"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
