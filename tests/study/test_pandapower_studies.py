import pytest

import tnep_pp
from converters.pandapower.files import write_pandapower
from converters.pandapower.library import empty_net
from tnep_pp import ConversionWarning, Settings

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::tnep_pp.ConversionWarning")
WIND = '[tables]\navailable_mw = "wind.csv"'
TIE = '[[branch]]\nname = "tie"\nbus0 = "a"\nbus1 = "new"\ns_nom = 50\nx_ohm = 5\nbuild_cost = 100\n'


@pytest.fixture
def net():
    """80 MW at 10 over one line."""
    net = empty_net()
    pp.create_buses(net, 2, 100, name=["a", "b"])
    pp.create_line_from_parameters(net, 0, 1, 10, 0, 1, 0, 1, max_loading_percent=100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200), "ext_grid", 10)
    pp.create_load(net, 1, 80)
    return net


@pytest.fixture
def loaded(net, study):
    def load(text):
        settings = {"upgrade_max_steps": 0, "tcsc_allowed": False}
        return study(text, settings, grid=net, wind="time,farm\n2030-01-01 00:00,4\n2030-01-01 01:00,70\n")

    return load


def cost(study):
    return study.solve(study.network(), threads=1).objective


@pytest.mark.parametrize(
    ("farm", "text", "mwh"),
    [
        ({"p_mw": 20}, WIND, 160 - 74),
        ({"p_mw": 0}, WIND + "\n[scale]\nwind = 0.5", 160 - 37),
        ({"p_mw": 20}, f"minimum_output = false\n{WIND}\n[scale]\nwind = 2", 160 - 8 - 80),
        ({"p_mw": 20, "scaling": 0.5}, "[scale]\nwind = 3", 80 - 30),
        ({"p_mw": 20, "controllable": True, "min_p_mw": 0}, WIND, 160 - 74),
    ],
)
def test_series_and_scalings_reach_an_sgen(net, loaded, farm, text, mwh):
    pp.create_sgen(net, 1, type="Wind_MV", name="farm", **farm)
    assert cost(loaded(text)) == pytest.approx(10 * mwh)


def test_a_new_circuit_brings_an_island_into_service(net, loaded):
    new, beyond, apart = pp.create_buses(net, 3, 100, name=["new", "beyond", "apart"])
    pp.create_line_from_parameters(net, new, beyond, 10, 0, 1, 0, 1, max_loading_percent=100)
    pp.create_loads(net, [beyond, beyond, apart], [10, 5, 3], in_service=[True, False, True])
    with pytest.warns(ConversionWarning, match="reaches the island of bus 'new', 'beyond'"):
        assert cost(loaded(TIE)) == pytest.approx(1000)
    assert not loaded(TIE + "build_allowed = false").network().loads.active["load 1"]


def test_load_growth_leaves_a_wards_shunt_alone(net, loaded):
    pp.create_ward(net, 1, 10, 0, 3, 0)
    pp.create_shunt(net, 1, 0, 2)
    assert loaded("[scale]\nload = 2").network().loads.p_set.sum() == 2 * 90 + 5


@pytest.mark.parametrize(
    ("price", "expected"),
    [
        (lambda net, k: pp.create_pwl_cost(net, k, "load", [[0, 30, -70], [30, 60, -5]]), 800 - 30 * 60),
        # The bid of 50 - 2 p meets the price at 20 MW.
        (lambda net, k: pp.create_poly_cost(net, k, "load", -50, cp2_eur_per_mw2=1), 800 - 400),
    ],
)
def test_falling_bids_also_after_a_round_trip(net, price, expected):
    price(net, pp.create_load(net, 1, 0, min_p_mw=0, max_p_mw=60, controllable=True))
    net.load["controllable"] = [False, True]
    n = tnep_pp.read_network(net)
    again = tnep_pp.read_network(tnep_pp.to_pandapower(n, n.snapshots[0]))
    nothing = Settings(upgrade_max_steps=0, tcsc_allowed=False)
    for grid in (n, again):
        assert tnep_pp.optimize(grid, nothing, threads=1).objective == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_names_in_files_stay_text(net, tmp_path, suffix):
    net.bus["name"] = ["0042", "NA"]
    write_pandapower(net, tmp_path / f"net{suffix}")
    assert tnep_pp.read_network(tmp_path / f"net{suffix}").buses.index.tolist() == ["0042", "NA"]
