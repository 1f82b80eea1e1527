"""PyPSA's methods that build on `n.optimize`, where investments that they cannot see would mislead them."""

from __future__ import annotations

import logging

import pandas as pd
import pypsa

from converters.pypsa import internals
from tnep_pp import network
from tnep_pp.devices import read_candidates
from tnep_pp.errors import InputError, name_some
from tnep_pp.formulations.grid import Grid
from tnep_pp.investments.candidates import Candidates
from tnep_pp.settings import Settings

logger = logging.getLogger(__name__)


def check(n: pypsa.Network, settings: Settings) -> None:
    driver = internals.driver(n) or ""
    if driver.startswith("optimize_mga"):
        candidates = read_candidates(n, network.model_snapshots(n), settings)
        if settings.imbalance_cost is not None or any(
            (offer.possible & ~offer.installed).any() for offer in candidates.offers
        ):
            raise InputError(
                "MGA caps the cost before facts_extension adds that of investments and imbalance. Use "
                "tnep_pp.apply_plan first, and Settings(upgrade_max_steps=0, tcsc_allowed=False, "
                "imbalance_cost=None)"
            )
    elif driver == "optimize_transmission_expansion_iteratively":
        lines = network.static(n, "Line")
        steps = pd.Series(lines.get("upgrade_max_steps", float("nan")), lines.index)
        steps = pd.to_numeric(steps, errors="coerce").fillna(settings.upgrade_max_steps)
        if (both := lines["s_nom_extendable"] & lines["active"] & (steps > 0)).any():
            raise InputError(
                f"Line {name_some(lines.index[both])}: the last of PyPSA's iterations fixes an extendable "
                "line, which would then be offered upgrades too. Set upgrade_max_steps to 0 there"
            )


def warn_of_windows(grid: Grid) -> None:
    is_first = grid.snapshots[0] == grid.n.snapshots[0]
    if (
        is_first
        and _has_choice(grid.candidates)
        and internals.driver(grid.n) == "optimize_with_rolling_horizon"
    ):
        logger.warning(
            "Each window of the rolling horizon chooses its own investments, and only the last plan is kept. "
            "To operate one plan, use tnep_pp.apply_plan first, and offer nothing"
        )


def _has_choice(candidates: Candidates) -> bool:
    return any((offer.least < offer.most).any() for offer in candidates.offers)
