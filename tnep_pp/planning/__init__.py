"""`optimize`: build, solve, store and check."""

from tnep_pp.planning.steps import optimize

__all__ = ["optimize"]
