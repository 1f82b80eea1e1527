"""Fills a PyPSA network from a power flow case, whose impedances are per unit of one system base."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import caveat
from converters.errors import InputError, name_some


@dataclass(frozen=True)
class Ratings:
    """Which of a branch's ratings A, B and C holds in the intact grid, and which after an outage."""

    rating: str = "A"
    emergency_rating: str | None = None

    def __post_init__(self) -> None:
        for option, letter in vars(self).items():
            if str(letter).upper() not in ("A", "B", "C") and (option, letter) != ("emergency_rating", None):
                raise InputError(f"The reader's option {option} must be 'A', 'B' or 'C', not {letter!r}.")

    def apply(self, branches: pd.DataFrame) -> pd.DataFrame:
        """Replace the column `rate_a` by `s_nom` and, if asked for, `emergency_rating`. A 0 is no rating."""
        normal = branches[f"rate_{self.rating.lower()}"]
        if (lacking := ~(normal > 0) & (branches.rate_a > 0)).any():
            caveat(f"The branches {_names(lacking)} have no rating {self.rating}, and keep rating A.")
            normal = normal.mask(lacking, branches.rate_a)
        normal = normal.where(normal > 0, np.inf)
        chosen = {"s_nom": normal}
        if self.emergency_rating is not None:
            chosen["emergency_rating"] = self._factors(branches, normal, self.emergency_rating)
        return branches.drop(columns="rate_a").assign(**chosen)

    @staticmethod
    def _factors(branches: pd.DataFrame, normal: pd.Series, letter: str) -> pd.Series:
        emergency, rated = branches[f"rate_{letter.lower()}"], np.isfinite(normal)
        given = (emergency > 0) & np.isfinite(emergency)
        if (lacking := rated & ~given).any():
            caveat(
                f"The branches {_names(lacking)} have no rating {letter}: after an outage the setting "
                "emergency_rating holds for them."
            )
        if (unused := given & ~rated).any():
            caveat(f"The branches {_names(unused)} have no normal rating, so rating {letter} is not read.")
        factors = (emergency / normal).where(rated & given)
        if (lower := factors < 1).any():
            caveat(f"Rating {letter} is below the normal rating on the branches {_names(lower)}.")
        return factors


def _names(marked: pd.Series) -> str:
    return name_some(marked.index[marked])


def add_table(n: pypsa.Network, component: str, table: pd.DataFrame) -> None:
    if len(table):
        n.add(component, table.index, **with_outage_columns(table))


def with_outage_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Fill the gaps in the columns that say what a branch's outage takes. Drop one that says nothing."""
    for column, default in (("outage_group", ""), ("circuits", 1.0)):
        if column in table:
            values = table[column].where(table[column].notna(), default)
            table = (
                table.assign(**{column: values}) if (values != default).any() else table.drop(columns=column)
            )
    return table


def add_carriers(n: pypsa.Network) -> None:
    """Declare the carriers that components use."""
    for component in ("Bus", "Generator", "Link", "Load"):
        used = set(n.c[component].static["carrier"]) - {""}
        if missing := sorted(used.difference(n.c["Carrier"].static.index)):
            n.add("Carrier", missing)


def nominal_voltages(base_kv: pd.Series) -> pd.Series:
    if unknown := int((base_kv == 0).sum()):
        caveat(f"{unknown} buses have no base voltage and are given 1 kV. Flows in MW do not depend on it.")
    return base_kv.where(base_kv > 0, 1.0)


def note_assumed(n: pypsa.Network, what: str) -> None:
    """Record in `n.meta["assumed"]` that the file lacked something, such as "costs"."""
    n.meta.setdefault("assumed", []).append(what)


def add_branches(n: pypsa.Network, branches: pd.DataFrame, base_mva: float) -> None:
    """Add lines and transformers between buses that exist.

    A branch is a transformer if it has a tap or a shift, joins two voltages, or has `is_transformer` set.
    """
    _note_gaps_in_pypsa(branches)
    v0, v1 = (branches[end].map(n.c["Bus"].static.v_nom) for end in ("bus0", "bus1"))
    is_line = (branches.tap_ratio == 1) & (branches.phase_shift == 0) & (v0 == v1)
    if "is_transformer" in branches:
        is_line &= ~branches.is_transformer
        branches = branches.drop(columns="is_transformer")
    lines, ohms = branches[is_line].drop(columns=["tap_ratio", "phase_shift"]), v0[is_line] ** 2 / base_mva
    add_table(n, "Line", lines.assign(r=lines.r * ohms, x=lines.x * ohms, b=lines.b / ohms, carrier="AC"))
    add_table(n, "Transformer", _on_own_base(branches[~is_line], base_mva))


def _note_gaps_in_pypsa(branches: pd.DataFrame) -> None:
    if not pypsa.__version__.startswith("1.2."):
        return
    if branches.phase_shift[branches.active].any():
        caveat("Plain n.optimize() ignores phase shifts in PyPSA 1.2. The planner honours them.")
    if not branches.active.all():
        caveat(
            "Plain n.optimize() in PyPSA 1.2 wrongly ties the angles at the ends of an inactive branch. "
            "Remove those branches first, or use the planner."
        )


def _on_own_base(transformers: pd.DataFrame, base_mva: float) -> pd.DataFrame:
    """PyPSA takes a transformer's impedance per unit of its `s_nom`, which must therefore be finite."""
    rated = np.isfinite(transformers.s_nom)
    s_nom = transformers.s_nom.where(rated, base_mva)
    ratio = s_nom / base_mva
    return transformers.assign(
        s_nom=s_nom,
        s_max_pu=np.where(rated, 1.0, np.inf),
        r=transformers.r * ratio,
        x=transformers.x * ratio,
        b=transformers.b / ratio,
        model="pi",
    )
