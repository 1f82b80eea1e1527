"""Everything that one report is written from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from tnep_pp import devices
from tnep_pp.errors import InputError
from tnep_pp.investments.offers import Offer
from tnep_pp.plan import Plan
from tnep_pp.report import wording
from tnep_pp.report.comparison import Comparison
from tnep_pp.report.page.assumptions import Assumptions
from tnep_pp.report.scene import Scene
from tnep_pp.security.check import ContingencyCheck


@dataclass(frozen=True)
class Dossier:
    scene: Scene
    plan: Plan
    currency: str
    assumptions: Assumptions
    comparison: Comparison | None
    contingency: ContingencyCheck | None

    @property
    def per(self) -> str:
        return self.scene.basis.per

    @property
    def a_year(self) -> str:
        return self.scene.basis.a_year

    def cash(self, total: float, scale: float = 0.0) -> str:
        """One of a plan's totals, as the money of one span of time."""
        share = self.scene.basis.share
        return wording.money(share(total), self.currency, share(scale))

    def rate(self, total: float) -> str:
        """Such as "$12.50M a year"."""
        return f"{self.cash(total)}{self.a_year}"

    @cached_property
    def _offered(self) -> tuple[dict[str, Offer], str]:
        try:
            found = devices.read_candidates(self.scene.n, self.scene.snapshots, self.plan.settings).offers
        except InputError as error:
            # An earlier release may have planned a network that this one refuses.
            return {}, str(error)
        return {offer.kind: offer for offer in found if (offer.possible & ~offer.installed).any()}, ""

    @property
    def offers(self) -> dict[str, Offer]:
        """The kinds of investment that the plan could choose from."""
        return self._offered[0]

    @property
    def refusal(self) -> str:
        """Why the study could not be planned again as it is; empty if it could."""
        return self._offered[1]

    @property
    def builds(self) -> bool:
        return not (self.plan.investments.empty and self.scene.sized.empty)

    def less_than(self, cost: float) -> float:
        """By how much the plan is cheaper; 0 if that is only rounding."""
        saved = cost - self.plan.objective
        return saved if abs(saved) > 1e-9 * abs(self.plan.objective) else 0.0

    @property
    def saving(self) -> float | None:
        """Against building nothing: by the comparison, or else by what the solve came to know."""
        nothing = None if self.comparison is None else self.comparison.no_investment
        if nothing is not None and nothing.status != "unsolved":
            return None if nothing.plan is None else self.less_than(nothing.plan.objective)
        return self.plan.saving
