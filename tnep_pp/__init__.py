"""Transmission expansion planning with series FACTS devices, as an extension of PyPSA."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from converters.moved import MOVED

if TYPE_CHECKING:
    from converters.errors import ConversionWarning
    from converters.sources import read_network, write_network
    from tnep_pp.analysis.ac import ACCheck, ac_check
    from tnep_pp.analysis.evaluation.year import Evaluation, evaluate
    from tnep_pp.analysis.export import to_pandapower
    from tnep_pp.analysis.refinement.rounds import Refinement, refine
    from tnep_pp.analysis.sweeps.points import sweep
    from tnep_pp.analysis.worth import investment_worth
    from tnep_pp.errors import InfeasibleError, InputError, SolveError, VerificationError
    from tnep_pp.extension.results import finalize
    from tnep_pp.hook import facts_extension
    from tnep_pp.investments.economics import annual_cost
    from tnep_pp.plan import Plan
    from tnep_pp.plan.applying import apply_plan
    from tnep_pp.plan.folder import read_folder, write_folder
    from tnep_pp.planning import optimize, plan_of
    from tnep_pp.report import Comparison, compare, plot, save_figures, write_report
    from tnep_pp.security.check import ContingencyCheck, contingency_check
    from tnep_pp.settings import Settings
    from tnep_pp.snapshots import even_hours, extreme_hours, subset
    from tnep_pp.snapshots.clustering import representative_hours
    from tnep_pp.snapshots.days import mark_days
    from tnep_pp.study import Study, load_study

# Names load on first use: importing PyPSA takes seconds, which `tnep-pp --help` should not.
_MODULES = {
    "converters.errors": "ConversionWarning",
    "converters.sources": "read_network write_network",
    "tnep_pp.analysis.ac": "ACCheck ac_check",
    "tnep_pp.snapshots.clustering": "representative_hours",
    "tnep_pp.snapshots.days": "mark_days",
    "tnep_pp.investments.economics": "annual_cost",
    "tnep_pp.errors": "InfeasibleError InputError SolveError VerificationError",
    "tnep_pp.analysis.evaluation.year": "Evaluation evaluate",
    "tnep_pp.analysis.export": "to_pandapower",
    "tnep_pp.plan.applying": "apply_plan",
    "tnep_pp.hook": "facts_extension",
    "tnep_pp.plan.folder": "read_folder write_folder",
    "tnep_pp.plan": "Plan",
    "tnep_pp.planning": "optimize plan_of",
    "tnep_pp.analysis.refinement.rounds": "Refinement refine",
    "tnep_pp.report": "Comparison compare plot save_figures write_report",
    "tnep_pp.extension.results": "finalize",
    "tnep_pp.security.check": "ContingencyCheck contingency_check",
    "tnep_pp.settings": "Settings",
    "tnep_pp.snapshots": "even_hours extreme_hours subset",
    "tnep_pp.study": "Study load_study",
    "tnep_pp.analysis.sweeps.points": "sweep",
    "tnep_pp.analysis.worth": "investment_worth",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = [
    "ACCheck",
    "Comparison",
    "ContingencyCheck",
    "ConversionWarning",
    "Evaluation",
    "InfeasibleError",
    "InputError",
    "Plan",
    "Refinement",
    "Settings",
    "SolveError",
    "Study",
    "VerificationError",
    "ac_check",
    "annual_cost",
    "apply_plan",
    "compare",
    "contingency_check",
    "evaluate",
    "even_hours",
    "extreme_hours",
    "facts_extension",
    "finalize",
    "investment_worth",
    "load_study",
    "mark_days",
    "optimize",
    "plan_of",
    "plot",
    "read_folder",
    "read_network",
    "refine",
    "representative_hours",
    "save_figures",
    "subset",
    "sweep",
    "to_pandapower",
    "write_folder",
    "write_network",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if f"{__name__}.{name}" in MOVED:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    except ImportError:
        # A library that is too old may lack what is imported from it.
        import_module("tnep_pp.versions").require_supported()
        raise
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
