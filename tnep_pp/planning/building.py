"""Build PyPSA's model with the extension and a user's hook, and put a solution back in the network."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.logs import log_level
from converters.pypsa import internals
from tnep_pp import network
from tnep_pp.devices import read_candidates
from tnep_pp.errors import InputError, name_some
from tnep_pp.extension import extend, ledger
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.quadratic import linearise_costs
from tnep_pp.network import metrics, support
from tnep_pp.planning.matrix import ModelMatrix
from tnep_pp.planning.twins import Twins
from tnep_pp.settings import Settings
from tnep_pp.solve.search import Solution

Hook = Callable[[pypsa.Network, pd.Index], None]
AddRows = Callable[[Grid], None]


@dataclass(frozen=True)
class Built:
    grid: Grid
    matrix: ModelMatrix
    quadratic_error: float
    #: Labels and prices of the objective before the user's hook.
    own_objective: tuple[np.ndarray, np.ndarray]
    seconds: float


def build(
    n: pypsa.Network,
    snapshots: pd.Index,
    settings: Settings,
    hook: Hook | None = None,
    add_rows: AddRows | None = None,
    options: dict[str, Any] | None = None,
) -> Built:
    started = time.monotonic()
    ledger.erase(n)
    # Before PyPSA builds, because its own errors on the same faults name no component.
    support.check_network(n, snapshots)
    candidates = read_candidates(n, snapshots, settings)
    _create_model(n, snapshots, options or {})
    grid = extend(n, settings, law_is_missing=True, candidates=candidates)
    quadratic_error = linearise_costs(grid)
    labels, prices = n.model.objective.linear_terms()
    own_objective = labels.copy(), prices.copy()
    twins = Twins(grid, watch=hook is not None or add_rows is not None)
    if add_rows is not None:
        add_rows(grid)
    if hook is not None:
        hook(n, snapshots)
        support.check_model(n)
    matrix = ModelMatrix(n.model, grid.signs, _renewable_output(n))
    matrix.roles.twins.extend(twins.columns(matrix))
    return Built(grid, matrix, quadratic_error, own_objective, time.monotonic() - started)


def _renewable_output(n: pypsa.Network) -> np.ndarray:
    """Labels of wind and solar dispatch. Ties go to it, so that curtailment is never overstated."""
    names = network.static(n, "Generator").index[metrics.is_renewable(n)]
    return (
        n.model["Generator-p"].labels.sel(name=names).to_numpy().ravel() if len(names) else np.empty(0, int)
    )


def _create_model(n: pypsa.Network, snapshots: pd.Index, options: dict[str, Any]) -> None:
    with _quietly():
        try:
            n.consistency_check(strict=["unknown_buses"])
            with internals.without_voltage_law(n):
                n.optimize.create_model(
                    snapshots, consistency_check=False, include_objective_constant=True, **options
                )
        except ValueError as error:
            if "Empty LHS" in str(error):
                raise InputError(
                    f"Bus {name_some(_stranded(n))} has a load, but no branch or generator"
                ) from None
            # PyPSA's last step fails on a network with no costs of its own; the investments bring some.
            if "Objective function could not be created" not in str(error):
                raise InputError(f"PyPSA cannot build this network's model: {error}") from error
        n.determine_network_topology()


def _stranded(n: pypsa.Network) -> pd.Index:
    served = set()
    for component in ("Generator", "StorageUnit", "Store", "Line", "Transformer", "Link", "Process"):
        table = network.static(n, component)
        served |= set(table[table["active"].to_numpy(bool)].filter(regex=r"^bus\d*$").to_numpy().ravel())
    return pd.Index(network.static(n, "Load")["bus"]).unique().difference(list(served))


def store(n: pypsa.Network, built: Built, solution: Solution, optimal: bool) -> None:
    with _quietly():
        built.matrix.assign(solution.x, solution.duals, optimal)
        n.optimize.assign_solution()
        if solution.duals is None:
            network.write_series(n, "Bus", "marginal_price", built.grid.snapshots, np.full(1, np.nan))
        n.optimize.assign_duals()
        internals.post_process_without_angles(n)


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back PyPSA's and linopy's notes on steps that the planner does its own way."""
    with log_level("pypsa", logging.ERROR), log_level("linopy", logging.ERROR), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*v_ang_min.*")
        warnings.filterwarnings("ignore", module="pypsa.optimization")
        yield
