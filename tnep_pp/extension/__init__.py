"""The extension of PyPSA's model, and the results that it leaves on a network."""

from importlib import import_module
from typing import Any

from tnep_pp.extension.model import (
    checked_candidates,
    clear_results,
    extend,
    is_extended,
    lend_impedance,
    loss_option,
    settings_of,
)

__all__ = [
    "checked_candidates",
    "clear_results",
    "extend",
    "is_extended",
    "lend_impedance",
    "loss_option",
    "settings_of",
]


def __getattr__(name: str) -> Any:
    # Released programs import the hook from here. It builds on this package, so it loads on first use.
    if name == "facts_extension":
        return import_module("tnep_pp.hook").facts_extension
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
