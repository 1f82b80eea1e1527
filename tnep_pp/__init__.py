"""Transmission expansion planning with series FACTS devices, as an extension of PyPSA."""

from converters.errors import ConversionWarning
from converters.sources import read_network
from tnep_pp.errors import InfeasibleError, InputError, SolveError, VerificationError
from tnep_pp.export import to_pandapower
from tnep_pp.extension import facts_extension
from tnep_pp.plan import Plan
from tnep_pp.planning import optimize
from tnep_pp.results import finalize
from tnep_pp.settings import Settings

__all__ = [
    "ConversionWarning",
    "InfeasibleError",
    "InputError",
    "Plan",
    "Settings",
    "SolveError",
    "VerificationError",
    "facts_extension",
    "finalize",
    "optimize",
    "read_network",
    "to_pandapower",
]
