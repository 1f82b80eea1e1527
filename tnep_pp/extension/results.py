"""Complete what PyPSA wrote after a solve: set-points, voltage angles, ratings and statistics."""

from __future__ import annotations

from collections.abc import Sequence

import linopy
import numpy as np
import pandas as pd
import pypsa
from scipy.sparse.linalg import splu

from tnep_pp import network
from tnep_pp.devices import read_candidates
from tnep_pp.errors import SolveError
from tnep_pp.extension import ledger
from tnep_pp.extension.model import losses_of, settings_of
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network.topology import free_buses, incidence_matrix
from tnep_pp.security.check import require_secure
from tnep_pp.verification import Check, burnt_mw, check_physics


def finalize(n: pypsa.Network, snapshots: Sequence | None = None) -> Check:
    """Complete and check the results of `facts_extension` once more, and raise unless they hold.

    `snapshots` defaults to those of the last solve. After a rolling horizon, it may be all that it covered.
    """
    settings = settings_of(n)
    m = n.model
    if not has_solution(m):
        raise SolveError(f"The last solve left no solution: {m.termination_condition or 'not solved'}")
    solved = network.model_snapshots(n) if snapshots is None else network.select(n, snapshots)
    with network.restored_on_failure(n):
        candidates = read_candidates(n, solved, settings, losses_of(n))
        check = complete(n, solved, candidates)
        if settings.contingencies:
            require_secure(solved, candidates)
        return check


def has_solution(m: linopy.Model) -> bool:
    """linopy says "ok" after a time limit even where the solver has found none."""
    return m.status == "ok" and m.objective.value is not None and bool(np.isfinite(m.objective.value))


def complete(n: pypsa.Network, snapshots: pd.Index, candidates: Candidates) -> Check:
    branches, table = candidates.branches, candidates.branches.table
    _write_investments(n, candidates)
    _write_flows(n, candidates)
    flow = table.flow(snapshots)
    across = branches.x * flow
    shift = branches.fixed_shift + branches.shift_is_optimised * np.radians(
        table.series("phase_shift_opt", snapshots)
    )
    for sites in candidates.devices:
        # This only trims rounding noise: the check recomputes flows from the trimmed set-points.
        built = candidates.standing(sites.device.kind)
        setpoint = np.clip(
            sites.device.read_setpoints(table, snapshots), sites.lowest * built, sites.highest * built
        )
        table.write_series(sites.device.setpoint, snapshots, setpoint + 0.0)
        if sites.device.acts_on == "reactance":
            across = across * (1 + setpoint)
        else:
            shift = shift + np.radians(setpoint)
    _write_buses(n, snapshots, candidates, flow, across + shift)
    check = check_physics(n, snapshots, candidates)
    ledger.record(n, ledger.investments(candidates))
    burnt = (network.weights(n, snapshots) * burnt_mw(candidates)).sum(axis=(0, 1))
    table.warn(
        burnt > 0,
        f"the linear loss model burns {burnt.sum():,.6g} MWh that physics would not lose, since power is in "
        "surplus there or has a negative price. The cost is too low by what that saves",
    )
    return check


def _write_investments(n: pypsa.Network, candidates: Candidates) -> None:
    """Whole units, by period too, and the ratings that they give in the end."""
    branches, table = candidates.branches, candidates.branches.table
    units = {offer.kind: np.round(table.number(f"{offer.kind}_opt", 0)) + 0.0 for offer in candidates.offers}
    for kind, built in units.items():
        table.write_static(f"{kind}_opt", built)
        for p, year in enumerate(branches.periods.years):
            column = f"{kind}_{year}_opt"
            standing = np.where(p == branches.last_period, built, np.round(table.number(column, 0)))
            table.write_static(column, standing * branches.in_period[p] + 0.0)
    s_nom = np.where(branches.extendable, table.number("s_nom_opt"), branches.s_nom)
    exists = ~candidates.is_new | (units["build"] == 1)
    s_nom = np.where(exists, s_nom + units["upgrade"] * candidates.step_mw, 0.0)
    for c, at, names in table.by_component():
        network.write_static(n, c, "s_nom_opt", names, s_nom[at])


def _write_flows(n: pypsa.Network, candidates: Candidates) -> None:
    """As PyPSA means to: a line's ends each draw half its loss, and a branch out of service has no flow.

    Its own step leaves NaN on a part of the snapshots, and an earlier result where a variable is masked.
    """
    branches, table = candidates.branches, candidates.branches.table
    if candidates.losses is None and branches.in_period.all():
        return
    solved = network.model_snapshots(n)
    rows = solved.get_indexer(branches.snapshots)
    flow, loss = table.flow(branches.snapshots), table.series("loss", branches.snapshots)
    if candidates.losses is not None:
        earlier = (rows < 0)[:, None] & table.is_line
        flow = np.where(earlier, table.series("flow", branches.snapshots), flow)
    for c, at, names in table.by_component():
        for attribute, values in (("s", flow), ("loss", loss)):
            if f"{c}-{attribute}" in n.model.variables:
                found = (
                    n.model[f"{c}-{attribute}"].solution.sel(name=names).transpose(..., "snapshot", "name")
                )
                found = np.nan_to_num(found.to_numpy()).reshape(-1, len(solved), len(at))
                values[:, np.flatnonzero(rows >= 0)[:, None], at] = found[:, rows[rows >= 0]]
    drawn = table.is_line * loss / 2
    table.write_series("p0", branches.snapshots, drawn + flow)
    table.write_series("p1", branches.snapshots, drawn - flow)
    if candidates.losses is not None:
        table.write_series("loss", branches.snapshots, loss)


def _write_buses(
    n: pypsa.Network, snapshots: pd.Index, candidates: Candidates, flow: np.ndarray, difference: np.ndarray
) -> None:
    """Net injections, and the angles that add up each branch's difference from the slack bus."""
    branches, stands = candidates.branches, candidates.exists()[0]
    slack_first = np.argsort((network.static(n, "Bus")["control"] != "Slack").to_numpy(bool), kind="stable")
    loss = branches.table.series("loss", snapshots)
    angles, power = np.zeros((2, *flow.shape[:2], len(branches.buses)))
    for period in range(branches.periods.count):
        now = np.flatnonzero(branches.periods.of_snapshot == period)
        exists = stands[now[0]]
        incidence = incidence_matrix(branches, exists)
        free = free_buses(incidence, slack_first)
        laplacian = (incidence.T @ incidence).tocsc()[free][:, free].tocsc()
        factors = splu(laplacian) if free.size else None
        for s in range(len(flow)):
            power[s, now] = flow[s, now][:, exists] @ incidence + loss[s, now][:, exists] @ abs(incidence) / 2
            if factors is not None:
                pull = (difference[s, now][:, exists] @ incidence)[:, free]
                angles[s, now[:, None], free] = factors.solve(pull.T).T
    network.write_series(n, "Bus", "v_ang", snapshots, angles)
    network.write_series(n, "Bus", "p", snapshots, power)
