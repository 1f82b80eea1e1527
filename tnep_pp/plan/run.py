"""How a solve went."""

from dataclasses import dataclass
from typing import Literal

#: "unproven": the solve ended, but the solver's tolerances cannot support a proof within `mip_gap`.
Status = Literal["optimal", "time_limit", "interrupted", "unproven"]


@dataclass(frozen=True)
class Run:
    """How a plan was found."""

    solver_name: str
    method: str
    mip_gap: float
    time_limit: float | None
    threads: int
    seed: int
    seconds: float
    nodes: int
    variables: int
    constraints: int
