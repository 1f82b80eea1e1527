"""What a plan records about its outages."""

from __future__ import annotations

from dataclasses import dataclass

from tnep_pp.network.metrics import branch_title


@dataclass(frozen=True)
class Branch:
    """A line or a transformer. As an outage, it may also be a group of them that trip together."""

    component: str
    name: str

    def __str__(self) -> str:
        return branch_title(self.component, self.name)


@dataclass(frozen=True)
class Binding:
    """An outage after which some branch is at its emergency rating, whatever the devices do."""

    outage: Branch
    #: In how many snapshots, counted once for each scenario.
    snapshots: int
    #: The branches that it fills.
    limits: tuple[Branch, ...]
    #: What one more MW on each of those limits would save, under the same plan. None without prices.
    price_per_mw: float | None


@dataclass(frozen=True)
class Setpoint:
    """Where a device moves after an outage that the set-points of the intact grid would not survive."""

    outage: Branch
    snapshot: str
    scenario: str | None
    #: "tcsc", whose set-point is a relative change of reactance, or "sssc", in degrees.
    kind: str
    branch: Branch
    before: float
    after: float


@dataclass(frozen=True)
class Security:
    #: By the independent check: every state holds once the devices have responded.
    secure: bool
    #: Those that were asked for and checked. A circuit that is not built has none.
    outages: tuple[Branch, ...]
    #: Asked for, but skipped because they split the grid.
    splitting: tuple[Branch, ...]
    #: The dearest first.
    binding: tuple[Binding, ...]
    setpoints: tuple[Setpoint, ...]
    #: Pairs of snapshot and outage: all of them, those that the model came to hold, and those that
    #: hold only because devices respond.
    states: int
    states_modelled: int
    states_corrected: int
    #: The largest flow after any outage and response, as a share of the branch's normal rating.
    worst_loading: float
    #: The cheapest plan found with the outages ignored. It is within its own gap of the best.
    intact_cost: float | None = None
    #: No plan costs less even with the outages ignored.
    intact_bound: float | None = None
    #: How many standing branches have a limit after an outage, and how many have none. None in older files.
    rated: int | None = None
    unrated: int | None = None
