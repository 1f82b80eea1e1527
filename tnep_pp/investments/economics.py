"""Turn one-off prices into yearly ones."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
import pandas as pd
from pypsa.costs import annuity

from tnep_pp.errors import InputError

Cost = TypeVar("Cost", float, pd.Series, np.ndarray)


def annual_cost(overnight_cost: Cost, lifetime: float, discount_rate: float) -> Cost:
    """The equal yearly payment that repays `overnight_cost` over `lifetime` years.

    `discount_rate` is a share: 0.07 for 7 %. The cost may be a column of prices, in which NaN stays NaN.
    """
    costs = np.asarray(overnight_cost)
    if (
        costs.dtype.kind not in "iuf"
        or (np.isinf(costs) | (costs < 0)).any()
        or (costs.ndim == 0 and np.isnan(costs))
    ):
        shown = f", not {overnight_cost!r}" if costs.ndim == 0 else ""
        raise InputError(f"overnight_cost must be a finite number, at least 0{shown}")
    if not (_is_number(lifetime) and lifetime > 0):
        raise InputError(f"lifetime must be a number of years above 0, not {lifetime!r}")
    if not (_is_number(discount_rate) and -1 < discount_rate < 1):
        raise InputError(
            f"discount_rate must be a share between -1 and 1, such as 0.07 for 7 %, not {discount_rate!r}"
        )
    # PyPSA's formula divides by zero at a rate too small to change 1 + rate.
    rate = float(discount_rate) if abs(discount_rate) > 1e-12 else 0.0
    factor = annuity(rate, float(lifetime))
    return float(costs * factor) if costs.ndim == 0 else np.multiply(overnight_cost, factor)  # type: ignore


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
