"""What may be built and at what price, for the whole network."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np

from tnep_pp.errors import InputError

Formulation = Literal["corridor", "facets", "fbsmi", "fbsm", "tnep"]
FORMULATIONS: tuple[str, ...] = get_args(Formulation)


@dataclass(frozen=True)
class Settings:
    """Planning settings. Columns on `n.lines` and `n.transformers` override them per branch.

    Prices are in the network's currency, for the span of time that its snapshot weightings add up to.
    """

    formulation: Formulation = "corridor"
    upgrade_step_mw: float = 300.0
    upgrade_max_steps: int = 3
    upgrade_cost_per_mw_km: float = 124.0
    tcsc_cost_per_mva: float = 2200.0
    tcsc_dx_min: float = -0.8
    tcsc_dx_max: float = 0.2
    #: Price of a MWh unserved or overserved. None forbids both.
    imbalance_cost: float | None = 50_000.0
    #: Limit on every AC branch's angle difference, on top of the network's own limits.
    max_angle_deg: float | None = None
    #: Step as a share of the branch's rating, in place of `upgrade_step_mw`.
    upgrade_step_pu: float | None = None
    #: Price whatever the length, in place of `upgrade_cost_per_mw_km`.
    upgrade_cost_per_mw: float | None = None
    #: Treat transformers like lines. Otherwise they are candidates only where their columns say so.
    transformer_candidates: bool = False
    tcsc_allowed: bool = True
    sssc_allowed: bool = False
    #: There is no default price: allowing SSSCs needs this or the column `sssc_cost`.
    sssc_cost_per_mva: float | None = None
    sssc_max_deg: float = 5.0
    #: Cap on the cost of upgrades, devices and new circuits together.
    budget: float | None = None
    #: Cap on the number of new devices, of all kinds together.
    max_devices: int | None = None
    #: Largest error of a unit's piecewise-linear cost, as a share of its cost at full output.
    quadratic_tolerance: float = 1e-5
    #: The outages to survive: None, "all", or names of lines and transformers, which are kept as a tuple.
    contingencies: str | Sequence[str] | None = None
    #: After an outage, a branch may carry this multiple of its rating.
    emergency_rating: float = 1.0

    def __post_init__(self) -> None:
        if self.formulation not in FORMULATIONS:
            raise InputError(
                f"formulation must be one of {', '.join(FORMULATIONS)}, not {self.formulation!r}"
            )
        object.__setattr__(self, "contingencies", _checked_outages(self.contingencies))
        for field in fields(self):
            if field.name not in ("formulation", "contingencies"):
                value = _checked(field.name, getattr(self, field.name), str(field.type))
                object.__setattr__(self, field.name, value)


_POSITIVE = (lambda value: value > 0, "above 0")
_RANGES = {
    "tcsc_dx_min": (lambda value: -1 < value <= 0, "above -1 and at most 0 (a relative change of reactance)"),
    "sssc_max_deg": (lambda value: 0 <= value <= 90, "between 0 and 90"),
    "quadratic_tolerance": (lambda value: 1e-8 <= value <= 0.1, "between 1e-8 and 0.1"),
    "upgrade_step_mw": _POSITIVE,
    "upgrade_step_pu": _POSITIVE,
    "max_angle_deg": _POSITIVE,
    "emergency_rating": (lambda value: 0 < value <= 10, "above 0 and at most 10 (a factor, such as 1.25)"),
}


def _checked_outages(value: object) -> str | tuple[str, ...] | None:
    if value is None or (isinstance(value, str) and value == "all"):
        return value
    refusal = "contingencies must be 'all' or a list of branch names, not {!r}"
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(refusal.format(value))
    names = []
    for entry in value:
        if isinstance(entry, tuple | list) and len(entry) == 2 and entry[0] in ("Line", "Transformer"):
            # As in the index of `n.passive_branches()`.
            entry = f"{entry[0]}:{entry[1]}"
        if isinstance(entry, bool) or not isinstance(entry, str | Integral):
            raise InputError(refusal.format(entry))
        names.append(str(entry))
    return tuple(sorted(names) if isinstance(value, set | frozenset) else dict.fromkeys(names)) or None


def _checked(name: str, value: object, annotation: str) -> bool | int | float | None:
    """The value as a plain Python type, so that settings can be stored as JSON."""
    if value is None and annotation.endswith("None"):
        return None
    is_flag = isinstance(value, bool | np.bool_)
    if annotation == "bool":
        if not is_flag:
            raise InputError(f"{name} must be true or false, not {value!r}")
        return bool(value)
    if is_flag or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    holds, wanted = _RANGES.get(name, (lambda value: value >= 0, "at least 0"))
    if not holds(number):
        raise InputError(f"{name} must be {wanted}, not {value!r}")
    if not annotation.startswith("int"):
        return number
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(number)
