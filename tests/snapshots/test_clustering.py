import numpy as np
import pandas as pd
import pytest

from tests.plans import triangle_over
from tnep_pp import InputError, representative_hours


def varied(seed, count=300):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2030-01-01", periods=count, freq="h")
    n = triangle_over(rng.gamma(8, 12, count), rng.integers(1, 4, count), times)
    n.add(
        "Generator", "wind", bus="a", carrier="wind", p_nom=90, p_max_pu=pd.Series(rng.random(count), times)
    )
    return n


@pytest.mark.parametrize("seed", range(3))
def test_real_hours_stand_for_the_year_and_the_extremes_for_themselves(seed):
    n = varied(seed)
    hours, load = n.snapshot_weightings["objective"], n.loads_t.p_set["town"]
    net = load - 90 * n.generators_t.p_max_pu["wind"]
    weights = representative_hours(n, 20, keep=[n.snapshots[7]])
    assert len(weights) == 20
    assert weights.index.is_monotonic_increasing
    assert weights.sum() == pytest.approx(hours.sum())
    for hour in (load.idxmax(), net.idxmax(), net.idxmin(), n.snapshots[7]):
        assert weights[hour] == hours[hour]
    assert weights @ load[weights.index] == pytest.approx(hours @ load, rel=0.03)
    assert weights.equals(representative_hours(n, 20, keep=[n.snapshots[7]]))


def test_hours_that_repeat_are_found_exactly_even_if_only_a_rating_differs():
    n = triangle_over([10, 10, 50, 10, 50, 10, 10, 10])
    n.lines_t.s_max_pu["ac"] = pd.Series([1, 1, 1, 1, 1, 0.5, 0.5, 1], n.snapshots)
    assert representative_hours(n, 5, extremes=False).to_dict() == {0: 4, 2: 2, 5: 2}
    assert representative_hours(n, 1).sum() == 8
    assert representative_hours(n, 99).tolist() == [1] * 8


def test_bad_input_is_named():
    n = triangle_over([1, 2, 3, 4])
    for count, keep, message in [(0, [], "count"), (2.5, [], "count"), (2, [9], "9"), (2, [0, 1], "keep")]:
        with pytest.raises(InputError, match=message):
            representative_hours(n, count, keep=keep)
    n.loads_t.p_set.iloc[1] = np.nan
    with pytest.raises(InputError, match="town"):
        representative_hours(n, 2)
