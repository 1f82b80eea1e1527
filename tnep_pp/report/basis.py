"""The span of time that a report's money and energy stand for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from tnep_pp.report import wording

HOURS_IN_A_YEAR = 8760
#: A leap year and 52 weeks are years too.
_YEAR_TOLERANCE = 0.01


@dataclass(frozen=True)
class Basis:
    """With periods, a plan's totals are weighted sums. The report shows the weighted average period."""

    #: What the snapshots weigh: one entry, or one for each period.
    hours: tuple[float, ...]
    #: Each period's weighting in the objective. Empty without periods.
    periods: pd.Series

    @staticmethod
    def of(n: pypsa.Network, snapshots: pd.Index) -> Basis:
        hours = n.snapshot_weightings["objective"].loc[snapshots].astype(float)
        if not isinstance(snapshots, pd.MultiIndex):
            return Basis((float(hours.sum()),), pd.Series(dtype=float))
        by_period = hours.groupby(level=0).sum()
        weightings = n.investment_period_weightings["objective"].loc[by_period.index].astype(float)
        return Basis(tuple(by_period), weightings)

    @property
    def has_periods(self) -> bool:
        return not self.periods.empty

    @property
    def is_yearly(self) -> bool:
        return bool(np.allclose(self.hours, HOURS_IN_A_YEAR, rtol=_YEAR_TOLERANCE))

    @property
    def per(self) -> str:
        """Follows an amount: "a year", or "over 24 hours"."""
        if self.is_yearly:
            return "a year"
        if np.allclose(self.hours, self.hours[0]):
            return f"over {wording.hours(self.hours[0])}"
        return "a period"

    @property
    def a_year(self) -> str:
        """Follows a price, which may well be one-off if the snapshots do not weigh a year."""
        return " a year" * self.is_yearly

    @property
    def weight(self) -> float:
        return float(self.periods.sum()) or 1.0

    def share(self, total: float) -> float:
        """The part of a plan's total that falls to one span."""
        return total / self.weight

    def energy(self, total: float) -> str:
        return f"{wording.number(self.share(total))} MWh {self.per}"

    def hours_text(self) -> str:
        low, high = wording.number(min(self.hours)), wording.hours(max(self.hours))
        text = high if high.startswith(f"{low} ") else f"{low} to {high}"
        return f"{text} a period" if len(self.hours) > 1 else text
