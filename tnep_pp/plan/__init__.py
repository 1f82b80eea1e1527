"""`Plan`, its file, and result folders."""

from tnep_pp.plan.plan import Plan, Run, Status, relative_gap

__all__ = ["Plan", "Run", "Status", "relative_gap"]
