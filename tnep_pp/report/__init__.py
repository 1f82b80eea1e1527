"""Pictures of a plan, its comparison with the alternatives, and a report that holds them all."""

from tnep_pp.report.comparison import Baseline, Comparison, compare
from tnep_pp.report.figures.entry import FORMATS, KINDS, plot, save_figures
from tnep_pp.report.page.entry import write_report

__all__ = ["FORMATS", "KINDS", "Baseline", "Comparison", "compare", "plot", "save_figures", "write_report"]
