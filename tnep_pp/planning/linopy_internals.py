"""Every use of a private part of linopy."""

import linopy


def variable_count(m: linopy.Model) -> int:
    """One more than the highest label ever given out. A solution is stored by label, at this length."""
    return int(m._xCounter)


def constraint_count(m: linopy.Model) -> int:
    return int(m._cCounter)
