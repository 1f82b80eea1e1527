"""Investment periods, and what is in service in each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa


def periods(snapshots: pd.Index) -> pd.Index:
    """The investment periods that these snapshots lie in, in order. Empty if they have none."""
    if not isinstance(snapshots, pd.MultiIndex):
        return pd.Index([], dtype=int, name="period")
    return snapshots.get_level_values(0).unique().sort_values().rename("period")


@dataclass(frozen=True)
class Periods:
    """Arrays by period have one row even where there are no periods."""

    years: pd.Index
    #: The position of each snapshot's period.
    of_snapshot: np.ndarray
    #: What a year's cost counts for in the objective.
    weights: np.ndarray

    @staticmethod
    def of(n: pypsa.Network, snapshots: pd.Index) -> Periods:
        years = periods(snapshots)
        if years.empty:
            return Periods(years, np.zeros(len(snapshots), int), np.ones(1))
        weights = n.investment_period_weightings["objective"].reindex(years).to_numpy(float)
        return Periods(years, years.get_indexer(snapshots.get_level_values(0)), weights)

    @property
    def count(self) -> int:
        return len(self.weights)

    def spread(self, by_period: np.ndarray) -> np.ndarray:
        """From (period, component) to the shape of a series."""
        if self.count == 1:
            return np.broadcast_to(by_period, (1, len(self.of_snapshot), by_period.shape[-1]))
        return by_period[None, self.of_snapshot]

    def in_service(self, table: pd.DataFrame) -> np.ndarray:
        """By period and row of a component's table: active, built, and not yet retired."""
        active = np.tile(table["active"].to_numpy(bool), (self.count, 1))
        if self.years.empty or "build_year" not in table:
            return active
        years, built = self.years.to_numpy(float)[:, None], table["build_year"].to_numpy(float)
        return active & (built <= years) & (years < built + table["lifetime"].to_numpy(float))
