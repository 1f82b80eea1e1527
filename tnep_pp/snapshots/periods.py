"""Snapshots by investment period. A network without periods is treated as having one."""

from __future__ import annotations

import numpy as np
import pandas as pd


def timesteps(snapshots: pd.Index) -> pd.Index:
    """The snapshots without their period."""
    return snapshots.get_level_values(-1)


def period_of(snapshots: pd.Index) -> np.ndarray:
    """Each snapshot's period, or 0 if there are none."""
    has_periods = isinstance(snapshots, pd.MultiIndex)
    return snapshots.get_level_values(0).to_numpy() if has_periods else np.zeros(len(snapshots), int)


def positions_by_period(snapshots: pd.Index) -> list[np.ndarray]:
    periods = period_of(snapshots)
    return [np.flatnonzero(periods == period) for period in pd.unique(periods)]


def period_totals(weights: pd.Series) -> pd.Series:
    """For each snapshot, the sum of the weights in its period."""
    totals = np.zeros(len(weights))
    for positions in positions_by_period(weights.index):
        totals[positions] = weights.iloc[positions].sum()
    return pd.Series(totals, weights.index)
