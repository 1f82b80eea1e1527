"""A stored sweep resumes although a reader, or PyPSA, now makes other tables of its files.

`readers/` holds studies, and a folder for each release with what it stored of them on PyPSA 1.2:

    tnep-pp sweep STUDY.toml --vary VALUES -o RELEASE/STUDY

`weighted/` is a25fe3a's sweep of a netCDF file whose costs are weighted, and whose energies are not.
Never edit them, or write them again with later code.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import tnep_pp
from tests.released.stored import forbid_solving, read_json, run

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::converters.errors.ConversionWarning")]

PRICE, OUTAGES = {"imbalance_cost": [500]}, {"contingencies": [None, "all"]}


@pytest.fixture(autouse=True)
def _moved(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("readers"), tmp_path / "project"))


def points(folder):
    return {file: file.read_bytes() for file in Path(folder).glob("point-*/*")}


def resume(folder, values, change=lambda n: None):
    if Path(folder).name == "net":
        pytest.importorskip("pandapower")
    study = tnep_pp.load_study(f"{Path(folder).name}.toml")
    n = study.network()
    change(n)
    return tnep_pp.sweep(n, study.settings, values, folder=folder, progress=False, **study.solver_options)


def test_energies_were_weighted_as_costs_are(monkeypatch):
    forbid_solving(monkeypatch)
    before = pd.read_csv("weighted/swept/sweep.csv")
    for _ in ("converted", "resumed"):
        run("sweep weighted/study.toml --vary load_scale=1,1.1 -o weighted/swept --workers 1")
        after = pd.read_csv("weighted/swept/sweep.csv")
        pd.testing.assert_frame_equal(after[list(before)], before)


@pytest.mark.parametrize("folder", ["a25fe3a/folder", "6b5cb97/folder", "a25fe3a/net"])
def test_a_network_that_is_only_described_otherwise_needs_no_solver(folder, monkeypatch):
    forbid_solving(monkeypatch)
    before = pd.read_csv(f"{folder}/sweep.csv")["objective"].tolist()
    assert resume(folder, PRICE)["objective"].tolist() == approx(before)


def test_a_limit_on_energy_that_was_weighted_wrongly_is_solved_again(caplog):
    """The cheap unit may give 1,000 MWh. That was a fifth of the load, and is more than all of it."""
    stored = points("a25fe3a/capped")
    assert resume("a25fe3a/capped", PRICE)["objective"][0] == approx(10 * (53.16383 * 95.03394 + 2 * 80))
    assert "solved again, since the network's energy limits" in caplog.text
    assert stored.items() < points("a25fe3a/capped").items()


@pytest.mark.parametrize(
    ("folder", "cost"),
    [
        # 150.3 MW less 30.1 behind the meter: 100 over the line at 10, and the rest at 50.
        ("6b5cb97/behind", 1000 + 20.2 * 50),
        # This DC line runs forwards, so its cost is as it was.
        ("6b5cb97/dc", 3635),
    ],
)
def test_injections_that_were_read_wrongly_are_solved_again(folder, cost, caplog):
    assert resume(folder, PRICE)["objective"][0] == approx(cost)
    assert "solved again, since the network's loads or DC lines" in caplog.text


@pytest.mark.parametrize("folder", ["6b5cb97/raw", "6b5cb97/net"])
def test_outages_that_were_read_wrongly_are_solved_again_once(folder, monkeypatch, caplog):
    stored, before = points(folder), pd.read_csv(f"{folder}/sweep.csv")["plan"]
    table = resume(folder, OUTAGES)
    assert (pd.read_csv(f"{folder}/sweep.csv")["plan"] == before).tolist() == [True, False]
    assert stored.items() < points(folder).items()
    study = tnep_pp.load_study(f"{Path(folder).name}.toml", overrides={"settings.contingencies": "all"})
    assert table["objective"][1] == approx(study.solve(study.network()).objective)
    forbid_solving(monkeypatch)
    assert resume(folder, OUTAGES)["objective"].tolist() == table["objective"].tolist()
    assert caplog.text.count("solved again, since the network's outages") == 1


@pytest.mark.parametrize(
    ("folder", "values"), [("a25fe3a/folder", PRICE), ("6b5cb97/folder", PRICE), ("6b5cb97/raw", OUTAGES)]
)
def test_another_network_is_still_refused(folder, values):
    def change(n):
        n.generators["marginal_cost"] += 1e-9

    before = read_json(folder, "sweep.json")
    with pytest.raises(tnep_pp.InputError, match="differs in its network"):
        resume(folder, values, change)
    assert read_json(folder, "sweep.json") == before


def test_a_sweep_of_todays_readers_notices_a_column_that_earlier_ones_lacked():
    def ungroup(n):
        n.transformers = n.transformers.drop(columns="outage_group")

    resume("today/raw", PRICE, ungroup)
    with pytest.raises(tnep_pp.InputError, match=r"differs in its network; choose a new folder$"):
        resume("today/raw", PRICE)
    file = Path("today/raw/sweep.json")
    file.write_text(json.dumps({**read_json(file), "readers": "three"}))
    with pytest.raises(tnep_pp.InputError, match="is damaged"):
        resume("today/raw", PRICE)
