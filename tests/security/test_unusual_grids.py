"""Grids that the outage factors must not stumble over. Costs are worked out by hand."""

from dataclasses import replace

import pytest

from tests import grids
from tests.security.studies import SECURE
from tnep_pp import optimize

SETTINGS = replace(SECURE, max_angle_deg=None)


def triangle():
    n = grids.triangle()
    n.lines[["tcsc_allowed", "upgrade_max_steps"]] = 0.0
    return n


def cost_when_a_sends(mw):
    return sum(hours * (10 * min(mw, load) + 50 * max(load - mw, 0)) for hours, load in ((2, 150), (3, 100)))


def jumper(n):
    """Without ac, all takes ab and the jumper, which may carry 1.2 x 55."""
    n.lines.loc["bc", ["x", "s_nom"]] = [0.0, 55.0]
    return cost_when_a_sends(66)


def shifting_transformer(n):
    """Without the line, the transformer carries all, whatever its shift."""
    n.remove("Line", ["ab", "bc"])
    n.add("Transformer", "ac", bus0="a", bus1="c", x=0.05, s_nom=50.0, phase_shift=0.5)
    return cost_when_a_sends(60)


def no_loops(n):
    n.remove("Line", "bc")
    return cost_when_a_sends(60)


def no_branches(n):
    n.remove("Line", n.lines.index)
    return cost_when_a_sends(0)


def no_emergency_limit(n):
    """Only ab and bc limit the flow after an outage. The TCSC, with no rating then, is of no use."""
    n.lines["emergency_rating"] = [1.2, 1.2, float("inf")]
    n.lines["tcsc_allowed"] = [0.0, 0.0, 1.0]
    return cost_when_a_sends(84)


def commitment(n):
    """The dear unit must give 40 MW if it runs, so a sends 72 and then 60."""
    n.generators.loc["dear", ["committable", "p_min_pu"]] = [True, 0.2]
    return 2 * (72 * 10 + 78 * 50) + 3 * (60 * 10 + 40 * 50)


def quadratic_cost(n):
    n.generators.loc["cheap", "marginal_cost_quadratic"] = 0.1
    return cost_when_a_sends(72) + 5 * 0.1 * 72**2


@pytest.mark.parametrize(
    "change",
    [jumper, shifting_transformer, no_loops, no_branches, no_emergency_limit, commitment, quadratic_cost],
)
def test_the_secure_cost(change):
    n = triangle()
    cost = change(n)
    plan = optimize(n, SETTINGS, threads=1)
    assert (plan.status, plan.security.secure) == ("optimal", True)
    assert plan.objective == pytest.approx(cost, rel=1e-6)
