import tomllib

import numpy as np
import pandas as pd
import pypsa
import pytest

from tnep_pp import InputError, Settings, annual_cost, load_study, mark_days
from tnep_pp.devices import read_candidates
from tnep_pp.study.starter import basis_warning, write_starter
from tnep_pp.study.starter.draft import toml_value

pytestmark = pytest.mark.filterwarnings("ignore::tnep_pp.ConversionWarning", "ignore:The chosen snapshots")
AWKWARD = 'a"\n[solver] # \\ \x7f\u2028é'


def pair(hours=1):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030", periods=hours, freq="h"))
    n.add("Bus", ["a", "b"], v_nom=100)
    n.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=40, length=10)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=200, marginal_cost=[10, 50])
    n.add("Load", "town", bus="b", p_set=pd.Series(50 + 9 * np.sin(np.arange(hours)), n.snapshots))
    return n


def start(n, folder, name="grid.nc"):
    n.export_to_netcdf(folder / name)
    starter = write_starter(folder / name, folder / "plans" / "study.toml")
    return starter, load_study(folder / "plans" / "study.toml")


@pytest.mark.quick
def test_a_first_study_weighs_yearly_prices_against_a_year(tmp_path):
    starter, study = start(pair(), tmp_path)
    assert 'source = "../grid.nc"' in starter.text
    assert "technology-data" in starter.summary
    plan = study.solve(study.network(), threads=1)
    assert plan.objective == pytest.approx(8760 * 500 + annual_cost(736 * 10 * 10, 40, 0.07))


def test_each_line_that_is_named_supplies_what_is_lacking(study, tmp_path):
    case = (tmp_path / "grid.m").read_text().replace("mpc.gencost", "%").replace("0.2 0 50", "0.2 0 0")
    (tmp_path / "grid.m").write_text(case)
    starter = write_starter(tmp_path / "grid.m", tmp_path / "first.toml")
    for lacking in ("ratings of 1 of 2", "Generation costs", "lengths of 1 line", "coordinates of 3 buses"):
        assert lacking in starter.summary.partition("Lacking")[2]
    text = starter.text
    for key, table in {
        "branches": "name,s_nom,length\n1,,12\n2,70,\n",
        "generators": "name,marginal_cost\n1,30\n",
        "buses": "name,lon,lat\n1,8,50\n",
    }.items():
        assert f'[tables] {key} = "{key}.csv"' in starter.summary
        text = text.replace(f"# {key} = ", f"{key} = ")
        (tmp_path / f"{key}.csv").write_text(table)
    (tmp_path / "first.toml").write_text(text)
    n = load_study(tmp_path / "first.toml").network()
    supplied = (
        n.lines.length["1"],
        n.transformers.s_nom["2"],
        n.generators.marginal_cost["1"],
        n.buses.x["1"],
    )
    assert supplied == (12, 70, 30, 8)
    assert not n.meta["assumed"]


@pytest.mark.parametrize(
    ("change", "select", "count"),
    [
        (lambda n: None, "clustered", 24),
        (lambda n: n.add("StorageUnit", "battery", bus="b", p_nom=5), "days", 72),
        (lambda n: n.add("Generator", "unit", bus="b", p_nom=5, committable=True), "hours", 24),
        (lambda n: n.set_investment_periods([2030, 2040]), "clustered", 48),
        (lambda n: n.add("StorageUnit", "lake", bus="b", p_nom=5, max_hours=500), "all", 120),
    ],
)
def test_many_hours_are_sampled_as_the_network_allows(tmp_path, change, select, count):
    n = pair(120)
    change(n)
    starter, study = start(n, tmp_path)
    n = study.network()
    assert (tomllib.loads(starter.text)["snapshots"]["select"], len(n.snapshots)) == (select, count)
    assert n.snapshot_weightings["objective"].sum() == pytest.approx(8760 * max(1, len(n.periods)))


def operated(n, folder):
    start(n, folder)
    study = load_study(folder / "plans/study.toml", overrides={"upgrade_max_steps": 0, "tcsc_allowed": False})
    return study.solve(study.network(), threads=1)


def burning_gas():
    """40 MW from a stock of gas at 20 for each MWh of power, with a store for the air."""
    n = pair(96)
    n.remove("Generator", ["cheap", "dear"])
    n.loads_t.p_set["town"] = 40.0
    n.add("Bus", ["gas", "air"], carrier=["gas", "co2"])
    n.add("Store", ["stock", "air"], bus=["gas", "air"], e_nom=1e6, e_initial=[1e6, 0], marginal_cost=[10, 0])
    n.add("Link", "turbine", bus0="gas", bus1="a", bus2="air", p_nom=400, efficiency=0.5, efficiency2=0.2)
    return n


