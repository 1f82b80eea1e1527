"""Build PyPSA's model with the extension and a user's hook, and put a solution back in the network."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.logs import log_level
from converters.pypsa import internals
from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.extension import checked_candidates, clear_results, extend, ledger
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.quadratic import Tangents, linear_terms
from tnep_pp.formulations.risk import add_costless_risk, restate_risk
from tnep_pp.formulations.terms import ABSENT
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network import metrics, support
from tnep_pp.network.topology import electric_buses, stranded
from tnep_pp.planning.model import linopy_internals
from tnep_pp.planning.model.matrix import ModelMatrix
from tnep_pp.planning.model.symmetry import Symmetry
from tnep_pp.settings import Settings

Hook = Callable[[pypsa.Network, pd.Index], None]


@dataclass(frozen=True)
class Draft:
    """An extended model, to which a user may still add."""

    grid: Grid
    tangents: Tangents
    symmetry: Symmetry
    #: Labels and costs of the objective before the user's hook, without the tangents. None if PyPSA's own
    #: model has been in a user's hands.
    own_objective: tuple[np.ndarray, np.ndarray] | None
    seconds: float = 0.0


@dataclass(frozen=True)
class Built:
    grid: Grid
    matrix: ModelMatrix
    seconds: float


def build(
    n: pypsa.Network,
    snapshots: pd.Index,
    settings: Settings,
    hook: Hook | None = None,
    options: dict[str, Any] | None = None,
) -> Built:
    return read_matrix(make_draft(n, snapshots, settings, hook, options or {}))


def make_draft(
    n: pypsa.Network, snapshots: pd.Index, settings: Settings, hook: Hook | None, options: dict[str, Any]
) -> Draft:
    started = time.monotonic()
    ledger.erase(n)
    # Before PyPSA builds, because its own errors on the same faults name no component.
    support.check_period_option(n, options.get("multi_investment_periods", False))
    candidates = checked_candidates(n, snapshots, settings, options.get("transmission_losses", 0))
    _create_model(n, candidates, options)
    grid = extend(n, settings, law_is_missing=True, candidates=candidates)
    tangents = Tangents(grid)
    tangents.linearise()
    restate_risk(grid, keep_variables=hook is not None)
    labels, costs = linear_terms(n.model.objective.expression)
    own = ~np.isin(labels, np.concatenate([[ABSENT], *(c.pieces.ravel() for c in tangents.curves)]))
    symmetry = Symmetry(grid, watch=hook is not None)
    if hook is not None:
        hook(n, snapshots)
        support.check_model(n)
    return Draft(grid, tangents, symmetry, (labels[own], costs[own]), time.monotonic() - started)


def read_matrix(draft: Draft, earlier: Built | None = None) -> Built:
    """`earlier` is of the same model with fewer tangents, and so has the same orbits."""
    started, grid = time.monotonic(), draft.grid
    matrix = ModelMatrix(grid.m, grid.signs, _renewable_output(grid.n), standing_cost(grid))
    if earlier is None:
        matrix.annotations.orbits.extend(draft.symmetry.columns(matrix))
    else:
        matrix.annotations.orbits.extend(
            matrix.columns(earlier.matrix.labels[t]) for t in earlier.matrix.annotations.orbits
        )
    matrix.forget_marks()
    return Built(grid, matrix, draft.seconds + time.monotonic() - started)


def standing_cost(grid: Grid) -> float:
    """What PyPSA's objective charges for the extendable capacity that already stands. A plan's cost does not.

    PyPSA takes it off only with `include_objective_constant`.
    """
    m, total = grid.m, 0.0
    if "objective_constant" in m.variables or len(grid.periods.years):
        return total
    expression = m.objective.expression
    for component, rating in network.RATINGS.items():
        if f"{component}-{rating}" in m.variables:
            labels = m[f"{component}-{rating}"].labels.to_pandas()
            standing = network.static(grid.n, component)[rating].reindex(labels.index).to_numpy(float)
            has_cost = expression.vars.max("_factor") if m.is_quadratic else expression.vars
            found = pd.Index(labels[labels != ABSENT]).get_indexer(has_cost.to_numpy())
            total += expression.coeffs.to_numpy()[found >= 0] @ standing[labels != ABSENT][found[found >= 0]]
    return float(total)


def _renewable_output(n: pypsa.Network) -> np.ndarray:
    """Labels of wind and solar dispatch. Ties go to it, so that curtailment is never overstated."""
    names = network.static(n, "Generator").index[metrics.is_renewable(n)]
    if names.empty:
        return np.empty(0, int)
    labels = n.model["Generator-p"].labels.sel(name=names).to_numpy().ravel()
    return labels[labels >= 0]


def _create_model(n: pypsa.Network, candidates: Candidates, options: dict[str, Any]) -> None:
    if candidates.losses is not None:
        # The extension writes the curves itself.
        options = options | {"transmission_losses": {"mode": "tangents", "segments": 1}}
    with quietly():
        try:
            n.consistency_check(strict=["unknown_buses"])
            with _what_pypsa_can_build(n, candidates), internals.without_voltage_law(n):
                n.optimize.create_model(
                    candidates.branches.snapshots,
                    consistency_check=False,
                    include_objective_constant=True,
                    **options,
                )
        except InputError:
            raise
        except (ValueError, KeyError, NotImplementedError) as error:
            # PyPSA's last step fails on a network with no costs of its own; the investments bring some.
            if "Objective function could not be created" not in str(error):
                raise InputError(f"PyPSA cannot build this network's model: {error}") from error
            add_costless_risk(n)
        n.determine_network_topology()


@contextmanager
def _what_pypsa_can_build(n: pypsa.Network, candidates: Candidates) -> Iterator[None]:
    """Hide what is inactive, on which PyPSA 1.2 fails in several ways, and load that nothing reaches."""
    with ExitStack() as stack:
        served = _without_stranded_load(n, candidates)
        if served is not None:
            stack.enter_context(
                internals.showing(n, "Load", np.ones(len(n.c["Load"].static), bool), p_set=served)
            )
        for component in network.RATINGS:
            table = network.static(n, component)
            active = candidates.branches.table.active.get(component, table["active"].to_numpy(bool))
            if not active.all():
                rows = n.c[component].static.index.get_level_values(-1).isin(table.index[active])
                stack.enter_context(internals.showing(n, component, rows))
        yield


def _without_stranded_load(n: pypsa.Network, candidates: Candidates) -> pd.DataFrame | None:
    """The loads' series with 0 where only imbalance can meet them, or None if there is no such load."""
    alone = stranded(n, n.snapshots)
    if not alone.any():
        return None
    branches, p_set = candidates.branches, network.series(n, "Load", "p_set", n.snapshots)
    buses = pd.Index(network.static(n, "Load")["bus"])
    has_cost = buses.isin(branches.buses.index[electric_buses(branches)])
    has_cost &= candidates.settings.imbalance_cost is not None
    unmet = (alone & (p_set != 0))[:, n.snapshots.get_indexer(branches.snapshots)].any(
        axis=(0, 1)
    ) & ~has_cost
    if unmet.any():
        raise InputError(f"Bus {name_some(buses[unmet].unique())} has a load, but no branch or generator")
    return network.as_frame(n, "Load", np.where(alone, 0.0, p_set))


