"""`facts_extension`: the way in through PyPSA's own `n.optimize`."""

from tnep_pp.hook.entry import facts_extension

__all__ = ["facts_extension"]
