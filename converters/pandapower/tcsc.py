"""The reactance of pandapower's `tcsc` element, from its firing angle and back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from converters.pandapower.source import Table

# Towards resonance the reactance grows without bound. The range ends at this multiple of its least value.
MAX_BOOST = 3.0


def susceptance(angle_deg: Any, x_l: Any, x_cvar: Any) -> Any:
    """1 / reactance of a capacitor beside a thyristor-controlled reactor. It falls as the angle rises."""
    angle = np.radians(angle_deg)
    return (2 * (np.pi - angle) + np.sin(2 * angle)) / (np.pi * x_l) + 1 / x_cvar


def reactance_range(table: Table) -> tuple[pd.Series, pd.Series, pd.Series, pd.Series]:
    """The present reactance, its least and greatest relative change, and whether the range was cut."""
    x_l, x_cvar = table.numbers("x_l_ohm"), table.numbers("x_cvar_ohm")
    table.refuse((x_l <= 0) | (x_cvar >= 0), "x_l_ohm must be positive and x_cvar_ohm negative")
    angle = table.numbers("thyristor_firing_angle_degree")
    present = susceptance(angle, x_l, x_cvar)
    table.refuse((present * x_cvar).abs() < 1e-9, "its firing angle is at resonance")
    is_controllable = table.flags("controllable", True)
    limits = [table.numbers("min_angle_degree", 90.0), table.numbers("max_angle_degree", 180.0)]
    ends = [susceptance(limit.where(is_controllable, angle), x_l, x_cvar) / present for limit in limits]
    highest, lowest = np.maximum(np.maximum(*ends), 1.0), np.minimum(np.minimum(*ends), 1.0)
    is_cut = lowest <= 0
    lowest = lowest.where(~is_cut, np.minimum(highest / MAX_BOOST, 1.0))
    return 1 / present, 1 / highest - 1, 1 / lowest - 1, is_cut


def sized_for(x_ohm: float) -> dict[str, float]:
    """Parameters of an element that has this reactance, of either sign, well away from resonance."""
    x_cvar = -abs(x_ohm) / 2
    x_l = -x_cvar / 5
    angle = brentq(lambda angle: susceptance(angle, x_l, x_cvar) * x_ohm - 1, 90, 180, xtol=1e-13)
    return {"x_l_ohm": x_l, "x_cvar_ohm": x_cvar, "thyristor_firing_angle_degree": angle}
