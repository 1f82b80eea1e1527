"""`Plan`, its file, and result folders."""

from tnep_pp.plan.plan import Plan
from tnep_pp.plan.run import Run, Status
from tnep_pp.solve.gap import relative_gap

__all__ = ["Plan", "Run", "Status", "relative_gap"]
