from dataclasses import replace

import numpy as np
import pytest

import tnep_pp
from tests import grids
from tests.grids import NOTHING, SETTINGS


def curved():
    n = grids.triangle()
    n.generators["marginal_cost_quadratic"] = [0.12, 0.05]
    return n


def exact_cost(limit, investment):
    """Closed form: `cheap` sends what equal marginal costs ask for, up to the grid's limit."""
    load = np.array([150, 100])
    cheap = np.minimum.reduce([(40 + 0.1 * load) / 0.34, load, np.full(2, limit)])
    dear = load - cheap
    return investment + [2, 3] @ (10 * cheap + 0.12 * cheap**2 + 50 * dear + 0.05 * dear**2)


#: What reaches the load, and the price: nothing, the TCSC, the upgrade, both.
BEST = min(exact_cost(90, 0), exact_cost(110, 210), exact_cost(120, 600), exact_cost(80 + 200 / 3, 810))


def test_the_plan_is_within_the_reported_error_of_the_exact_optimum():
    plan = tnep_pp.optimize(curved(), replace(SETTINGS, quadratic_tolerance=1e-3), mip_gap=0)
    at_full_output = 5 * (10 * 200 + 0.12 * 200**2 + 50 * 200 + 0.05 * 200**2)
    assert 0 < plan.quadratic_error <= 1e-3 * at_full_output
    assert BEST - plan.quadratic_error <= plan.bound <= BEST + 1e-6
    assert BEST - 1e-6 <= plan.objective <= BEST + plan.quadratic_error
    assert not plan.tcscs.empty


@pytest.mark.quick
def test_the_bare_hook_solves_quadratic_costs_on_highs():
    n = curved()
    n.optimize(extra_functionality=lambda n, snapshots: tnep_pp.facts_extension(n, snapshots, SETTINGS))
    assert n.objective == pytest.approx(BEST, rel=1e-4)


def test_links_storage_and_negative_output_match_the_exact_programme():
    def mixed():
        n = grids.without_candidates(curved())
        n.add("Link", "hvdc", bus0="c", bus1="a", p_nom=60, p_min_pu=-1, marginal_cost_quadratic=0.7)
        n.add("StorageUnit", "dam", bus="c", p_nom=30, state_of_charge_initial=90, max_hours=4)
        n.storage_units["marginal_cost_quadratic"] = 1.0
        return n

    plain = mixed()
    plain.optimize()
    assert plain.links_t.p0["hvdc"].min() < -1
    plan = tnep_pp.optimize(mixed(), NOTHING)
    assert plain.objective - 1e-3 <= plan.objective <= plain.objective + plan.quadratic_error
    assert plan.bound <= plain.objective + 1e-3
    assert plan.gap <= 1e-4
