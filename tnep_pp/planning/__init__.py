"""`optimize`: build, solve, store and check."""

from tnep_pp.planning.entry import optimize
from tnep_pp.planning.last_plan import plan_of

__all__ = ["optimize", "plan_of"]
