import numpy as np
import pandas as pd
import pytest

import tnep_pp
from converters.tx123bt import read_tx123bt
from tests.converters.pandapower.nets import pp, triangle
from tnep_pp.analysis.ac import ac_check

pytestmark = pytest.mark.filterwarnings("ignore::converters.errors.ConversionWarning")


@pytest.fixture
def n():
    n = tnep_pp.read_network(triangle())
    n.set_snapshots(["light", "heavy", "collapse"])
    n.loads_t.p_set = pd.DataFrame({"town": [150.0, 300.0, 30_000.0]}, n.snapshots)
    return n


def test_it_reports_what_runpp_finds_on_the_original_net(n):
    net = triangle()
    pp.runpp(net)
    check = ac_check(n, "heavy", distribute_losses=False, voltage_limits=(0.999, 1.05))
    assert check.converged
    assert not check.ok
    np.testing.assert_allclose(check.vm_pu.loc["heavy"], net.res_bus.vm_pu)
    assert check.overloads[["snapshot", "name"]].to_numpy().tolist() == [["heavy", "c"]]
    assert check.overloads.loading_percent[0] == pytest.approx(net.res_line.loading_percent[2])
    assert check.voltage_violations.bus.tolist() == ["east"]
    assert check.summary.losses_mw["heavy"] == pytest.approx(net.res_line.pl_mw.sum())


def test_a_failure_to_converge_is_a_result(n):
    check = ac_check(n)
    assert check.summary.converged.tolist() == [True, True, False]
    assert "did not converge" in check.summary.failure["collapse"]
    assert check.vm_pu.loc["collapse"].isna().all()
    assert repr(check) == "AC check: 2 of 3 snapshots converged, 1 overloads, 0 voltage violations"
    assert ac_check(n, ["light"]).ok


def test_losses_are_shared_by_output(n):
    check = ac_check(n, "heavy")
    net = triangle()
    net.gen["p_mw"] += check.summary.losses_mw["heavy"] * 120 / 300
    pp.runpp(net)
    assert check.overloads.p_mw[0] == pytest.approx(net.res_line.p_from_mw[2])


def test_reactive_limits(n):
    n.generators.loc["plant", ["q_min", "q_max"]] = -200.0, -100.0
    assert ac_check(n, "heavy").vm_pu.north.item() == pytest.approx(1.0)
    assert ac_check(n, "heavy", enforce_q_limits=True).vm_pu.north.item() < 0.99


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snapshots": "noon"}, "'noon' is not one of"),
        ({"snapshots": []}, "at least one"),
        ({"voltage_limits": (1.1, 0.9)}, "voltage_limits"),
    ],
)
def test_bad_options(n, options, message):
    with pytest.raises(tnep_pp.InputError, match=message):
        ac_check(n, **options)


def test_a_dc_dispatch_of_tx123bt_is_nearly_feasible_in_ac(tx123bt_folder):
    n = read_tx123bt(tx123bt_folder, days=[20])
    n.set_snapshots(n.snapshots[12:13])
    n.optimize(log_to_console=False, include_objective_constant=False)
    (row,) = ac_check(n).summary.itertuples()
    assert row.converged
    assert 95 < row.max_loading_percent < 110
    assert 0.005 < row.losses_mw / n.loads_t.p.to_numpy().sum() < 0.03
