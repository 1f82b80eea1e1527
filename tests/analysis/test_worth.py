from dataclasses import replace

import numpy as np
import pytest

from tests import grids
from tests.analysis.networks import growing
from tests.plans import plan_of, triangle_over
from tnep_pp import investment_worth


@pytest.mark.slow
def test_worth_is_the_rise_in_cost_without_each_investment():
    n = triangle_over([150], weights=2)
    n.add("Bus", "far", v_nom=grids.V_NOM)
    n.add("Load", "village", bus="far", p_set=10)
    n.add("Generator", "diesel", bus="far", p_nom=4, marginal_cost=90)
    n.add("Line", "new", bus0="a", bus1="far", x=5, s_nom=20, build_cost=30)
    n.add("Generator", "sun", bus="c", p_nom=2, p_nom_extendable=True, capital_cost=3)
    plan = plan_of(
        ("build", "new", 1, 20, 30),
        ("tcsc", "new", 1, 0, 5),
        ("tcsc", "ab", 1, 0, 210),
        capacities=[("Generator", "sun", 12, 30)],
    )
    table = investment_worth(n, plan, grids.NOTHING, workers=1)
    assert table["kind"].tolist() == ["build", "tcsc", "tcsc", "capacity"]
    # The TCSC on ab moves 20 MW from the dear unit to the cheap one; 10 MW of sun replace dear power.
    assert table["worth"].tolist() == pytest.approx([np.inf, 0, 2 * 20 * 40, 2 * 10 * 50])
    assert table["net_worth"].tolist() == pytest.approx([np.inf, -5, 1600 - 210, 1000 - 30])


@pytest.mark.slow
def test_steps_of_different_periods_are_valued_apart():
    n = growing(((105,), (150,)), (2.0, 1.0))
    plan = plan_of(("upgrade", "ac", 1, 5, 30), ("upgrade", "ac", 1, 5, 10))
    plan = replace(plan, investments=plan.investments.assign(period=[2030, 2040]))
    table = investment_worth(n, plan, workers=1)
    # Each 5 MW on ac lets 7.5 MW of cheap power replace dear power, in each period in which they stand.
    assert table["worth"].tolist() == pytest.approx([(2 + 1) * 7.5 * 40, 7.5 * 40])
    assert table["period"].tolist() == [2030, 2040]
