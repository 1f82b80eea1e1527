"""The one definition of the gap."""

import math


def relative_gap(objective: float, bound: float) -> float:
    """(objective - bound) / |objective|, as in the paper."""
    if bound >= objective:
        return 0.0
    return (objective - bound) / abs(objective) if objective and math.isfinite(objective) else math.inf
