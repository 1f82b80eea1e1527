"""Every use of a private part of PyPSA, so that an upgrade can break this one file only."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pypsa

#: The private attributes of a network that are used here. A test names any that a new PyPSA lacks.
PRIVATE_PARTS = (
    "_model",
    "_objective",
    "_snapshots_data",
    "_investment_periods_data",
    "_multi_invest",
    "_linearized_uc",
    "_risk_preference",
    "_scenarios_data",
)


def has_model(n: pypsa.Network) -> bool:
    """`n.model` would log a warning."""
    return n._model is not None


def drop_model(n: pypsa.Network) -> None:
    n._model = None


def set_objective(n: pypsa.Network, value: float) -> None:
    n._objective = value


def drop_risk_preference(n: pypsa.Network) -> None:
    n._risk_preference = None


def models_periods(n: pypsa.Network) -> bool:
    """Whether the last model was built with `multi_investment_periods`."""
    return bool(n._multi_invest)


def linearises_commitment(n: pypsa.Network) -> bool:
    """Whether the last model was built with `linearized_unit_commitment`."""
    return bool(n._linearized_uc)


def network_of(accessor: Any) -> pypsa.Network:
    """That of an `n.optimize`."""
    return accessor._n


def driver(n: pypsa.Network) -> str | None:
    """The method of `n.optimize` that is running and builds on a solve, such as "optimize_mga", if any."""
    frame = inspect.currentframe()
    while frame is not None:
        name, module = frame.f_code.co_name, str(frame.f_globals.get("__name__"))
        if (
            module.startswith("pypsa.optimization.")
            and name.startswith("optimize_")
            and frame.f_locals.get("self") is n.optimize
        ):
            return name
        frame = frame.f_back
    return None


def losses_argument(n: pypsa.Network) -> Any:
    """`transmission_losses` of the `n.optimize` that is running a hook, else None. PyPSA keeps it nowhere."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == "pypsa.optimization.optimize" and frame.f_locals.get("n") is n:
            return frame.f_locals.get("transmission_losses")
        frame = frame.f_back
    return None


def copy_network(n: pypsa.Network, positions: slice | np.ndarray = slice(None)) -> pypsa.Network:
    """A copy with the snapshots at these positions, and no model.

    `n.copy` refuses scenarios and some solved networks. Periods with no snapshot left are dropped.
    """
    weightings = n.snapshot_weightings.iloc[positions].copy()
    # Given as already copied, so that the other snapshots never are.
    swapped: dict[int, Any] = {id(n._snapshots_data): weightings, id(n._model): None}
    if n.has_periods:
        weightings.index = weightings.index.remove_unused_levels()
        weightings.index.name = "snapshot"
        years = n._investment_periods_data
        swapped[id(years)] = years[years.index.isin(weightings.index.get_level_values(0))].copy()
    for c in n.components.values():
        if c.name == "SubNetwork":
            # They point back at `n`, and cannot be sent to a worker. PyPSA finds them again.
            swapped[id(c.static)] = c.static.iloc[:0].copy()
        for frame in c.dynamic.values():
            whole = frame if frame.index.equals(n.snapshots) else frame.reindex(n.snapshots)
            swapped[id(frame)] = whole.iloc[positions].set_axis(weightings.index).copy()
    return copy.deepcopy(n, swapped)


@contextmanager
def restored_on_failure(n: pypsa.Network) -> Iterator[None]:
    """Put the network back as it was if the block raises."""
    attributes = dict(vars(n))
    tables = [
        (c, c.static.copy(), {name: frame.copy() for name, frame in c.dynamic.items()})
        for c in n.components.values()
    ]
    try:
        yield
    except BaseException:
        vars(n).clear()
        vars(n).update(attributes)
        for c, table, frames in tables:
            c.static = table
            c.dynamic.clear()
            c.dynamic.update(frames)
        raise


@contextmanager
def without_voltage_law(n: pypsa.Network) -> Iterator[None]:
    """Show PyPSA no cycles while it builds a model.

    It writes the law through a dense array of snapshots, cycles and branches: 300 MB a snapshot on 2,000
    buses.
    """
    n.cycle_matrix = lambda *args, **options: pd.DataFrame()
    try:
        yield
    finally:
        del n.cycle_matrix


@contextmanager
def showing(n: pypsa.Network, component: str, rows: np.ndarray, **series: pd.DataFrame) -> Iterator[None]:
    """Show PyPSA only these rows of a component's table, and these series in place of its own."""
    c = n.c[component]
    table, frames = c.static, dict(c.dynamic)
    c.static = table[rows].copy()
    for name, frame in (frames | series).items():
        c.dynamic[name] = frame.loc[:, frame.columns.isin(c.static.index)] if frame.shape[1] else frame
    try:
        yield
    finally:
        c.static = table
        c.dynamic.update(frames)


@contextmanager
def as_one_scenario(n: pypsa.Network, component: str, scenario: str, model: Any) -> Iterator[None]:
    """Show PyPSA a network without scenarios: this model, and one scenario's tables of one component."""
    c = n.c[component]
    table, frames, scenarios, whole = c.static, dict(c.dynamic), n._scenarios_data, n._model
    try:
        c.static, n._scenarios_data, n._model = table.xs(scenario), scenarios.iloc[:0], model
        for name, frame in frames.items():
            own = frame.loc[:, frame.columns.get_level_values(0) == scenario]
            c.dynamic[name] = own.set_axis(own.columns.get_level_values(-1), axis=1)
        yield
    finally:
        c.static, n._scenarios_data, n._model = table, scenarios, whole
        c.dynamic.update(frames)


@contextmanager
def hiding_variables(n: pypsa.Network, names: list[str]) -> Iterator[None]:
    """Keep PyPSA from storing these variables of its model."""
    variables = n.model.variables.data
    every = dict(variables)
    for name in names:
        variables.pop(name, None)
    try:
        yield
    finally:
        variables.clear()
        variables.update(every)


def post_process_without_angles(n: pypsa.Network) -> None:
    """With no sub-network objects PyPSA skips its voltage angles, which are slow and wrong with devices."""
    sub_networks = n.c["SubNetwork"]
    table = sub_networks.static
    sub_networks.static = table.drop(columns="obj", errors="ignore")
    try:
        n.optimize.post_processing()
    finally:
        sub_networks.static = table
