"""Prices and steps for a first study, and the warning for a network that is solved without one."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.network.branches import Branches, BranchTable
from tnep_pp.settings import Settings
from tnep_pp.study.starter.draft import Draft, counted
from tnep_pp.study.starter.sampling import is_year, span

UPGRADE_PER_MW_KM = 736
TCSC_PER_MVA = 20_000
IMBALANCE_PER_MWH = 10_000
STEP_PU, STEPS = 0.25, 4
PRICE_SOURCE = (
    "Upgrades at the cost of new AC overhead line in Germany's grid development plan of 2021, as listed at "
    "https://github.com/PyPSA/technology-data/issues/125. The lifetime is that data set's. The prices of "
    "TCSCs and unserved energy, and the discount rate, are assumptions."
)
#: A usual reactance of overhead lines, from which to guess their length.
_OHM_PER_KM = 0.35
_KM_WITHOUT_VOLTAGES = 50.0


def draft_prices(draft: Draft, n: pypsa.Network, branches: Branches) -> None:
    table = branches.table
    if table.given("build_cost").any():
        draft.assume(
            "Only the network's candidate circuits are offered, since their prices may be in another unit. "
            f"Once they are not, set these to {STEPS} and true.",
            "settings",
            upgrade_max_steps=0,
            tcsc_allowed=False,
        )
        draft.set("settings", upgrade_step_pu=STEP_PU)
    else:
        draft.assume(
            f"Each line may gain {STEP_PU:.0%} of its rating up to {STEPS} times.",
            "settings",
            upgrade_step_pu=STEP_PU,
            upgrade_max_steps=STEPS,
        )
    _price_upgrades(draft, n, branches)
    draft.assume(
        "A TCSC, per MVA of its line's rating, paid once. This is only an assumption: ask a supplier.",
        "settings",
        tcsc_cost_per_mva=TCSC_PER_MVA,
    )
    dearest = np.nanmax(network.series(n, "Generator", "marginal_cost", n.snapshots), initial=0.0)
    draft.assume(
        "A MWh unserved or overserved. This is only an assumption, well above the dearest generator.",
        "settings",
        imbalance_cost=max(IMBALANCE_PER_MWH, _rounded(min(10 * dearest, 1e9))),
    )
    draft.assume(
        "Prices become yearly payments. The rate is an assumption; the lifetime is that of overhead lines in "
        "PyPSA's technology-data.",
        "annualise",
        discount_rate=0.07,
        lifetime_years=40,
    )
    if priced := int(table.given("build_cost", "upgrade_cost", "tcsc_cost", "sssc_cost").sum()):
        draft.leave(
            f"The network's own prices on {counted(priced, 'branch', 'branches')} are taken as paid once, "
            "in the money of its fuel costs. If they are in thousands or millions, give them again in a "
            "table.",
            "tables",
            candidates="candidates.csv",
        )
    if not table.is_line.all():
        draft.leave(
            "Transformers are not upgraded. They have no length, so they need a price per MW.",
            "settings",
            transformer_candidates=True,
            upgrade_cost_per_mw=40_000,
        )
    _step_unrated(draft, branches)


def _price_upgrades(draft: Draft, n: pypsa.Network, branches: Branches) -> None:
    table, lines = branches.table, network.static(n, "Line")
    upgradable = table.is_line & ~branches.extendable
    km = branches.length_km()
    source = (
        "euros per MW and km, paid once: the cost of new AC overhead line in Germany's grid development "
        "plan of 2021 (https://github.com/PyPSA/technology-data/issues/125). The network's money is taken "
        "at par."
    )
    if upgradable.sum() > 1 and (km[upgradable] == 1).all():
        length = _usual_length(n, lines.loc[table.names[upgradable]])
        draft.assume(
            "Every line is 1 km long, which looks like a placeholder. So an upgrade is priced as "
            f"{length:g} km at {UPGRADE_PER_MW_KM} {source}",
            "settings",
            upgrade_cost_per_mw=round(UPGRADE_PER_MW_KM * length),
        )
        draft.lack(
            f"Real lengths. Give a table with the columns name and length (km), and upgrade_cost_per_mw_km = "
            f"{UPGRADE_PER_MW_KM} in place of upgrade_cost_per_mw.",
            "tables",
            branches="branches.csv",
        )
        return
    draft.assume(f"An upgrade, in {source}", "settings", upgrade_cost_per_mw_km=UPGRADE_PER_MW_KM)
    unmeasured = lines.loc[table.names[upgradable & (km == 0)]]
    if len(unmeasured):
        known = km[table.is_line & (km > 0)]
        length = _rounded(np.median(known)) if len(known) else _usual_length(n, unmeasured)
        remark = "A line without a length or coordinates is priced at this length, "
        remark += "the median of the others." if len(known) else "which is a guess."
        draft.assume(remark, "network", default_length_km=length)
        draft.lack(
            f"The lengths of {counted(len(unmeasured), 'line')}. Give a table with the columns name and "
            "length (km).",
            "tables",
            branches="branches.csv",
        )
    has_columns = table.given("upgrade_step_mw", "upgrade_max_steps", "upgrade_min_steps")
    cannot_be_priced = np.where(table.is_line, table.raw("type") != "", has_columns) & (km == 0)
    for component, _, names in table.by_component(
        cannot_be_priced & ~branches.extendable & ~table.given("upgrade_cost")
    ):
        draft.add_branches(
            "These can be given no length, so they are not upgraded. Give them an upgrade_cost instead.",
            name=names.tolist(),
            component=component,
            upgrade_min_steps=0,
            upgrade_max_steps=0,
        )


def _usual_length(n: pypsa.Network, lines: pd.DataFrame) -> float:
    """Readers give 1 kV to buses whose voltage is unknown, and then ohms say nothing."""
    ohms = lines["x"][(lines["bus0"].map(network.static(n, "Bus")["v_nom"]) != 1) & (lines["x"] > 0)]
    return _rounded(np.clip(ohms.median() / _OHM_PER_KM, 0.1, 500)) if len(ohms) else _KM_WITHOUT_VOLTAGES


def _step_unrated(draft: Draft, branches: Branches) -> None:
    table = branches.table
    empty = table.is_line & (branches.s_nom == 0) & ~branches.extendable & ~table.given("upgrade_step_mw")
    if empty.any():
        rated = branches.s_nom[(branches.s_nom > 0) & ~branches.unlimited]
        draft.add_branches(
            "These lines have a rating of 0, so their step is in MW.",
            name=table.names[empty].tolist(),
            component="Line",
            upgrade_step_mw=_rounded(STEP_PU * np.median(rated)) if len(rated) else 100,
        )


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def basis_warning(n: pypsa.Network, settings: Settings) -> str | None:
    """What to tell someone who solves `n` without a study, if prices and weights cover different spans."""
    table, defaults = BranchTable(n), Settings()
    is_rated = np.isfinite(table.number("s_nom")) & (table.is_line | settings.transformer_candidates)
    upgrades = (
        is_rated
        & ~table.flag("s_nom_extendable")
        & (table.number("upgrade_max_steps", settings.upgrade_max_steps) > 0)
    )
    tcscs = is_rated & table.flag("tcsc_allowed", settings.tcsc_allowed) & ~table.flag("tcsc_installed")
    tcscs &= settings.formulation != "tnep"
    by_default = (
        settings.upgrade_cost_per_mw is None
        and settings.upgrade_cost_per_mw_km == defaults.upgrade_cost_per_mw_km
        and (upgrades & ~table.given("upgrade_cost")).any()
    ) or (
        settings.tcsc_cost_per_mva == defaults.tcsc_cost_per_mva and (tcscs & ~table.given("tcsc_cost")).any()
    )
    hours = f"{span(n):,.6g} hour{'s' * (span(n) != 1)}"
    remedy = "For yearly weights and annualised prices, start from: tnep-pp init NETWORK -o study.toml"
    if by_default:
        return (
            "Prices and weights are on different bases: the default prices are the paper's, paid once, but "
            f"the snapshots weigh {hours} of operation. {remedy}"
        )
    if (upgrades.any() or tcscs.any() or table.given("build_cost").any()) and not is_year(span(n)):
        return (
            f"The snapshots weigh {hours}, not a year. Unless your investment prices are for that span too, "
            f"prices and weights are on different bases. {remedy}"
        )
    return None