def store(grid: Grid) -> None:
    """From the solved model to the network, by PyPSA's own steps."""
    n, series = grid.n, grid.n.c["Bus"].dynamic
    # A hook may give a component's variable an axis of its own, which PyPSA cannot store.
    foreign = [
        name for name, v in n.model.variables.items() if set(v.dims) - {"scenario", "snapshot", "name"}
    ]
    clear_results(grid)
    # PyPSA works out the injections of all snapshots anew, without the imbalance of those solved before.
    injections = series["p"]
    with quietly():
        with internals.hiding_variables(n, foreign):
            n.optimize.assign_solution()
        if not any(linopy_internals.has_duals(rows) for _, rows in n.model.constraints.items()):
            network.write_series(n, "Bus", "marginal_price", grid.snapshots, np.full(1, np.nan))
        n.optimize.assign_duals()
        # The extension adds the losses to the lines' ends itself.
        with internals.hiding_variables(n, ["Line-loss"]):
            internals.post_process_without_angles(n)
    series["p"] = injections


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back PyPSA's and linopy's notes on steps that the planner does its own way."""
    with log_level("pypsa", logging.ERROR), log_level("linopy", logging.ERROR), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*v_ang_min.*")
        warnings.filterwarnings("ignore", module="pypsa.optimization")
        yield
