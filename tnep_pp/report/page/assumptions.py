"""What a study file says of its prices, as far as a report's provenance tells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tnep_pp.investments.economics import annual_cost


@dataclass(frozen=True)
class Financing:
    """How a study turned one-off prices into yearly ones."""

    discount_rate: float
    lifetime_years: float
    lifetimes: Mapping[str, float]

    def years(self, kind: str) -> float:
        return self.lifetimes.get(kind, self.lifetime_years)

    def one_off(self, yearly: float, kind: str) -> float:
        return yearly / annual_cost(1.0, self.years(kind), self.discount_rate)


@dataclass(frozen=True)
class Assumptions:
    source: str = ""
    financing: Financing | None = None
    #: What stands in for the length of a line that has none.
    default_length_km: float | None = None

    @staticmethod
    def of(provenance: Mapping[str, Any]) -> Assumptions:
        content = study_content(provenance)
        terms, source = _part(content, "annualise"), content.get("price_source")
        rate, years = terms.get("discount_rate"), terms.get("lifetime_years")
        financing = None
        if isinstance(rate, int | float) and isinstance(years, int | float):
            financing = Financing(rate, years, _part(terms, "lifetimes"))
        length = _part(content, "network").get("default_length_km")
        return Assumptions(
            source if isinstance(source, str) else "",
            financing,
            length if isinstance(length, int | float) else None,
        )


def study_content(provenance: Mapping[str, Any]) -> Mapping[str, Any]:
    """A result folder's summary holds the content of its study file."""
    return _part(_part(provenance, "study"), "content")


def _part(values: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    found = values.get(key)
    return found if isinstance(found, Mapping) else {}
