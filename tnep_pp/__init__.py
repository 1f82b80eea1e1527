"""Transmission expansion planning with series FACTS devices, as an extension of PyPSA."""

from converters.errors import ConversionWarning
from converters.sources import read_network
from tnep_pp.clustering import representative_hours
from tnep_pp.days import mark_days
from tnep_pp.economics import annual_cost
from tnep_pp.errors import InfeasibleError, InputError, SolveError, VerificationError
from tnep_pp.evaluation import Evaluation, evaluate
from tnep_pp.export import to_pandapower
from tnep_pp.extension import facts_extension
from tnep_pp.folder import read_folder, write_folder
from tnep_pp.plan import Plan
from tnep_pp.planning import optimize
from tnep_pp.refinement import Refinement, refine
from tnep_pp.report import Comparison, compare, plot, save_figures, write_report
from tnep_pp.results import finalize
from tnep_pp.settings import Settings
from tnep_pp.snapshots import even_hours, extreme_hours, subset
from tnep_pp.study import Study, load_study
from tnep_pp.sweeps import sweep
from tnep_pp.worth import investment_worth

__all__ = [
    "Comparison",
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
    "annual_cost",
    "compare",
    "evaluate",
    "even_hours",
    "extreme_hours",
    "facts_extension",
    "finalize",
    "investment_worth",
    "load_study",
    "mark_days",
    "optimize",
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
    "write_report",
]
