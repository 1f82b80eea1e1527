import numpy as np
import pandas as pd
import pytest

from converters.costs import dispatch_limits, piecewise_segments
from converters.errors import InputError


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(20))
def test_segments_filled_in_order_cost_what_the_curve_does(seed):
    rng = np.random.default_rng(seed)
    power, slopes = np.sort(rng.uniform(-50, 100, 5)), np.sort(rng.uniform(-5, 40, 4))
    cost = 70 + np.append(0, np.cumsum(slopes * np.diff(power)))
    p_min, p_max = np.sort(rng.choice([*power, *rng.uniform(-80, 130, 5)], 2))
    parts = pd.DataFrame(piecewise_segments("g", np.c_[power, cost], p_min, p_max, where="g"))
    assert parts.segment_of.tolist() == [""] + ["g"] * (len(parts) - 1)
    parts = parts.sort_values("marginal_cost")
    low, high = parts.p_nom * parts.p_min_pu, parts.p_nom * parts.p_max_pu
    assert (low.sum(), high.sum()) == pytest.approx((p_min, p_max))
    for output in np.linspace(p_min, p_max, 7):
        room = high - low
        dispatch = low + (output - p_min - (room.cumsum() - room)).clip(0, room)
        expected = np.max(cost[:-1] + slopes * (output - power[:-1]))
        assert dispatch @ parts.marginal_cost + parts.stand_by_cost.sum() == pytest.approx(expected)
    if p_min <= 0 <= p_max:
        assert parts.stand_by_cost.sum() == pytest.approx(np.max(cost[:-1] - slopes * power[:-1]))


def test_limits_may_be_zero_negative_or_infinite():
    low, high = [0, -30, 10, 0, -np.inf], [0, -10, np.inf, np.inf, 5]
    limits = dispatch_limits(low, high)
    assert np.isfinite(limits["p_nom"]).all()
    np.testing.assert_allclose(limits["p_nom"] * limits["p_min_pu"], low)
    np.testing.assert_allclose(limits["p_nom"] * limits["p_max_pu"], high)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(0, 0), (10, 200), (20, 300)], "not convex: its slope falls from 20 to 10"),
        ([(0, 0), (0, 5)], "must rise"),
        ([(0, 0)], "at least two points"),
    ],
)
def test_bad_curves(points, message):
    with pytest.raises(InputError, match=f"unit 7: .*{message}"):
        piecewise_segments("g", points, 0, 20, where="unit 7")
