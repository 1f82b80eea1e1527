import numpy as np
import pandas as pd
import pytest

from tnep_pp import InputError, annual_cost


@pytest.mark.parametrize(("years", "rate"), [(1, 0.05), (40, 0.07), (25, 0), (10, -0.01), (30, 1e-20)])
def test_discounted_payments_repay_the_price(years, rate):
    payment = annual_cost(1000, years, rate)
    assert sum(payment / (1 + rate) ** year for year in range(1, years + 1)) == pytest.approx(1000)


def test_an_asset_that_lasts_for_ever_costs_its_interest():
    assert annual_cost(1000, np.inf, 0.04) == pytest.approx(40)


def test_a_column_keeps_its_names_and_holes():
    yearly = annual_cost(pd.Series({"a": 100.0, "b": np.nan}), np.int64(4), 0)
    pd.testing.assert_series_equal(yearly, pd.Series({"a": 25.0, "b": np.nan}))


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((-1, 10, 0.05), "overnight_cost"),
        ((np.nan, 10, 0.05), "overnight_cost"),
        (("100", 10, 0.05), "overnight_cost"),
        ((100, 0, 0.05), "lifetime"),
        ((100, np.nan, 0.05), "lifetime"),
        ((100, 10, 7), "0.07 for 7 %"),
    ],
)
def test_bad_input_is_named(arguments, named):
    with pytest.raises(InputError, match=named):
        annual_cost(*arguments)
