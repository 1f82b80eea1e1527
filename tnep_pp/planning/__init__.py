"""`optimize`: build, solve, store and check."""

from tnep_pp.planning.entry import optimize

__all__ = ["optimize"]
