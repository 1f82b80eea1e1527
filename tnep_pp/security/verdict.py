"""What may be said of a check, in the same words wherever it is said."""

from __future__ import annotations

import math
from collections.abc import Callable

#: A range this narrow, as a share of its upper end, is given as one figure.
_EXACT = 1e-3
#: By this share, two solves of the same plan can differ.
_ROUNDING = 1e-7

NO_OUTAGE = "No outage could be studied: each one asked for splits the grid, or is of a circuit not built."
NO_RATING = "Security is unknown: no branch has a rating after an outage, so none can be overloaded."


def untested(secure: bool, outages: int, rated: int | None) -> str:
    """Why a check that passed shows nothing. Empty if it shows something."""
    return NO_OUTAGE if not outages else NO_RATING if secure and rated == 0 else ""


def unwatched(rated: int | None, unrated: int | None) -> str:
    """The caveat on a grid in which only some branches have a rating."""
    if not (rated and unrated):
        return ""
    has, flow = ("has", "its flow is") if unrated == 1 else ("have", "their flows are")
    return (
        f"{unrated:,} of {rated + unrated:,} branches {has} no rating after an outage, so {flow} not checked."
    )


def cost_of_security(
    secure: tuple[float, float],
    intact: tuple[float | None, float | None],
    amount: Callable[[float], str],
    unit: str = "",
) -> str:
    """From the cost and the bound of the secure plan, and of the best one that ignores outages."""
    (cost, bound), (intact_cost, intact_bound) = secure, intact
    # A secure plan is also a plan for the intact grid.
    intact_cost = cost if intact_cost is None else min(intact_cost, cost)
    least, most = bound - intact_cost, math.inf if intact_bound is None else cost - intact_bound
    noise = _ROUNDING * abs(cost)
    if most <= noise:
        words = "nothing"
    elif least <= noise:
        if math.isinf(most):
            return "What security costs is not known."
        words = f"at most {amount(most)}{unit}"
    elif math.isinf(most):
        words = f"at least {amount(least)}{unit}"
    elif most - least <= max(_EXACT * most, noise) or amount(least) == amount(most):
        words = f"{amount(cost - intact_cost)}{unit}"
    else:
        words = f"between {amount(least)} and {amount(most)}{unit}"
    return f"Security costs {words}, against the best plan that ignores outages."
