import numpy as np
import pandas as pd
import pytest

from tests import grids
from tests.analysis.networks import growing
from tests.plans import triangle_over
from tnep_pp import InputError, refine
from tnep_pp.analysis.refinement.hours import revised_weights


@pytest.mark.slow
def test_the_loop_finds_the_hours_that_the_first_choice_missed():
    n = triangle_over([50] * 16 + [110] * 4)
    before = grids.tables(n)
    result = refine(n, grids.SETTINGS, hours=pd.Series({0: 1.0}), rounds=2, mip_gap=0)
    # The quiet hour alone asks for nothing. In the four busy ones a TCSC saves 20 MW at 40 each.
    energy = (16 * 50 + 4 * 110) * 10
    assert result.rounds["total_cost"].tolist() == pytest.approx([energy + 4 * 20 * 40, energy + 210])
    assert result.rounds["best"].tolist() == [False, True]
    assert result.weights.to_dict() == pytest.approx({0: 16, 16: 4})
    assert result.plan.objective == pytest.approx(result.evaluation.total_cost)
    assert result.network.lines.loc["ab", "tcsc_opt"] == 1
    grids.assert_unchanged(n, before)


@pytest.mark.slow
def test_without_imbalance_the_loop_finds_the_hour_that_fails():
    n = triangle_over([50] * 9 + [305])
    result = refine(n, grids.NOTHING, hours=pd.Series({0: 1.0}), rounds=9)
    assert result.rounds["total_cost"].tolist() == pytest.approx([np.inf, *[result.plan.objective] * 2])
    assert result.evaluation.unserved_mwh == 0


@pytest.mark.parametrize("seed", range(5))
def test_new_weights_keep_the_total_and_price_known_plans_truly(seed):
    rng = np.random.default_rng(seed)
    year = pd.Series(rng.integers(0, 4, 500), dtype=float)
    points = rng.normal(size=(500, 3))
    costs = 10 + 100 * np.maximum(points[:, :2] - [0.5, 1.5], 0)
    weights = revised_weights(year, points, costs, year.index[:6], [77], 6)
    assert len(weights) == 12
    assert {*range(6), 77} <= set(weights.index)
    assert weights.sum() == pytest.approx(year.sum())
    assert (weights >= year[weights.index]).all()
    assert weights.to_numpy() @ costs[weights.index] == pytest.approx(year.to_numpy() @ costs, rel=2e-3)


def test_bad_input_is_named():
    n = triangle_over([50, 60, 70])
    for options, message in [({"rounds": 0}, "rounds"), ({"hours": pd.Series({9: 1.0})}, "9")]:
        with pytest.raises(InputError, match=message):
            refine(n, **options)
    n.add("StorageUnit", "battery", bus="c", p_nom=1)
    with pytest.raises(InputError, match="battery"):
        refine(n)


@pytest.mark.slow
def test_each_period_gets_its_own_hours_and_the_losses_hold():
    n = growing(([50] * 4, [50, 50, 50, 105]), (1.0, 2.0))
    n.lines["r"] = 0.5
    first = pd.Series(1.0, n.snapshots[[0, 4]])
    options = {"multi_investment_periods": True, "transmission_losses": 3}
    result = refine(n, grids.SETTINGS, hours=first, rounds=2, mip_gap=0, **options)
    assert result.weights.to_dict() == pytest.approx({(2030, 0): 4, (2040, 0): 3, (2040, 3): 1})
    assert result.plan.investments[["kind", "period"]].to_numpy().tolist() == [["tcsc", 2040]]
    assert result.evaluation.total_cost == pytest.approx(result.plan.objective)
    assert result.evaluation.lost_mwh == pytest.approx(result.plan.lost_mwh)
    assert result.plan.lost_mwh > 0
    with pytest.raises(InputError, match="no snapshot of the period 2040"):
        refine(n, grids.SETTINGS, hours=first[:1], **options)
