"""What trips together, and what trips in part: from the readers, through files and studies."""

import pytest

import tnep_pp
from tests.converters.pandapower.nets import assert_same_flows, line, net_flows, pp, triangle

pytestmark = pytest.mark.filterwarnings("ignore::converters.errors.ConversionWarning")


@pytest.fixture(scope="module")
def net():
    """A double circuit, a bank of three transformers, and three-winding units with awkward names."""
    net = triangle()
    line(net, 0, 1, name="double", parallel=2)
    mid, low = pp.create_buses(net, 2, [110.0, 20.0])
    pp.create_load(net, mid, 30.0)
    pp.create_transformer(net, 2, mid, "100 MVA 220/110 kV", name="bank", parallel=3, max_loading_percent=100)
    for name in ("1.50", "T", "T", None):
        data = (220.0, 110.0, 20.0, 90.0, 60.0, 30.0, 12.0, 9.0, 11.0, 0.3, 0.3, 0.3, 0.0, 0.0)
        pp.create_transformer3w_from_parameters(net, 2, mid, low, *data, name=name)
    return net


@pytest.mark.parametrize("file", [None, "grid.nc", "folder", "grid.json", "grid.xlsx"])
def test_circuits_and_windings_are_marked_and_stay_so_in_files(net, file, tmp_path):
    n = tnep_pp.read_network(net)
    if file:
        tnep_pp.write_network(n, tmp_path / file)
        n = tnep_pp.read_network(tmp_path / file)
    assert n.lines.circuits.tolist() == [1, 1, 1, 2]
    assert n.lines.loc["double", ["x", "s_nom"]].tolist() == pytest.approx([6, 2 * 220 * 3**0.5])
    assert n.transformers.circuits.tolist() == [3, *[1] * 12]
    assert n.transformers.s_nom["bank"] == pytest.approx(300)
    groups = ["1.50", "T (trafo3w 1)", "T (trafo3w 2)", "trafo3w 3"]
    assert n.transformers.outage_group.tolist() == ["", *groups * 3]
    assert "outage_group" not in n.lines
    assert_same_flows(net_flows(net), net_flows(tnep_pp.to_pandapower(n)))


def test_a_grid_of_single_circuits_has_neither_column():
    assert not {"circuits", "outage_group"} & set(tnep_pp.read_network(triangle()).lines)


def test_circuits_that_the_reader_combined_give_no_warning(net, caplog):
    tnep_pp.optimize(tnep_pp.read_network(net), tnep_pp.Settings(upgrade_max_steps=0, tcsc_allowed=False))
    assert "num_parallel" not in caplog.text


def test_a_new_circuit_trips_on_its_own(net, tmp_path):
    pp.to_json(net, tmp_path / "net.json")
    twins = {"second double": "double", "fourth winding": "1.50 hv"}
    (tmp_path / "study.toml").write_text(
        'format_version = 1\n[network]\nsource = "net.json"\n'
        + "".join(f'[[branch]]\nname = "{a}"\nlike = "{b}"\nbuild_cost = 1\n' for a, b in twins.items())
        + '[[branch]]\nname = "new"\nbus0 = "west"\nbus1 = "east"\nx_ohm = 9\ns_nom = 50\nbuild_cost = 1\n'
    )
    n = tnep_pp.load_study(tmp_path / "study.toml").network()
    assert n.lines.circuits[["double", "second double", "new"]].tolist() == [2, 2, 1]
    assert n.transformers.outage_group[["1.50 hv", "fourth winding"]].tolist() == ["1.50", ""]
