"""Results that are no longer the plan's."""

from dataclasses import replace
from functools import cache

import pytest

import tnep_pp
from converters.pypsa.internals import copy_network
from tests import grids
from tnep_pp import InputError

PLAIN = {"log_to_console": False, "include_objective_constant": False}


def offer_tcsc(n):
    n.lines["upgrade_max_steps"] = 0.0


def offer_upgrade(n):
    n.lines["tcsc_allowed"] = 0.0


def offer_nothing(n):
    offer_tcsc(n), offer_upgrade(n)


def offer_dear_circuit(n):
    offer_nothing(n)
    n.add("Line", "new", bus0="a", bus1="c", x=10, s_nom=100, build_cost=1e6)


def offer_capacity(n):
    offer_nothing(n)
    n.add("Generator", "sun", bus="c", p_nom_extendable=True, p_nom_max=20, capital_cost=1)


@cache
def planned(offer):
    n = grids.triangle()
    offer(n)
    return n, tnep_pp.optimize(n, grids.SETTINGS, method="direct")


def solve_plainly(n):
    n.optimize(**PLAIN)


def solve_other_loads(n):
    n.loads_t.p_set *= 0.9
    solve_plainly(n)


def run_power_flow(n):
    n.optimize.fix_optimal_dispatch()
    n.lpf()


def fix_capacities(n):
    n.optimize.fix_optimal_capacities()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("offer", "change", "said"),
    [
        (offer_upgrade, solve_plainly, "s_nom_opt of Line ac"),
        (offer_tcsc, solve_plainly, "Line ab does not follow its device"),
        (offer_tcsc, run_power_flow, "Line ab does not follow its device"),
        (offer_dear_circuit, solve_plainly, "Line new carries power"),
        (offer_nothing, solve_other_loads, "its dispatch costs 9,000.00, and the plan's 12,000.00"),
        (offer_capacity, fix_capacities, "Generator sun, which the plan sizes"),
    ],
)
def test_nothing_is_written_from_results_that_pypsa_replaced(offer, change, said, tmp_path):
    n, plan = planned(offer)
    n = copy_network(n)
    change(n)
    for use in (
        lambda: tnep_pp.write_report(n, plan, tmp_path / "report.html"),
        lambda: tnep_pp.save_figures(n, plan, tmp_path / "figures"),
        lambda: tnep_pp.write_folder(tmp_path / "out", n, plan),
        lambda: tnep_pp.plot(n, "loading", plan),
        lambda: tnep_pp.compare(n, plan),
    ):
        with pytest.raises(InputError, match=f"not this plan's: .*{said}"):
            use()
    assert not list(tmp_path.iterdir())


def test_a_solve_that_gives_the_same_results_is_no_obstacle(tmp_path):
    n, plan = planned(offer_nothing)
    n = copy_network(n)
    solve_plainly(n)
    tnep_pp.write_folder(tmp_path / "out", n, plan)
    assert tnep_pp.read_folder(tmp_path / "out").plan.objective == pytest.approx(12_000)


def test_without_a_plan_its_stale_columns_are_ignored(caplog):
    n = copy_network(planned(offer_tcsc)[0])
    solve_plainly(n)
    before = grids.tables(n)
    drawn = [part.get_label() for part in tnep_pp.plot(n, "investments").axes[0].collections]
    assert not any("TCSC" in label for label in drawn) and "last solved without its plan" in caplog.text
    grids.assert_unchanged(n, before)
    pp = pytest.importorskip("pandapower")
    net = tnep_pp.to_pandapower(n, 0)
    pp.rundcpp(net)
    assert net.res_line.p_from_mw.tolist() == pytest.approx([30, 30, 60])


def test_a_plan_that_builds_nothing_saves_nothing():
    assert replace(planned(offer_nothing)[1], baseline_cost=11_990.0).saving == 0
    plan = replace(planned(offer_upgrade)[1], baseline_cost=12_000.0)
    assert plan.saving == pytest.approx(2 * 30 * 40 + 3 * 10 * 40 - 600)
    assert replace(plan, baseline_cost=None).saving is None
