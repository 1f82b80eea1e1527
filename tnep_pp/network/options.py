"""PyPSA's own arguments that shape its model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from tnep_pp.errors import InputError

Losses = bool | int | dict[str, Any]
_LOSS_KEYS = {"tangents": ("segments",), "secants": ("atol", "rtol", "max_segments")}


def model_options(
    transmission_losses: Any = 0,
    linearized_unit_commitment: Any = False,
    multi_investment_periods: Any = False,
) -> dict[str, Any]:
    """Those that are not at their default, checked, in plain types that JSON can hold."""
    options: dict[str, Any] = {"transmission_losses": _losses(transmission_losses)}
    for name, value in (
        ("linearized_unit_commitment", linearized_unit_commitment),
        ("multi_investment_periods", multi_investment_periods),
    ):
        if not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
            raise InputError(f"{name} must be true or false, not {value!r}")
        options[name] = bool(value)
    return {name: value for name, value in options.items() if value}


def _losses(given: Any) -> Losses:
    if given is None or isinstance(given, bool | np.bool_):
        return bool(given)
    if isinstance(given, Integral) and int(given) >= 0:
        return int(given)
    if not isinstance(given, Mapping):
        raise InputError(
            "transmission_losses must be true, false, a number of tangents, or a table such as "
            f"{{'mode': 'tangents', 'segments': 3}}, not {given!r}"
        )
    mode = given.get("mode", "secants")
    if not isinstance(mode, str) or mode not in _LOSS_KEYS:
        raise InputError(f"transmission_losses: mode must be 'secants' or 'tangents', not {mode!r}")
    if mode == "tangents" and "segments" not in given:
        raise InputError("transmission_losses: the mode 'tangents' needs segments")
    return {key: mode if key == "mode" else _loss_number(mode, key, value) for key, value in given.items()}


def _loss_number(mode: str, key: str, value: Any) -> int | float:
    if key not in _LOSS_KEYS[mode]:
        raise InputError(f"transmission_losses: {mode} take {', '.join(_LOSS_KEYS[mode])}, not {key!r}")
    is_count = key.endswith("segments")
    is_number = isinstance(value, Integral if is_count else Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and (value > 0 or (key == "rtol" and value == 0))):
        wanted = "a whole number" if is_count else "a number"
        raise InputError(f"transmission_losses: {key} must be {wanted} above 0, not {value!r}")
    return int(value) if is_count else float(value)
