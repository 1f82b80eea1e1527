"""Whether the results in a network are still a plan's.

PyPSA's own solves and power flows replace flows and dispatch, but leave the extension's results as they were.
"""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from converters.pypsa import internals
from tnep_pp import network
from tnep_pp.devices import DEVICES
from tnep_pp.errors import InputError
from tnep_pp.extension import ledger
from tnep_pp.network.branches import BranchTable
from tnep_pp.network.entries import is_overwritten
from tnep_pp.plan.plan import Plan
from tnep_pp.verification.costs import operating_cost
from tnep_pp.verification.physics import POWER_TOLERANCE_MW

logger = logging.getLogger(__name__)

TITLES = {"build": "new circuit", "upgrade": "upgrade", **{device.kind: device.title for device in DEVICES}}
KINDS = tuple(TITLES)
#: Wide enough for a file in single precision.
_SHARE = 1e-6
#: Radians. The physics check holds angles a hundred times closer.
_ANGLE = 2e-4


def without_stale_plan(n: pypsa.Network) -> pypsa.Network:
    """`n`, or a copy without what is left of a plan whose results were replaced."""
    if not isinstance(n, pypsa.Network) or not is_overwritten(n):
        return n
    logger.warning(
        "The network was last solved without its plan, so the plan's columns are ignored. "
        "tnep_pp.apply_plan gives a network in which the plan stands"
    )
    n = internals.copy_network(n)
    _erase_own_results(n)
    return n


def _erase_own_results(n: pypsa.Network) -> None:
    ledger.erase(n)
    vars(n).pop(ledger.PLAN_ATTRIBUTE, None)
    n.c["Process"].static.drop(columns=ledger.MARK, errors="ignore", inplace=True)
    series = {"flow", *(name for device in DEVICES for name in (device.setpoint, *device.solved_series))}
    for component in network.BRANCH_COMPONENTS:
        c = n.c[component]
        own = [name for name in c.static if re.fullmatch(rf"({'|'.join(KINDS)})(_-?\d+)?_opt", str(name))]
        c.static.drop(columns=own, inplace=True)
        for name in series:
            c.dynamic.pop(name, None)
    for name in ("unserved", "overserved"):
        n.c["Bus"].dynamic.pop(name, None)


def erase_results(n: pypsa.Network) -> None:
    """Leave a network unsolved, with each capacity as its own optimum."""
    _erase_own_results(n)
    for c in n.components.values():
        outputs = c.defaults.index[c.defaults["status"] == "Output"]
        for name, frame in list(c.dynamic.items()):
            if name in outputs or name == "loss" or name.startswith("mu_"):
                c.dynamic[name] = frame.iloc[:, :0]
    for component, rating in network.RATINGS.items():
        n.c[component].static[f"{rating}_opt"] = n.c[component].static[rating]
    n.c["GlobalConstraint"].static["mu"] = 0.0
    internals.set_objective(n, None)  # type: ignore[arg-type]


def solved_snapshots(n: pypsa.Network, plan: Plan | None) -> pd.Index:
    """Those that hold results: with a plan, the ones that weigh as much as its own, if there are such."""
    every = n.snapshots

    def any_of(*series: tuple[str, str]) -> np.ndarray:
        return np.any([(np.abs(network.series(n, *s, every)) > 0).any(axis=(0, 2)) for s in series], axis=0)

    # A solve over some snapshots leaves the others blank: they have load, and nothing meets it.
    supplied = any_of(*((c, "p") for c in ("Generator", "StorageUnit", "Store")), ("Bus", "unserved"))
    solved = every[supplied | ~any_of(("Load", "p_set"))]
    if plan is None:
        return solved if len(solved) else every
    return next((found for found in (every, solved, every[supplied]) if covers(n, found, plan)), solved)


def covers(n: pypsa.Network, snapshots: pd.Index, plan: Plan) -> bool:
    return bool(np.isclose(network.weights(n, snapshots).sum(), plan.hours))


def require_results(n: pypsa.Network, plan: Plan | None, snapshots: pd.Index | None = None) -> None:
    """Raise unless the network is solved, and solved for this plan if there is one."""
    if not n.is_solved:
        raise InputError("The network holds no results. Pass the one that tnep_pp.optimize solved")
    if plan is None:
        return
    plan.require_components(n)
    if snapshots is None or not covers(n, snapshots, plan):
        snapshots = solved_snapshots(n, plan)
    for differences in (_other_investments(n, plan), _other_operation(n, plan, snapshots)):
        for difference in differences:
            raise InputError(
                f"The network's results are not this plan's: {difference}. "
                "It was solved again or changed since, or is another one. Use the network as it was planned"
            )


