"""`apply_plan`: a copy of a network in which a plan stands."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd
import pypsa

from converters.pypsa.internals import copy_network
from tnep_pp import network
from tnep_pp.devices import COLUMNS, DEVICES, Device
from tnep_pp.errors import InputError
from tnep_pp.investments.candidates import schedule_columns
from tnep_pp.network.branches import Branches, BranchTable, read_branches
from tnep_pp.plan.fixing import fix_capacities, keep_loss_curves, unpin_upgrades
from tnep_pp.plan.plan import Plan
from tnep_pp.plan.results import KINDS, erase_results, is_overwritten, planned, positions

#: The key of `n.meta` that lists the plans applied. A raised rating does not show that it was raised.
_APPLIED = "tnep_pp_applied"


def apply_plan(
    n: pypsa.Network, plan: Plan | str | os.PathLike[str], *, keep_offers: bool = False
) -> pypsa.Network:
    """Return an unsolved copy of `n` in which the plan stands and is paid for. `n` is not changed.

    Ratings are raised, built circuits are ordinary branches, devices are installed, and what PyPSA sized is
    fixed. What the branch columns offered beyond that is withdrawn, and unbuilt circuits are removed, unless
    `keep_offers` leaves them for the next plan. `plan` is a `Plan`, or its file or folder.
    """
    if not isinstance(n, pypsa.Network):
        raise InputError(f"n must be a pypsa.Network (see tnep_pp.read_network), not {type(n).__name__}")
    if isinstance(plan, str | os.PathLike):
        plan = Plan.load(os.fspath(plan))
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a tnep_pp.Plan or the path of one, not {type(plan).__name__}")
    plan.require_components(n)
    n = copy_network(n)
    _note_applied(n, plan)
    _free_sized_branches(n, plan)
    unpin_upgrades(n, plan.investments)
    branches = read_branches(n, n.snapshots, plan.settings)
    table = branches.table
    _require_fit(branches, plan)
    if plan.model_options.get("transmission_losses"):
        keep_loss_curves(n, plan.settings)

    _close_offers(table, plan, keep_offers)
    in_period = branches.in_period & _build_circuits(branches, plan)
    for device in DEVICES:
        _install(branches, plan, device, in_period)
    _raise_ratings(branches, plan, in_period)
    for component, rows in plan.capacities.groupby("component"):
        if component != "Transformer":
            fix_capacities(n, str(component), rows)
    for component in network.BRANCH_COMPONENTS:
        if not keep_offers:
            _remove_candidates(n, component)
        static = n.c[component].static
        static.drop(columns=[c for c in COLUMNS if c in static and static[c].isna().all()], inplace=True)
    erase_results(n)
    n.calculate_dependent_values()
    return n


def _note_applied(n: pypsa.Network, plan: Plan) -> None:
    if plan.investments.empty:
        return
    applied, this = n.meta.get(_APPLIED, []), f"cost {plan.objective:.17g} in {plan.run.seconds:.17g} s"
    if this in applied:
        raise InputError("This plan already stands in the network. Apply it to the one that was planned")
    n.meta = {**n.meta, _APPLIED: [*applied, this]}


def _free_sized_branches(n: pypsa.Network, plan: Plan) -> None:
    """Undo `fix_optimal_capacities`, which moves the base of a transformer's impedance with its rating."""
    for component in network.BRANCH_COMPONENTS:
        names = plan.capacities.loc[plan.capacities["component"] == component, "name"]
        fixed = network.static(n, component).loc[names].query("not s_nom_extendable")
        network.write_static(n, component, "s_nom_extendable", fixed.index, True)
        if component == "Transformer":
            base = (fixed["x"] * fixed["tap_ratio"] / fixed["x_pu_eff"]).where(lambda mva: mva < np.inf)
            network.write_static(n, component, "s_nom", fixed.index, base.fillna(fixed["s_nom"]))


def _by_period(branches: Branches, plan: Plan, kind: str, column: str = "units") -> np.ndarray:
    """What stands by period and branch. In a network without periods, all does."""
    years = list(branches.periods.years) or [np.inf]
    return np.array([planned(branches.table, plan, kind, column, year) for year in years])


