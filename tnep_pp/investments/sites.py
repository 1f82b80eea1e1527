"""What every kind of series device has in common.

Siting, prices, rules, angle bounds, results and the physics check are written once, against this.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from tnep_pp.investments.offers import Offer
from tnep_pp.network.branches import Branches, BranchTable
from tnep_pp.settings import Settings


@dataclass(frozen=True)
class Sites:
    """Where a kind of device may stand, and the range of its set-point (0 where it may not)."""

    device: DeviceKind
    offer: Offer
    lowest: np.ndarray
    highest: np.ndarray


class DeviceKind(ABC):
    #: Prefix of its branch columns, and of the settings `<kind>_allowed` and `<kind>_cost_per_mva`.
    kind: str
    title: str
    #: The series that holds its set-point on a solved network.
    setpoint: str
    #: The set-point is a relative change of "reactance", or a phase shift in degrees ("angle").
    acts_on: Literal["reactance", "angle"]
    range_columns: tuple[str, ...]
    #: The series that PyPSA writes from its variables.
    solved_series: tuple[str, ...]

    @abstractmethod
    def read_range(self, table: BranchTable, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest set-point per branch, validated."""

    def read_setpoints(self, table: BranchTable, snapshots: pd.Index) -> np.ndarray:
        """Set-points from the series that PyPSA wrote."""
        return table.series(self.setpoint, snapshots)

    def is_offered(self, settings: Settings) -> bool:
        """Whether these settings let new ones be built at all."""
        return True

    def columns(self) -> tuple[str, ...]:
        siting = (f"{self.kind}_{name}" for name in ("allowed", "forced", "installed", "cost"))
        return (*siting, *self.range_columns)

    def read(self, branches: Branches, settings: Settings) -> Sites:
        table, kind = branches.table, self.kind
        installed = table.flag(f"{kind}_installed")
        forced = table.flag(f"{kind}_forced") & ~installed
        asked = table.flag(f"{kind}_allowed") | forced
        eligible = table.is_line | settings.transformer_candidates | table.given(f"{kind}_cost")
        by_default = getattr(settings, f"{kind}_allowed") & eligible & branches.is_ac
        allowed = table.flag(f"{kind}_allowed", by_default | forced) & ~installed & self.is_offered(settings)
        table.refuse(
            forced & ~allowed, f"{kind}_forced is set, but {kind}_allowed or the formulation rules it out"
        )
        unfit = ~branches.is_ac | (branches.x == 0)
        table.refuse((forced | installed) & unfit, f"{self.title}s need an AC branch with a reactance")
        table.warn(
            allowed & asked & unfit, f"no {self.title} is offered: it needs an AC branch with a reactance"
        )
        allowed &= ~unfit

        cost = self._read_cost(branches, settings, allowed)
        unpriced = allowed & np.isnan(cost)
        cause = f"a price per MVA needs a finite rating above 0; give a {kind}_cost"
        table.refuse(unpriced & forced, cause)
        table.warn(unpriced, f"no {self.title} is offered: {cause}")
        allowed &= ~unpriced

        possible = allowed | installed
        least, cost = 1.0 * (forced | installed), np.where(allowed, cost, 0.0)
        lowest, highest = (np.where(possible, end, 0.0) for end in self.read_range(table, settings))
        return Sites(self, Offer(kind, self.title, least, 1.0 * possible, cost, installed), lowest, highest)

    def _read_cost(self, branches: Branches, settings: Settings, allowed: np.ndarray) -> np.ndarray:
        column, per_mva = f"{self.kind}_cost", getattr(settings, f"{self.kind}_cost_per_mva")
        if per_mva is None:
            cause = (
                f"{self.title}s are allowed but have no price; set {column}_per_mva or the column {column}"
            )
            branches.table.refuse(allowed & ~branches.table.given(column), cause)
        rating = np.where((branches.s_nom > 0) & ~branches.unlimited, branches.s_nom, np.nan)
        return branches.table.amount(column, (per_mva or 0.0) * rating)
