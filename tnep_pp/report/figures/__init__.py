"""Maps and charts."""

from tnep_pp.report.figures.entry import FORMATS, KINDS, plot, save_figures

__all__ = ["FORMATS", "KINDS", "plot", "save_figures"]
