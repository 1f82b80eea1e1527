"""Quadratic costs as tangents, since HiGHS solves no integer problem that has them.

Tangents lie below the curve, so a bound on this model is a bound on the true one.
"""

from __future__ import annotations

from dataclasses import dataclass, field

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
#: Multiples of the peak demand at which a larger unit gets further tangents.
_FAR = 2.0 ** np.array([0.5, 1, 2, 4, 8, 14])
#: Around an output, as shares of the way to its nearest tangent.
_NEAR = np.arange(-3, 4) / 4


@dataclass(frozen=True)
class _Curves:
    """The units of one component that have a quadratic cost. Arrays start with scenario, snapshot, unit."""

    output: np.ndarray
    #: The objective's factor on output squared.
    weight: np.ndarray
    points: np.ndarray

    def distance(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each output in this solution, and how far it lies from a tangent."""
        output = np.where(self.output == ABSENT, 0.0, values[self.output])
        return output, np.abs(self.points - output[..., None]).min(axis=-1)


@dataclass(frozen=True)
class Tangents:
    #: The most by which they understate a plan's cost, while no unit's output passes the peak demand.
    error: float = 0.0
    curves: dict[str, _Curves] = field(default_factory=dict)

    def shortfall(self, values: np.ndarray) -> float:
        """By how much they understate the cost of this solution, given by label."""
        return float(sum((c.weight * c.distance(values)[1] ** 2).sum() for c in self.curves.values()))

    def finer(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """The points for a next model: these, and more around this solution."""
        points = {}
        for component, curves in self.curves.items():
            output, distance = (a[..., None] for a in curves.distance(values))
            old = np.broadcast_to(curves.points, (*curves.output.shape, curves.points.shape[-1]))
            points[component] = np.sort(np.concatenate([old, output + distance * _NEAR], axis=-1))
        return points


def linearise_costs(grid: Grid, points: dict[str, np.ndarray] | None = None) -> Tangents:
    """Replace PyPSA's quadratic terms by tangents, at these outputs or evenly spaced."""
    objective = grid.m.objective.expression
    if not isinstance(objective, QuadraticExpression):
        return Tangents()
    first, second = objective.vars.transpose("_factor", ...).to_numpy()
    coeffs = objective.coeffs.to_numpy()
    squared = (first != ABSENT) & (second != ABSENT)
    linear = {"coeffs": ("_term", coeffs[~squared]), "vars": ("_term", np.maximum(first, second)[~squared])}
    grid.m.add_objective(LinearExpression(xr.Dataset(linear), grid.m), overwrite=True)

    error, curves = 0.0, {}
    for component in DISPATCH:
        curvature = network.series(grid.n, component, "marginal_cost_quadratic", grid.snapshots)
        curvature = np.where(network.in_service(grid.n, component, grid.snapshots), curvature, 0.0)
        curved = np.asarray(curvature.any(axis=(0, 1)))
        if curved.any():
            units = _Units(grid, component, curved, curvature[..., curved])
            even, spacing = units.even_points()
            curves[component] = units.add_tangents((points or {}).get(component, even))
            error += float((curves[component].weight * spacing**2 / 4).sum())
    if not np.isclose(coeffs[squared].sum(), sum(c.weight.sum() for c in curves.values()), rtol=1e-9, atol=0):
        raise InputError("Quadratic objective terms other than marginal_cost_quadratic are not supported")
    return Tangents(error, curves)


class _Units:
    def __init__(self, grid: Grid, component: str, curved: np.ndarray, curvature: np.ndarray) -> None:
        self.grid, self.component, self.curved, self.curvature = grid, component, curved, curvature
        self.names = network.static(grid.n, component).index[curved].rename("name")
        concave = (curvature < 0).any(axis=(0, 1))
        if concave.any():
            raise InputError(
                f"{component} {name_some(self.names[concave])}: "
                "marginal_cost_quadratic is negative, so the cost is not convex"
            )
        self.lowest, self.highest = self._output_range()

    def _read(self, attribute: str) -> np.ndarray:
        return network.series(self.grid.n, self.component, attribute, self.grid.snapshots)[..., self.curved]

    def _output_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The widest range of each unit's output, with 0 included."""
        if self.component == "Store":
            return np.full(len(self.names), -np.inf), np.full(len(self.names), np.inf)
        read = self._read
        capacity = np.where(read("p_nom_extendable") > 0, read("p_nom_max"), read("p_nom"))
        with np.errstate(invalid="ignore"):
            low, high = (np.where(pu == 0, 0.0, pu * capacity) for pu in (read("p_min_pu"), read("p_max_pu")))
        lowest = np.minimum(low.min(axis=(0, 1)), 0) * (self.component != "StorageUnit")
        return lowest, np.maximum(high.max(axis=(0, 1)), 0)

    def even_points(self) -> tuple[np.ndarray, np.ndarray]:
        """Outputs k * h up to the peak demand, where the error is at most q * h^2 / 4, and h."""
        grid, size = self.grid, np.maximum(-self.lowest, self.highest)
        loads = network.series(grid.n, "Load", "p_set", grid.snapshots)
        peak = np.abs(np.nan_to_num(loads)).sum(axis=-1).max()
        reach = np.minimum(size, peak or np.where(np.isfinite(size), size, 1e3))
        bend, slope = self.curvature * reach, np.abs(self._read("marginal_cost"))
        share = np.divide(bend, bend + slope, out=np.zeros_like(bend), where=bend > 0).max(axis=(0, 1))
        count = np.maximum(1, np.ceil(np.sqrt(share / (4 * grid.candidates.settings.quadratic_tolerance))))
        spacing = reach / count
        points = spacing[:, None] * np.minimum(np.arange(count.max() + 1), count[:, None])
        if (size > reach).any():
            points = np.hstack([points, np.minimum(reach[:, None] * _FAR, size[:, None])])
        return np.hstack([-points[:, :0:-1], points]) if self.lowest.any() else points, spacing

    def add_tangents(self, points: np.ndarray) -> _Curves:
        """p = sum of pieces. Each piece surrounds its point, and has the curve's slope there."""
        grid, component = self.grid, self.component
        variable = grid.m.variables[f"{component}-{DISPATCH[component]}"]
        output = grid.series(variable.labels.sel(name=self.names), "name")
        middles, far = (points[..., 1:] + points[..., :-1]) / 2, np.full_like(points[..., :1], np.inf)
        edges = np.concatenate([-far, middles, far], axis=-1)
        edges = np.clip(edges, self.lowest[:, None], self.highest[:, None])
        start, end = edges[..., :-1], edges[..., 1:]
        # Pieces grow outwards from 0, upwards for positive output and downwards for negative.
        anchor = np.clip(0, start, end)
        pieces = grid.add_variables(
            f"facts-{component}_piece",
            self.names,
            pd.RangeIndex(points.shape[-1], name="piece"),
            lower=start - anchor,
            upper=end - anchor,
            mask=(end > start) & (output != ABSENT)[..., None],
        )
        labels = np.concatenate([pieces, output[..., None]], axis=-1)
        weights = np.where(labels == ABSENT, 0.0, np.append(np.ones(points.shape[-1]), -1.0))
        grid.put_rows(f"facts-{component}-pieces", self.names, weights, labels, "=", 0.0, output != ABSENT)
        weight = network.weights(grid.n, grid.snapshots) * self.curvature
        grid.add_cost(2 * weight[..., None] * points * Terms.of(pieces))
        return _Curves(output, weight, points)
