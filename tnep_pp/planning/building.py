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
from tnep_pp.extension import checked_candidates, extend, ledger
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.quadratic import Tangents, linearise_costs
from tnep_pp.formulations.risk import add_costless_risk, restate_risk
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network import metrics, support
from tnep_pp.network.topology import electric_buses, stranded
from tnep_pp.planning.matrix import ModelMatrix
from tnep_pp.planning.twins import Twins
from tnep_pp.settings import Settings
from tnep_pp.solve.search import Solution

Hook = Callable[[pypsa.Network, pd.Index], None]


@dataclass(frozen=True)
class Built:
    grid: Grid
    matrix: ModelMatrix
    tangents: Tangents
    #: Labels and prices of the objective before the user's hook.
    own_objective: tuple[np.ndarray, np.ndarray]
    seconds: float


def build(
    n: pypsa.Network,
    snapshots: pd.Index,
    settings: Settings,
    hook: Hook | None = None,
    options: dict[str, Any] | None = None,
    finer: tuple[Built, np.ndarray] | None = None,
) -> Built:
    """`finer` is an earlier model of the same problem, and a solution around which to add tangents."""
    started, options = time.monotonic(), options or {}
    ledger.erase(n)
    if finer is None:
        # Before PyPSA builds, because its own errors on the same faults name no component.
        support.check_period_option(n, options.get("multi_investment_periods", False))
        candidates = checked_candidates(n, snapshots, settings, options.get("transmission_losses", 0))
        points = None
    else:
        candidates, points = finer[0].grid.candidates, finer[0].tangents.finer(finer[1])
    _create_model(n, candidates, options)
    grid = extend(n, settings, law_is_missing=True, candidates=candidates)
    tangents = linearise_costs(grid, points)
    restate_risk(grid, keep_variables=hook is not None)
    labels, prices = n.model.objective.linear_terms()
    own_objective = labels.copy(), prices.copy()
    twins = Twins(grid, watch=hook is not None)
    if hook is not None:
        hook(n, snapshots)
        support.check_model(n)
    matrix = ModelMatrix(n.model, grid.signs, _renewable_output(n))
    matrix.roles.twins.extend(twins.columns(matrix))
    matrix.forget_marks()
    return Built(grid, matrix, tangents, own_objective, time.monotonic() - started)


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
    with _quietly():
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
    priced = buses.isin(branches.buses.index[electric_buses(branches)])
    priced &= candidates.settings.imbalance_cost is not None
    unmet = (alone & (p_set != 0))[:, n.snapshots.get_indexer(branches.snapshots)].any(axis=(0, 1)) & ~priced
    if unmet.any():
        raise InputError(f"Bus {name_some(buses[unmet].unique())} has a load, but no branch or generator")
    return network.as_frame(n, "Load", np.where(alone, 0.0, p_set))


def store(n: pypsa.Network, built: Built, solution: Solution, optimal: bool) -> None:
    # A hook may give a component's variable an axis of its own, which PyPSA cannot store.
    foreign = [
        name for name, v in n.model.variables.items() if set(v.dims) - {"scenario", "snapshot", "name"}
    ]
    with _quietly():
        built.matrix.assign(solution.x, solution.duals, optimal)
        with internals.hiding_variables(n, foreign):
            n.optimize.assign_solution()
        if solution.duals is None:
            network.write_series(n, "Bus", "marginal_price", built.grid.snapshots, np.full(1, np.nan))
        n.optimize.assign_duals()
        # The extension adds the losses to the lines' ends itself.
        with internals.hiding_variables(n, ["Line-loss"]):
            internals.post_process_without_angles(n)


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back PyPSA's and linopy's notes on steps that the planner does its own way."""
    with log_level("pypsa", logging.ERROR), log_level("linopy", logging.ERROR), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*v_ang_min.*")
        warnings.filterwarnings("ignore", module="pypsa.optimization")
        yield