def _named(table: BranchTable, where: np.ndarray) -> Iterator[str]:
    return (f"{component} {names[0]}" for component, _, names in table.by_component(where))


def _other_investments(n: pypsa.Network, plan: Plan) -> Iterator[str]:
    table = BranchTable(n)
    for kind, title in TITLES.items():
        stored = table.number(f"{kind}_opt", 0).round() * ~table.flag(f"{kind}_installed")
        for branch in _named(table, stored != planned(table, plan, kind, "units")):
            yield f"the {title} on {branch} differs"
    added = planned(table, plan, "upgrade", "added_mw")
    is_raised = np.isclose(table.number("s_nom_opt"), table.number("s_nom") + added, rtol=_SHARE)
    for branch in _named(table, (added > 0) & ~is_raised):
        yield f"s_nom_opt of {branch} is not its s_nom with the upgrade"
    for component, rows in plan.capacities.groupby("component"):
        rating, assets = network.RATINGS[str(component)], network.static(n, str(component)).loc[rows["name"]]
        is_same = np.isclose(assets[f"{rating}_opt"], rows["capacity"], rtol=_SHARE)
        for name in assets.index[~is_same]:
            yield f"{rating}_opt of {component} {name} differs"
        # What was added is told by the capacity that stood, which `fix_optimal_capacities` replaces.
        for name in assets.index[~assets[f"{rating}_extendable"].to_numpy(bool) & (rows["cost"] != 0).values]:
            yield f"{component} {name}, which the plan sizes, is no longer extendable"


def _other_operation(n: pypsa.Network, plan: Plan, snapshots: pd.Index) -> Iterator[str]:
    table = BranchTable(n)
    flow = table.flow(snapshots)
    unbuilt = table.given("build_cost") & (table.number("build_opt", 0) == 0)
    for branch in _named(table, unbuilt & (np.abs(flow) > 100 * POWER_TOLERANCE_MW).any(axis=(0, 1))):
        yield f"{branch} carries power, but is not built"
    for branch in _named(table, _ignores_devices(table, snapshots, flow)):
        yield f"the flow on {branch} does not follow its device's set-point"
    if covers(n, snapshots, plan) and "generation" in plan.costs:
        costs = network.scenario_weights(n)[:, None] * operating_cost(n, snapshots)
        found, said = costs.sum(), plan.costs["generation"]
        if not math.isclose(found, said, abs_tol=_SHARE * max(np.abs(costs).sum(), 1.0)):
            yield f"its dispatch costs {found:,.2f}, and the plan's {said:,.2f}"


def _ignores_devices(table: BranchTable, snapshots: pd.Index, flow: np.ndarray) -> np.ndarray:
    """The branches with a device at work whose angle is the one that they would have without it."""
    angles, buses = network.series(table.n, "Bus", "v_ang", snapshots), network.static(table.n, "Bus").index
    start, end = (angles[..., buses.get_indexer(table.raw(bus))] for bus in ("bus0", "bus1"))
    with np.errstate(invalid="ignore"):
        plain, effect = table.number("x_pu_eff") * flow, np.zeros_like(flow)
        for device in DEVICES:
            setpoint = table.series(device.setpoint, snapshots)
            effect += plain * setpoint if device.acts_on == "reactance" else np.radians(setpoint)
        left = start - end - plain - np.radians(table.series("phase_shift", snapshots))
        return ((np.abs(effect) > _ANGLE) & (np.abs(left) < np.abs(effect) / 100)).any(axis=(0, 1))


def positions(table: BranchTable, rows: pd.DataFrame) -> np.ndarray:
    """The branch of each row, by its component and name; -1 if it is none."""
    position = {key: i for i, key in enumerate(zip(table.component, table.names, strict=True))}
    return np.array([position.get(key, -1) for key in zip(rows["component"], rows["name"], strict=True)], int)


def planned(table: BranchTable, plan: Plan, kind: str, column: str, by: float = np.inf) -> np.ndarray:
    """A column of the plan's investments, summed for each branch, up to and with a period."""
    rows = plan.investments[plan.investments["kind"] == kind]
    rows = rows[~(rows["period"].to_numpy(float, na_value=np.nan) > by)]
    at = positions(table, rows)
    for row in rows[at < 0].itertuples():
        raise InputError(f"The plan invests in {row.component} {row.name!r}, which can carry nothing here")
    return 1.0 * np.bincount(at, rows[column].to_numpy(float), len(table))
