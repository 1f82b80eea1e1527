"""Complete what PyPSA wrote after a solve: set-points, voltage angles, ratings and statistics."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pypsa
from scipy.sparse.linalg import splu

from tnep_pp import network
from tnep_pp.devices import read_candidates
from tnep_pp.errors import SolveError
from tnep_pp.extension import ledger
from tnep_pp.extension.hook import settings_of
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network.topology import free_buses, incidence_matrix
from tnep_pp.verification import Check, check_physics


def finalize(n: pypsa.Network, snapshots: Sequence | None = None) -> Check:
    """Complete and check the results of `n.optimize(extra_functionality=facts_extension)`.

    `snapshots` defaults to those of the last solve. After a rolling horizon, pass all that it covered.
    """
    settings = settings_of(n)
    m = n.model
    if m.status != "ok" or m.objective.value is None or not np.isfinite(m.objective.value):
        raise SolveError(f"The last solve left no solution: {m.termination_condition or 'not solved'}")
    solved = network.select(n, m.parameters["snapshots"].to_index() if snapshots is None else snapshots)
    with network.restored_on_failure(n):
        return complete(n, solved, read_candidates(n, solved, settings))


def complete(n: pypsa.Network, snapshots: pd.Index, candidates: Candidates) -> Check:
    branches, table = candidates.branches, candidates.branches.table
    units = {offer.kind: np.round(table.number(f"{offer.kind}_opt", 0)) + 0.0 for offer in candidates.offers}
    for kind, built in units.items():
        table.write_static(f"{kind}_opt", built)
    exists = ~candidates.is_new | (units["build"] == 1)
    s_nom = np.where(branches.extendable, table.number("s_nom_opt"), branches.s_nom)
    s_nom = np.where(exists, s_nom + units["upgrade"] * candidates.step_mw, 0.0)
    for c, at, names in table.by_component():
        network.write_static(n, c, "s_nom_opt", names, s_nom[at])

    flow = table.series("p0", snapshots)
    across = branches.x * flow
    shift = branches.fixed_shift + branches.shift_is_optimised * np.radians(
        table.series("phase_shift_opt", snapshots)
    )
    for sites in candidates.devices:
        # This only trims rounding noise: the check recomputes flows from the trimmed set-points.
        built = units[sites.device.kind]
        setpoint = np.clip(
            sites.device.read_setpoints(table, snapshots), sites.lowest * built, sites.highest * built
        )
        table.write_series(sites.device.setpoint, snapshots, setpoint + 0.0)
        if sites.device.acts_on == "reactance":
            across = across * (1 + setpoint)
        else:
            shift = shift + np.radians(setpoint)
    _write_buses(n, snapshots, candidates, exists, flow, across + shift)
    check = check_physics(n, snapshots, candidates)
    ledger.record(n, ledger.investments(candidates))
    return check


def _write_buses(
    n: pypsa.Network,
    snapshots: pd.Index,
    candidates: Candidates,
    exists: np.ndarray,
    flow: np.ndarray,
    difference: np.ndarray,
) -> None:
    """Net injections, and the angles that add up each branch's difference from the slack bus."""
    branches = candidates.branches
    size = len(branches.buses)
    incidence = incidence_matrix(branches, exists)
    laplacian = (incidence.T @ incidence).tocsc()
    slack_first = np.argsort((network.static(n, "Bus")["control"] != "Slack").to_numpy(bool), kind="stable")
    free = free_buses(incidence, slack_first)

    shape = flow.shape[:2]
    flow, difference = (a[..., exists].reshape(np.prod(shape), exists.sum()) for a in (flow, difference))
    angles = np.zeros((len(flow), size))
    if free.size:
        angles[:, free] = splu(laplacian[free][:, free].tocsc()).solve((difference @ incidence)[:, free].T).T
    network.write_series(n, "Bus", "v_ang", snapshots, angles.reshape(*shape, size))
    network.write_series(n, "Bus", "p", snapshots, (flow @ incidence).reshape(*shape, size))
