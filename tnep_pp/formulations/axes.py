"""Between NumPy arrays over (scenario, snapshot, ...) and linopy's labelled variables and rows."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from tnep_pp.formulations.terms import ABSENT, Terms, Values


class Axes:
    def __init__(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        self.n = n
        self.m: linopy.Model = n.model
        self.snapshots = snapshots
        # With periods, the model labels its snapshots in one of two ways. Its own labels are always right.
        timed = next((v.labels for _, v in self.m.variables.items() if "snapshot" in v.dims), None)
        self._snapshot_coords = (
            xr.Coordinates({"snapshot": snapshots.to_numpy()}) if timed is None else timed["snapshot"].coords
        )
        self.times: list[pd.Index] = [snapshots.copy()]
        self.times[0].name = "snapshot"
        if n.has_scenarios:
            self.times.insert(0, n.scenarios.rename("scenario"))
        self.time_dims = [str(index.name) for index in self.times]
        self.time_shape = (len(n.scenarios) or 1, len(snapshots))

    def _dataset(self, axes: list[pd.Index], arrays: dict[str, np.ndarray]) -> xr.Dataset:
        """Arrays with an entry for each point of the axes. `coeffs` and `vars` have several."""
        dims, shape = [axis.name for axis in axes], [len(axis) for axis in axes]
        # linopy orders dimensions like their coordinates.
        coords = xr.Coordinates()
        for axis in axes:
            coords = coords.assign(self._snapshot_coords if axis.name == "snapshot" else {axis.name: axis})
        data = {
            key: ([*dims, "_term"], a.reshape(*shape, -1))
            if key in ("coeffs", "vars")
            else (dims, a.reshape(shape))
            for key, a in arrays.items()
        }
        return xr.Dataset(data, coords)

    def array(self, values: np.ndarray, index: pd.Index) -> xr.DataArray:
        """Label values given per entry of `index`, or as a series of them."""
        return self._dataset([*(self.times if values.ndim > 1 else []), index], {"values": values})["values"]

    def series(self, values: xr.DataArray, *last: str) -> np.ndarray:
        """The inverse of `array`, for values with these dimensions after time."""
        ordered = values.transpose(*self.time_dims, *last).to_numpy()
        return ordered.reshape(*self.time_shape, *ordered.shape[len(self.times) :])

    def add_variables(
        self,
        name: str,
        *axes: pd.Index,
        lower: Values = -np.inf,
        upper: Values = np.inf,
        mask: np.ndarray | bool = True,
        over_time: bool = True,
        binary: bool = False,
        integer: bool = False,
    ) -> np.ndarray:
        """Labels of a new variable, by scenario and snapshot if `over_time`, and then by these axes."""
        shape = (*(self.time_shape if over_time else ()), *map(len, axes))
        given = {"lower": 0.0, "upper": 1.0} if binary else {"lower": lower, "upper": upper}
        arrays = {key: np.broadcast_to(a, shape).copy() for key, a in (given | {"mask": mask}).items()}
        data = self._dataset([*(self.times if over_time else []), *axes], arrays)
        kept = None if np.all(mask) else data["mask"]
        # linopy 0.8 takes no bounds for a binary.
        limits = {"coords": data["lower"].coords} if binary else {key: data[key] for key in given}
        variable = self.m.add_variables(**limits, name=name, mask=kept, binary=binary, integer=integer)
        return variable.labels.transpose(*data["lower"].dims).to_numpy().reshape(shape)

    def put_rows(
        self,
        name: str,
        index: pd.Index,
        weights: np.ndarray,
        labels: np.ndarray,
        sense: str | np.ndarray,
        rhs: Values,
        mask: np.ndarray | bool = True,
        outer: pd.Index | None = None,
    ) -> None:
        """Rows by entry of `index`, and before that by time, or by `outer`, if `labels` has those axes."""
        axes = [*(self.times if labels.ndim > 3 else [] if outer is None else [outer]), index]
        given = {"sign": sense, "rhs": rhs + 0.0, "mask": mask}
        each = {key: np.broadcast_to(np.asarray(a), labels.shape[:-1]).copy() for key, a in given.items()}
        weights, labels = _packed(weights, labels)
        data = self._dataset(axes, {"coeffs": weights, "vars": labels, **each})
        rows = linopy.Constraint(data.drop_vars("mask"), self.m, skip_broadcast=True)
        self.m.add_constraints(rows, name=name, mask=None if np.all(mask) else data["mask"])

    def amend(
        self,
        name: str,
        dim: str,
        weights: np.ndarray,
        labels: np.ndarray,
        constant: Values = 0.0,
        keep: np.ndarray | bool = True,
    ) -> None:
        """Add terms to the left side of one of PyPSA's constraints, under the same name."""
        old = self.m.constraints[name]
        weights = np.concatenate([self.series(old.coeffs, dim, "_term"), weights], axis=-1)
        labels = np.concatenate([self.series(old.vars, dim, "_term"), labels], axis=-1)
        sense, rhs, used = (
            self.series(values.broadcast_like(old.labels), dim) for values in (old.sign, old.rhs, old.labels)
        )
        self.m.remove_constraints(name)
        self.put_rows(name, old.indexes[dim], weights, labels, sense, rhs - constant, (used != ABSENT) & keep)

    def total(self, terms: Terms) -> linopy.LinearExpression:
        """The sum over all entries."""
        pairs = [np.broadcast_arrays(*part) for part in terms.parts]
        weights, labels = (np.concatenate([a.ravel() for a in arrays]) for arrays in zip(*pairs, strict=True))
        present = labels != ABSENT
        data = xr.Dataset({"coeffs": ("_term", weights[present]), "vars": ("_term", labels[present])})
        return linopy.LinearExpression(data, self.m)

    def add_cost(self, cost: Terms) -> None:
        self.m.add_objective(self.m.objective.expression + self.total(cost), overwrite=True)


def _packed(weights: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move each row's terms to the front, and drop the places that no row then needs."""
    used = (labels != ABSENT).reshape(-1, *labels.shape[-2:]).any(axis=0)
    width = max(1, used.sum(axis=-1).max(initial=0))
    if width == labels.shape[-1]:
        return weights, labels
    rows, order = np.arange(len(used))[:, None], np.argsort(~used, axis=-1, kind="stable")[:, :width]
    return np.ascontiguousarray(weights[..., rows, order]), np.ascontiguousarray(labels[..., rows, order])
