"""The paper's comparison of formulations, for any study and solver."""

from tnep_pp.benchmark.plots import save_plots
from tnep_pp.benchmark.rows import DEFAULT_ROWS, ROWS, Benchmark, run_benchmark

__all__ = ["DEFAULT_ROWS", "ROWS", "Benchmark", "run_benchmark", "save_plots"]
