"""pandapower's cost tables, as polynomials and curves on each element's output."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from converters.errors import InputError
from converters.pandapower.source import Source, Table

CONSUMERS = ("load", "storage")
_PRICED = ("ext_grid", "gen", "sgen", *CONSUMERS, "dcline")
POLYNOMIAL = {
    "stand_by_cost": "cp0_eur",
    "marginal_cost": "cp1_eur_per_mw",
    "marginal_cost_quadratic": "cp2_eur_per_mw2",
}


def has_costs(source: Source) -> bool:
    return len(source.table("poly_cost")) + len(source.table("pwl_cost")) > 0


def check_costs(source: Source) -> None:
    polynomial, piecewise = source.table("poly_cost"), source.table("pwl_cost")
    for table in (polynomial, piecewise):
        table.refuse(~table.texts("et").isin(_PRICED), f"et must be one of {', '.join(_PRICED)}")
    reactive = sum(polynomial.numbers(c, 0.0).abs() for c in ("cq1_eur_per_mvar", "cq2_eur_per_mvar2"))
    source.note(polynomial, reactive > 0, "costs of reactive power are left out")
    source.note(piecewise, piecewise.texts("power_type") == "q", "costs of reactive power are left out")
    if not has_costs(source):
        source.notes.append("the net has no costs, so all generation costs 1 per MWh, as in rundcopp")


def _cost_rows(source: Source, kind: str, table: Table) -> tuple[Table, pd.Index]:
    """The rows of a cost table that price these elements' active power, and the elements they price."""
    costs = source.table(kind)
    is_mine = (costs.texts("et") == table.kind) & (costs.texts("power_type") != "q")
    costs = Table({kind: costs.rows[is_mine.to_numpy()]}, kind)
    elements = costs.numbers("element")
    exists = elements.isin(table.index)
    source.note(costs, ~exists, f"left out, since there is no such {table.kind}")
    costs.refuse(elements.duplicated(keep=False), f"they price the same {table.kind}")
    return Table({kind: costs.rows[exists.to_numpy()]}, kind), pd.Index(elements[exists].astype(int))


def read_costs(source: Source, table: Table) -> pd.DataFrame:
    """Each element's polynomial, its `curve` of (MW, cost) points or None, and whether it has either."""
    result = pd.DataFrame(0.0, table.index, list(POLYNOMIAL))
    polynomial, elements = _cost_rows(source, "poly_cost", table)
    for attribute, column in POLYNOMIAL.items():
        result.loc[elements, attribute] = polynomial.numbers(column).to_numpy()
    piecewise, curved = _cost_rows(source, "pwl_cost", table)
    table.refuse(table.index.isin(elements.intersection(curved)), "it has both a poly_cost and a pwl_cost")
    areas = piecewise.rows.get("points", [])
    curves = {i: _curve(a, f"pandapower {table.kind} {i}") for i, a in zip(curved, areas, strict=True)}
    result["curve"] = pd.Series([curves.get(index) for index in table.index], table.index, dtype=object)
    result["is_priced"] = table.index.isin(elements.union(curved))
    return result


def _curve(areas: Any, where: str) -> np.ndarray:
    try:
        lower, upper, slope = np.array(areas, dtype=float).T
        is_consecutive = np.array_equal(lower[1:], upper[:-1])
    except (TypeError, ValueError, IndexError):
        raise InputError(f"{where}: its pwl_cost must be a list of [from MW, to MW, price].") from None
    if not is_consecutive:
        raise InputError(f"{where}: the ranges of its pwl_cost do not follow on from each other.")
    cost = np.cumsum(np.append(lower[0] * slope[0], (upper - lower) * slope))
    return np.column_stack([np.append(lower[0], upper), cost])


def on_output(source: Source, table: Table, costs: pd.DataFrame, highest: pd.Series) -> pd.DataFrame:
    """A consumer's costs, as functions of its output, which is negative.

    rundcopp negates the cost and reads it on the output. That is followed where it gives a convex cost.
    Bids that fall as consumption rises give none, and are read on the consumption, as they are written.
    """
    is_bid = np.array([curve is not None and _steepens(curve) for curve in costs.curve], bool)
    is_bent = costs.marginal_cost_quadratic > 0
    source.note(table, is_bid | is_bent, "its bids fall as it consumes more, which rundcopp would misread")
    is_cut = [
        curve is not None and not bid and len(curve) > 2 and curve[1, 0] >= top
        for curve, bid, top in zip(costs.curve, is_bid, highest, strict=True)
    ]
    source.note(table, is_cut, "as in rundcopp, its ranges are of output, so only the first price counts")
    return costs.assign(
        stand_by_cost=costs.stand_by_cost.where(is_bent, -costs.stand_by_cost),
        marginal_cost=-costs.marginal_cost,
        marginal_cost_quadratic=costs.marginal_cost_quadratic.abs(),
        curve=pd.Series(
            [
                None if curve is None else curve[::-1] * [-1, 1] if bid else curve * [1, -1]
                for curve, bid in zip(costs.curve, is_bid, strict=True)
            ],
            costs.index,
            dtype=object,
        ),
    )


def _slopes(curve: np.ndarray) -> np.ndarray:
    return np.diff(curve[:, 1]) / np.diff(curve[:, 0])


def _steepens(curve: np.ndarray) -> bool:
    first, last = _slopes(curve)[[0, -1]]
    return bool(last > first and not np.isclose(last, first))


def dcline_price(table: Table, costs: pd.DataFrame) -> pd.Series:
    price = costs.marginal_cost.copy()
    is_linear = (costs.marginal_cost_quadratic == 0) & (costs.stand_by_cost == 0)
    for index, curve in costs.curve.dropna().items():
        slopes = _slopes(curve)
        price[index], is_linear[index] = slopes[0], np.allclose(slopes, slopes[0])
    table.refuse(~is_linear, "only one price per MW is supported on a dcline")
    return price
