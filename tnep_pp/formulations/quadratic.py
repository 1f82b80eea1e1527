"""Quadratic costs as tangents, since HiGHS solves no integer problem that has them.

Tangents lie below the curve, so a bound on this model is a bound on the true one.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, QuadraticExpression

from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import ABSENT, Terms

#: The variable on which PyPSA puts each component's quadratic cost.
DISPATCH = {"Generator": "p", "Link": "p", "Process": "p", "StorageUnit": "p_dispatch", "Store": "p"}


def linearise_costs(grid: Grid) -> float:
    """Replace PyPSA's quadratic terms. Returns the most by which the objective can now fall short."""
    objective = grid.m.objective.expression
    if not isinstance(objective, QuadraticExpression):
        return 0.0
    first, second = objective.vars.transpose("_factor", ...).to_numpy()
    coeffs = objective.coeffs.to_numpy()
    squared = (first != ABSENT) & (second != ABSENT)
    linear = {"coeffs": ("_term", coeffs[~squared]), "vars": ("_term", np.maximum(first, second)[~squared])}
    grid.m.add_objective(LinearExpression(xr.Dataset(linear), grid.m), overwrite=True)

    error, expected = 0.0, 0.0
    hours = network.weights(grid.n, grid.snapshots)
    for component in DISPATCH:
        table = network.static(grid.n, component)
        curvature = network.series(grid.n, component, "marginal_cost_quadratic", grid.snapshots)
        curved = table["active"].to_numpy(bool) & curvature.any(axis=(0, 1))
        if curved.any():
            error += _add_tangents(grid, component, curved, curvature[..., curved])
            expected += (hours * curvature[..., curved]).sum()
    if not np.isclose(coeffs[squared].sum(), expected, rtol=1e-9, atol=0):
        raise InputError("Quadratic objective terms other than marginal_cost_quadratic are not supported")
    return error


def _add_tangents(grid: Grid, component: str, curved: np.ndarray, curvature: np.ndarray) -> float:
    """p = sum of pieces. Piece k surrounds the tangent point k * h, so the error is at most q * h^2 / 4."""
    names = network.static(grid.n, component).index[curved].rename("name")
    lowest, highest = _output_range(grid, component, curved)
    size = np.maximum(-lowest, highest)
    for bad, cause in (
        ((curvature < 0).any(axis=(0, 1)), "marginal_cost_quadratic is negative, so the cost is not convex"),
        (~np.isfinite(size), "marginal_cost_quadratic needs a finite limit on its output"),
    ):
        if bad.any():
            raise InputError(f"{component} {name_some(names[bad])}: {cause}")

    slope = np.abs(network.series(grid.n, component, "marginal_cost", grid.snapshots)[..., curved])
    bend = curvature * size
    share = np.divide(bend, bend + slope, out=np.zeros_like(bend), where=bend > 0).max(axis=(0, 1))
    count = np.maximum(1, np.ceil(np.sqrt(share / (4 * grid.candidates.settings.quadratic_tolerance))))
    spacing, most = size / count, int(count.max())
    numbers = pd.RangeIndex(-most if lowest.any() else 0, most + 1, name="piece")
    point = spacing[:, None] * numbers.to_numpy()

    # Pieces grow outwards from 0, upwards for positive output and downwards for negative.
    start, end = (
        np.clip(point + side * spacing[:, None] / 2, lowest[:, None], highest[:, None]) for side in (-1, 1)
    )
    anchor, coords = np.clip(0, start, end), [*grid.times, names, numbers]
    lower, upper, used = (xr.DataArray(a, coords[-2:]) for a in (start - anchor, end - anchor, end > start))
    variable = grid.m.add_variables(lower, upper, coords=coords, mask=used, name=f"facts-{component}_piece")
    pieces = grid.series(variable.labels, "name", "piece")
    output = grid.series(
        grid.m.variables[f"{component}-{DISPATCH[component]}"].labels.sel(name=names), "name"
    )
    labels = np.concatenate([pieces, output[..., None]], axis=-1)
    weights = np.broadcast_to(np.append(np.ones(len(numbers)), -1.0), labels.shape)
    grid.put_rows(
        f"facts-{component}-pieces", names, np.where(labels == ABSENT, 0.0, weights), labels, "=", 0.0
    )
    weight = network.weights(grid.n, grid.snapshots) * curvature
    grid.add_cost(2 * weight[..., None] * point * Terms.of(pieces))
    return float((weight * spacing**2 / 4).sum())


def _output_range(grid: Grid, component: str, curved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The widest range of each unit's output, with 0 included."""
    if component == "Store":
        return np.full(curved.sum(), -np.inf), np.full(curved.sum(), np.inf)

    def read(attribute: str) -> np.ndarray:
        return network.series(grid.n, component, attribute, grid.snapshots)[..., curved]

    capacity = np.where(read("p_nom_extendable") > 0, read("p_nom_max"), read("p_nom"))
    with np.errstate(invalid="ignore"):
        low, high = (np.where(pu == 0, 0.0, pu * capacity) for pu in (read("p_min_pu"), read("p_max_pu")))
    lowest = np.minimum(low.min(axis=(0, 1)), 0) * (component != "StorageUnit")
    return lowest, np.maximum(high.max(axis=(0, 1)), 0)