def _require_fit(branches: Branches, plan: Plan) -> None:
    table, rows = branches.table, plan.investments
    gets = {kind: planned(table, plan, kind, "units") > 0 for kind in KINDS}
    at = positions(table, rows)
    ends = branches.buses.index.to_numpy(object)[[branches.bus0[at], branches.bus1[at]]].T
    elsewhere = [{*here} != {*there} for here, there in zip(ends, rows[["bus0", "bus1"]].values, strict=True)]
    table.refuse(np.isin(range(len(table)), at[elsewhere]), "it joins other buses than in the plan")

    is_new = table.given("build_cost")
    table.refuse(gets["build"] & ~is_new, "the plan builds it, but it is no candidate in this network")
    table.refuse(
        np.any([*gets.values()], axis=0) & is_new & ~gets["build"],
        "the plan invests in it, but it is a candidate that the plan does not build",
    )
    table.refuse(
        gets["upgrade"] & (branches.extendable | branches.unlimited),
        "the plan upgrades it, but it is extendable or has no rating in this network",
    )
    solved = (table.number("upgrade_opt", 0) > 0) & (table.number("s_nom_opt") == branches.s_nom)
    table.refuse(
        gets["upgrade"] & solved & (not is_overwritten(table.n)),
        "its s_nom holds the upgrade already, so the plan would add it twice",
    )
    for device in DEVICES:
        table.refuse(
            gets[device.kind] & table.flag(f"{device.kind}_installed"),
            f"the plan installs a {device.title} there, but it has one already",
        )


def _write(table: BranchTable, column: str, values: np.ndarray, where: np.ndarray | bool = True) -> None:
    """All active branches are written, so that a column of words becomes one of numbers."""
    values = np.where(where, values, table.number(column))
    for component, at, names in table.by_component():
        network.write_static(table.n, component, column, names, values[at])


def _close_offers(table: BranchTable, plan: Plan, keep_offers: bool) -> None:
    """Bans, prices and step sizes stay, since they hold for whatever the next settings offer."""
    blank = np.full(len(table), np.nan)
    for kind in KINDS:
        units = planned(table, plan, kind, "units")
        least, most = (
            ("upgrade_min_steps", "upgrade_max_steps")
            if kind == "upgrade"
            else (f"{kind}_forced", f"{kind}_allowed")
        )
        lacking = table.number(least, 0) - units - table.number(f"{kind}_installed", 0)
        if keep_offers:
            _write(table, least, np.where(lacking > 0, lacking, np.nan))
            left = np.maximum(table.number(most) - units, 0) if kind == "upgrade" else blank
            _write(table, most, left, units > 0)
        else:
            table.warn(lacking > 0, f"{least} asks for more than the plan builds, and is dropped")
            _write(table, least, blank)
            _write(table, most, blank, (table.number(most) > 0) | (units > 0))
        for component in network.BRANCH_COMPONENTS:
            static = table.n.c[component].static
            static.drop(columns=list(schedule_columns(static, kind).values()), inplace=True)


def _build_circuits(branches: Branches, plan: Plan) -> np.ndarray:
    """Returns, by period and branch, whether it no longer waits to be built."""
    table, rows = branches.table, plan.investments[plan.investments["kind"] == "build"]
    built = planned(table, plan, "build", "units") > 0
    _write(table, "build_cost", np.full(len(table), np.nan), built)
    stands = ~built | (_by_period(branches, plan, "build") > 0)
    late = rows[(branches.in_period & ~stands).any(axis=0)[positions(table, rows)]]
    for component, circuits in late.groupby("component"):
        now, years = table.tables[str(component)].loc[circuits["name"]], circuits["period"].to_numpy(int)
        lifetime = now["build_year"] + now["lifetime"] - years
        network.write_static(table.n, str(component), "lifetime", now.index, lifetime)
        network.write_static(table.n, str(component), "build_year", now.index, years)
    return stands