def test_a_first_study_draws_on_stocks_and_fills_them(tmp_path):
    assert operated(burning_gas(), tmp_path).objective == pytest.approx(40 * 20 * 8760)
    with pytest.warns(UserWarning, match="storage 'stock'.*'air' is a stock"):
        mark_days(burning_gas())


def test_a_large_network_with_stocks_gets_one_run_of_hours(tmp_path, monkeypatch):
    monkeypatch.setattr("tnep_pp.study.starter.sampling._MOST_SIZE_UNSAMPLED", 100)
    plan = operated(burning_gas(), tmp_path)
    assert plan.objective == pytest.approx(40 * 20 * 8760)
    assert 'select = "hours"' in (tmp_path / "plans/study.toml").read_text()


@pytest.mark.parametrize("times", ["shared dates", "own dates", "numbers"])
def test_a_first_study_with_periods_uses_its_storage(tmp_path, times):
    """The battery moves 240 MWh from night to day, so the mean 40 MW all come at 10."""
    n = pair(96)
    n.add("StorageUnit", "battery", bus="b", p_nom=20, max_hours=12, cyclic_state_of_charge=True)
    steps = {
        year: range(96)
        if times == "numbers"
        else n.snapshots + pd.Timedelta(days=shift * (times == "own dates"))
        for year, shift in ((2030, 0), (2040, 3652))
    }
    n.investment_periods = list(steps)
    n.set_snapshots(pd.MultiIndex.from_tuples([(year, step) for year in steps for step in steps[year]]))
    n.loads_t.p_set["town"] = np.tile([20.0] * 12 + [60.0] * 12, 8)
    assert operated(n, tmp_path).objective == pytest.approx(400 * 8760 * 2)


def test_a_pandapower_net_without_loading_limits_gets_its_ratings(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, a)
    pp.create_line_from_parameters(net, a, b, 30, 0.1, 0.4, 0, max_i_ka=0.5)
    pp.to_json(net, tmp_path / "net.json")
    starter = write_starter(tmp_path / "net.json", tmp_path / "study.toml")
    assert "max_loading_percent = 100" in starter.summary.partition("Assumed")[2]
    assert load_study(tmp_path / "study.toml").network().lines.s_nom.item() == pytest.approx(55 * 3**0.5)


def test_users_text_stays_text(tmp_path):
    n = pair()
    n.add("Line", AWKWARD, bus0="a", bus1="b", x=10, s_nom=0)
    _, study = start(n, tmp_path, 'it\'s "#1" [x].nc')
    assert study.title == 'it\'s "#1" [x]'
    assert study.network().lines.upgrade_step_mw.dropna().to_dict() == {AWKWARD: 10}
    value = {AWKWARD: [AWKWARD, 1.5, 20_000, True, "😀"]}
    assert tomllib.loads(f"key = {toml_value(value)}") == {"key": value}


def test_a_file_is_only_replaced_when_asked(study, tmp_path):
    output = tmp_path / "mine.toml"
    output.write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        write_starter(tmp_path / "grid.m", output)
    with pytest.raises(InputError, match="no such file"):
        write_starter(tmp_path / "gone.m", output, overwrite=True)
    assert output.read_text() == "mine"
    write_starter(tmp_path / "grid.m", output, options={"rating": "A"}, overwrite=True)
    assert tomllib.loads(output.read_text())["network"]["options"] == {"rating": "A"}


@pytest.mark.parametrize(
    "name",
    [
        "pypsa/storage-hvdc.nc",
        "pypsa/eur-small.nc",
        "rts-gmlc/RTS_GMLC.m",
        "tnep/ieee24.m",
    ],
)
def test_other_peoples_grids_get_a_year_and_an_offer(grids_folder, tmp_path, name):
    write_starter(grids_folder / name, tmp_path / "study.toml")
    study = load_study(tmp_path / "study.toml")
    n = study.network()
    assert n.snapshot_weightings["objective"].sum() == pytest.approx(8760)
    offers = read_candidates(n, n.snapshots, study.settings).offers
    assert any(offer.possible.any() for offer in offers)
    assert all((offer.cost[offer.possible] > 0).all() for offer in offers)


def test_a_bare_network_is_warned_of_its_bases():
    n, own = pair(), Settings(upgrade_cost_per_mw=50, tcsc_cost_per_mva=1500)
    assert "paid once, but the snapshots weigh 1 hour" in basis_warning(n, Settings())
    assert "1 hour, not a year" in basis_warning(n, own)
    assert basis_warning(n, Settings(upgrade_max_steps=0, tcsc_allowed=False)) is None
    n.snapshot_weightings["objective"] = 8760.0
    assert basis_warning(n, own) is None
