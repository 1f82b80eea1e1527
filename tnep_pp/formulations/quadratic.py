"""Quadratic costs as tangents, since HiGHS solves no integer problem that has them.

Tangents lie below the curve, so a bound on this model is a bound on the true one.
"""

from __future__ import annotations

from dataclasses import dataclass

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

    units: _Units
    #: Of the variable that holds the pieces, and of the rows that add them up.
    name: str
    output: np.ndarray
    #: The objective's factor on output squared.
    weight: np.ndarray
    points: np.ndarray
    pieces: np.ndarray

    @property
    def cost(self) -> Terms:
        return 2 * self.weight[..., None] * self.points * Terms.of(self.pieces)

    def distance(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each output in this solution, and how far it lies from a tangent."""
        output = np.where(self.output == ABSENT, 0.0, values[self.output])
        return output, np.abs(self.points - output[..., None]).min(axis=-1)


class Tangents:
    """It changes the model in place, so that refining keeps whatever a user has added."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._rounds = grid, 0
        #: The most by which they understate a plan's cost, while no unit's output passes the peak demand.
        self.error = 0.0
        self.curves: list[_Curves] = []

    def can_linearise(self) -> bool:
        """Whether the objective is quadratic, and only by PyPSA's `marginal_cost_quadratic`."""
        objective = self._grid.m.objective.expression
        if self.curves or not isinstance(objective, QuadraticExpression):
            return False
        squared = (objective.vars != ABSENT).all("_factor").to_numpy()
        weights = network.weights(self._grid.n, self._grid.snapshots)
        own = sum((weights * self._curvature(component)).sum() for component in DISPATCH)
        return bool(np.isclose(objective.coeffs.to_numpy()[squared].sum(), own, rtol=1e-9, atol=0))

    def linearise(self) -> None:
        """Replace PyPSA's quadratic terms by evenly spaced tangents."""
        grid, objective = self._grid, self._grid.m.objective.expression
        if self.curves or not isinstance(objective, QuadraticExpression):
            return
        if not self.can_linearise():
            raise InputError("Quadratic objective terms other than marginal_cost_quadratic are not supported")
        first, second = objective.vars.transpose("_factor", ...).to_numpy()
        linear = (first == ABSENT) | (second == ABSENT)
        self._set_objective(np.maximum(first, second)[linear], objective.coeffs.to_numpy()[linear])
        for component in DISPATCH:
            curvature = self._curvature(component)
            if (curved := np.asarray(curvature.any(axis=(0, 1)))).any():
                units = _Units(grid, component, curved, curvature[..., curved])
                points, spacing = units.even_points()
                self.curves.append(curves := units.add_tangents(points, f"facts-{component}_piece"))
                grid.add_cost(curves.cost)
                self.error += float((curves.weight * spacing**2 / 4).sum())

    def cost(self, values: np.ndarray) -> float:
        """What they charge for this solution, given by label."""
        terms = (linear_terms(self._grid.total(curves.cost)) for curves in self.curves)
        return float(sum(prices @ values[labels] for labels, prices in terms))

    def shortfall(self, values: np.ndarray) -> float:
        """By how much they understate the cost of this solution."""
        return float(sum((c.weight * c.distance(values)[1] ** 2).sum() for c in self.curves))

    def refine(self, values: np.ndarray) -> None:
        """Add tangents around this solution."""
        grid, m = self._grid, self._grid.m
        self._rounds += 1
        for number, old in enumerate(self.curves):
            output, distance = (a[..., None] for a in old.distance(values))
            points = np.broadcast_to(old.points, (*old.output.shape, old.points.shape[-1]))
            points = np.sort(np.concatenate([points, output + distance * _NEAR], axis=-1))
            name = f"facts-{old.units.component}_piece_{self._rounds}"
            self.curves[number] = new = old.units.add_tangents(points, name)
            labels, prices = linear_terms(m.objective.expression)
            pieces, charged = linear_terms(grid.total(old.cost))
            is_old = np.isin(labels, pieces)
            self._set_objective(labels[~is_old], prices[~is_old])
            # A hook may have scaled the objective, or have put it in a constraint.
            factor = np.abs(prices[is_old]).sum() / np.abs(charged).sum() if charged.any() else 1.0
            grid.add_cost(factor * new.cost)
            others = (rows for key, rows in m.constraints.items() if not key.startswith("facts-"))
            if not any(np.isin(rows.vars.to_numpy(), pieces, kind="table").any() for rows in others):
                m.remove_constraints(f"{old.name}-sum")
                m.variables.remove(old.name)

    def _curvature(self, component: str) -> np.ndarray:
        n, snapshots = self._grid.n, self._grid.snapshots
        curvature = network.series(n, component, "marginal_cost_quadratic", snapshots)
        return np.where(network.in_service(n, component, snapshots), curvature, 0.0)

    def _set_objective(self, labels: np.ndarray, prices: np.ndarray) -> None:
        data = xr.Dataset({"coeffs": ("_term", prices), "vars": ("_term", labels)})
        self._grid.m.objective.expression = LinearExpression(data, self._grid.m)


def linear_terms(expression: LinearExpression) -> tuple[np.ndarray, np.ndarray]:
    """The labels and coefficients of a sum."""
    labels, prices = expression.vars.to_numpy().ravel(), expression.coeffs.to_numpy().ravel()
    return labels[labels != ABSENT], prices[labels != ABSENT]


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

    def add_tangents(self, points: np.ndarray, name: str) -> _Curves:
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
            name,
            self.names,
            pd.RangeIndex(points.shape[-1], name="piece"),
            lower=start - anchor,
            upper=end - anchor,
            mask=(end > start) & (output != ABSENT)[..., None],
        )
        labels = np.concatenate([pieces, output[..., None]], axis=-1)
        weights = np.where(labels == ABSENT, 0.0, np.append(np.ones(points.shape[-1]), -1.0))
        grid.put_rows(f"{name}-sum", self.names, weights, labels, "=", 0.0, output != ABSENT)
        weight = network.weights(grid.n, grid.snapshots) * self.curvature
        return _Curves(self, name, output, weight, points, pieces)