def _install(branches: Branches, plan: Plan, device: Device, in_period: np.ndarray) -> None:
    table, kind = branches.table, device.kind
    new = planned(table, plan, kind, "units") > 0
    late = new & (in_period & (_by_period(branches, plan, kind) == 0)).any(axis=0)
    for column in device.range_columns:
        own = table.number(column, getattr(plan.settings, column))
        _write(table, column, own, new | table.flag(f"{kind}_installed"))
    ones = np.ones(len(table))
    _write(table, f"{kind}_installed", ones, new & ~late)
    # An installed device stands in every period. One that comes later is scheduled instead, for free.
    _write(table, f"{kind}_allowed", ones, late)
    _write(table, f"{kind}_cost", 0 * ones, late)
    periods = planned(table, plan, kind, "period") if late.any() else ones
    for year in np.unique(periods[late]):
        _write(table, f"{kind}_from_{year:.0f}", ones, late & (periods == year))


def _raise_ratings(branches: Branches, plan: Plan, in_period: np.ndarray) -> None:
    """`s_nom` becomes the last rating. Before that is reached, `s_max_pu` holds a branch to its own."""
    table, n = branches.table, branches.table.n
    sized = plan.capacities[plan.capacities["component"] == "Transformer"]
    at, before = positions(table, sized), branches.s_nom.copy()
    before[at[at >= 0]] = sized["capacity"].to_numpy(float)[at >= 0]
    last = before + planned(table, plan, "upgrade", "added_mw")
    # A transformer with no rating would have no impedance, and leave the voltage law.
    last = np.where((last > 0) | table.is_line, last, branches.s_nom)
    rating = before + _by_period(branches, plan, "upgrade", "added_mw")
    share = np.divide(rating, last, out=np.ones(rating.shape), where=in_period & (rating < last))
    for component, where, names in table.by_component((share < 1).any(axis=0)):
        limits = network.as_frame(n, component, network.series(n, component, "s_max_pu", n.snapshots))
        chosen = limits.columns.get_level_values(-1).isin(names)
        factors = np.tile(share[branches.periods.of_snapshot][:, where], len(network.scenario_weights(n)))
        varying = limits.columns.isin(n.c[component].dynamic["s_max_pu"].columns)
        limits.loc[:, chosen] *= factors
        n.c[component].dynamic["s_max_pu"] = limits.loc[:, chosen | varying]
    for component, where, names in table.by_component(last != branches.s_nom):
        if component == "Transformer":
            _rebase(n, names, last[where])
        network.write_static(n, component, "s_nom", names, last[where])
    for column, value in (("s_nom_extendable", False), ("s_nom_set", np.nan)):
        network.write_static(n, "Transformer", column, pd.Index(sized["name"]), value)


def _rebase(n: pypsa.Network, names: pd.Index, s_nom: np.ndarray) -> None:
    """Keep these transformers' impedance, which is per unit of their rating. A type would reset both."""
    now = network.static(n, "Transformer").loc[names]
    ratio = (s_nom / now["s_nom"]).where(now["s_nom"] > 0, 1.0)
    columns = {"x": now["x"] * ratio, "r": now["r"] * ratio, "g": now["g"] / ratio, "b": now["b"] / ratio}
    is_several = (now["type"] != "") & (now["num_parallel"] != 1)
    if is_several.any():
        # An outage takes one of them, and `num_parallel` counts only with a type.
        stated = now.get("circuits", pd.Series(1.0, names)).fillna(1.0)
        columns["circuits"] = stated.mask(is_several & (stated == 1), now["num_parallel"])
        columns["num_parallel"] = now["num_parallel"].mask(is_several, 1.0)
    for column, values in columns.items():
        network.write_static(n, "Transformer", column, names, values)
    static = n.c["Transformer"].static
    static.loc[static.index.get_level_values(-1).isin(names), "type"] = ""


def _remove_candidates(n: pypsa.Network, component: str) -> None:
    # Not `n.remove`, which fails on a network with scenarios in PyPSA 1.2.
    c = n.c[component]
    if "build_cost" in c.static:
        gone = c.static.index[pd.to_numeric(c.static["build_cost"], errors="coerce").notna()]
        c.static = c.static[~c.static.index.isin(gone)].copy()
        for name, frame in list(c.dynamic.items()):
            c.dynamic[name] = frame.loc[:, ~frame.columns.isin(gone)] if frame.shape[1] else frame
