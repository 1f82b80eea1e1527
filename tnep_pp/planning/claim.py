"""What a solve says of the solution that it has put in the model, before any check."""

from __future__ import annotations

from dataclasses import dataclass, field

from tnep_pp.plan import Status
from tnep_pp.planning.secure.strategy import Secured


@dataclass(frozen=True)
class Claim:
    """Costs are in money."""

    status: Status
    #: The solution's cost in the model, and what the tangents of quadratic costs leave out of that.
    claimed: float
    shortfall: float
    bound: float
    #: The part of `claimed` that a user's hook added. None where it cannot be told from PyPSA's own.
    other: float | None = None
    #: What PyPSA's objective holds on top of all these, for capacity that already stands.
    constant: float = 0.0
    #: The objective was divided by this for the solver.
    objective_scale: float = 1.0
    baseline: float | None = None
    builds_nothing: bool = False
    nodes: int = 0
    history: list[tuple[float, float, float]] = field(default_factory=list)
    #: With outages, what the secure solve returned.
    secured: Secured | None = None

    @property
    def cost(self) -> float:
        return self.claimed + self.shortfall
