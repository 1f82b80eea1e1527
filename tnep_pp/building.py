"""Build PyPSA's model with the extension and a user's hook, and put a solution back in the network."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import ledger, network, support
from tnep_pp.branches import read_branches
from tnep_pp.errors import InputError, name_some
from tnep_pp.extension import extend
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.quadratic import linearise_costs
from tnep_pp.settings import Settings
from tnep_pp.solve.model import ModelMatrix
from tnep_pp.solve.search import Solution

Hook = Callable[[pypsa.Network, pd.Index], None]


@dataclass(frozen=True)
class Built:
    grid: Grid
    matrix: ModelMatrix
    quadratic_error: float
    #: Labels and prices of the objective before the user's hook.
    own_objective: tuple[np.ndarray, np.ndarray]


def build(n: pypsa.Network, snapshots: pd.Index, settings: Settings, hook: Hook | None = None) -> Built:
    ledger.erase(n)
    # Before PyPSA builds, because its own errors on the same faults name no component.
    support.check_network(n, snapshots)
    read_branches(n, snapshots, settings)
    _create_model(n, snapshots)
    grid = extend(n, settings)
    quadratic_error = linearise_costs(grid)
    labels, prices = n.model.objective.linear_terms()
    own_objective = labels.copy(), prices.copy()
    if hook is not None:
        hook(n, snapshots)
        support.check_model(n)
    return Built(grid, ModelMatrix(n.model, grid.signs), quadratic_error, own_objective)


def _create_model(n: pypsa.Network, snapshots: pd.Index) -> None:
    with _quietly():
        try:
            n.consistency_check(strict=["unknown_buses"])
            n.optimize.create_model(snapshots, consistency_check=False, include_objective_constant=True)
        except ValueError as error:
            if "Empty LHS" in str(error):
                raise InputError(
                    f"Bus {name_some(_stranded(n))} has a load, but no branch or generator"
                ) from None
            # PyPSA's last step fails on a network with no costs of its own; the investments bring some.
            if "Objective function could not be created" not in str(error):
                raise InputError(f"PyPSA cannot build this network's model: {error}") from error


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
        # With no sub-network objects PyPSA skips its voltage angles, which are slow and wrong with devices.
        sub_networks = n.c["SubNetwork"]
        table = sub_networks.static
        sub_networks.static = table.drop(columns="obj", errors="ignore")
        n.optimize.post_processing()
        if not table.empty:
            sub_networks.static = table


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back PyPSA's and linopy's notes on steps that the planner does its own way."""
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*v_ang_min.*")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
