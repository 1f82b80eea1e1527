"""Tells demand, which grows, from the loads that only stand for the grid's own consumption."""

from __future__ import annotations

import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.errors import name_some

#: Carriers of the loads that readers add for a shunt's conductance and for a DC line's constant loss.
SHUNT, LOSS = "shunt", "loss"


def is_demand(loads: pd.DataFrame) -> pd.Series:
    """For each row of a table of loads, whether it is a consumer's."""
    return ~loads["carrier"].isin([SHUNT, LOSS])


def scale_demand(n: pypsa.Network, factor: float | pd.Series, *, reactive: bool = True) -> None:
    """Multiply the demand by a number, or by a factor for each snapshot. Shunts and losses stay."""
    loads = n.c["Load"]
    grows = is_demand(loads.static)
    for attribute in ("p_set", "q_set") if reactive else ("p_set",):
        if isinstance(factor, pd.Series):
            series = n.get_switchable_as_dense("Load", attribute)
            is_given = series.columns.isin(loads.dynamic[attribute].columns)
            series = series.loc[:, is_given | (grows[series.columns] & series.any()).to_numpy()]
        else:
            series = loads.dynamic[attribute]
            loads.static[attribute] = loads.static[attribute].mask(grows, loads.static[attribute] * factor)
        if series.shape[1]:
            is_scaled = series.columns.isin(grows.index[grows])
            series = series.astype(float)
            series.loc[:, is_scaled] = series.loc[:, is_scaled].mul(factor, axis=0)
            loads.dynamic[attribute] = series.rename_axis(columns=loads.static.index.names)
    if pd.Series(factor).ne(1).any():
        _name_what_stays(n, (grows & loads.static["active"]).any())


def _name_what_stays(n: pypsa.Network, has_demand: bool) -> None:
    units = n.c["Generator"].static
    lowest, highest = units["sign"] * units["p_min_pu"], units["sign"] * units["p_max_pu"]
    consumes = (lowest <= 0) & (highest <= 0) & (lowest + highest < 0) & units["active"]
    if consumes.any():
        names = name_some(units.index[consumes].unique(-1))
        caveat(f"A factor on the load leaves flexible loads, which are generators, as they are: {names}.")
    if not has_demand:
        caveat("A factor on the load changes nothing: the network has no active load.")
