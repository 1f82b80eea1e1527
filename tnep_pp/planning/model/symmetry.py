"""Symmetry detection: parallel circuits that nothing in the model tells apart form an orbit."""

from __future__ import annotations

import hashlib

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from tnep_pp.formulations import kirchhoff
from tnep_pp.formulations.grid import Grid
from tnep_pp.formulations.terms import ABSENT
from tnep_pp.network import BRANCH_COMPONENTS
from tnep_pp.planning.model.matrix import ModelMatrix

_AUXILIARY = "facts-"
#: Variables whose sign turns round with the way that a branch is drawn.
_DIRECTED = ("s", "tcsc_flow", "sssc_angle")
_BRANCH_VARIABLES = tuple(f"{c}-{name}" for c in BRANCH_COMPONENTS for name in ("s", "loss", "upgrade"))
#: Symmetry rows weigh a circuit's choices against each other. More than this would scale them badly.
_MOST_CHOICES = 10_000
#: PyPSA's rows whose terms for a branch follow from the data compared here.
_FROM_BRANCH_DATA = (kirchhoff.NAME, "nodal_balance", "-fix-s-lower", "-fix-s-upper")


class Symmetry:
    """Made before the user's hook runs, to see afterwards whether that kept the symmetry."""

    def __init__(self, grid: Grid, watch: bool = True, is_handled: bool = False) -> None:
        """`is_handled`: a user has had the model already, and may have edited its ratings."""
        self._watch = watch
        self._grid = grid
        self._groups = _alike(_parallel(grid), _branch_data(grid))
        if self._groups and is_handled:
            self._groups = _alike(self._groups, _rating_rows(grid))
        m = grid.m
        self._rows = [c for c in m.constraints if c.startswith(_AUXILIARY) or c.endswith(_FROM_BRANCH_DATA)]
        self._auxiliaries = [name for name in m.variables if name.startswith(_AUXILIARY)]
        self._attributes = _branch_variables(m, grid.time_dims)
        self._before = self._fingerprint() if self._groups and watch else None

    def columns(self, matrix: ModelMatrix) -> list[np.ndarray]:
        """For each orbit, the columns of its investments, by circuit and kind."""
        grid, m = self._grid, self._grid.m
        if not self._groups or (self._watch and self._fingerprint() != self._before):
            return []
        marks = matrix.marks(_labels(m.constraints, self._rows))
        if marks[_labels(m.variables, self._auxiliaries), :2].any():
            return []
        marked = []
        for attribute, over_time in self._attributes:
            labels = grid.labels(attribute, over_time)
            cost, rows, lower, upper, integer = np.moveaxis(
                np.where(labels[..., None] == ABSENT, 0.0, marks[labels]), -1, 0
            )
            way = _way(grid) if attribute in _DIRECTED else 1
            marked += [way * cost, way * rows, *_turned(lower, upper, way), integer]
        # Rare kinds come first, since the symmetry rows are strongest on the first kind.
        candidates = grid.candidates
        offers = (candidates.circuits, *(sites.offer for sites in candidates.devices), candidates.upgrades)
        labels = np.vstack([grid.units[offer.kind][::-1] for offer in offers]).T
        spans = np.vstack([np.subtract(*candidates.limits(offer)[::-1])[::-1] for offer in offers]).T
        return [
            matrix.columns(labels[group][:, spans[group[0]] > 0])
            for group in _alike(self._groups, marked)
            if np.prod(spans[group[0]] + 1) <= _MOST_CHOICES
        ]

    def _fingerprint(self) -> bytes | None:
        m, digest = self._grid.m, hashlib.blake2b()
        if not (set(self._rows) <= set(m.constraints) and set(self._auxiliaries) <= set(m.variables)):
            return None
        arrays: list[xr.DataArray] = []
        for rows in (m.constraints[name] for name in self._rows):
            arrays += [rows.labels, rows.coeffs, rows.vars, rows.rhs, rows.sign == "=", rows.sign == "<="]
        for variable in (m.variables[name] for name in self._auxiliaries):
            arrays += [variable.labels, variable.lower, variable.upper]
        for array in arrays:
            digest.update(array.to_numpy().tobytes())
        digest.update(repr([m.variables[name].type for name in self._auxiliaries]).encode())
        return digest.digest()


def _parallel(grid: Grid) -> list[np.ndarray]:
    """Sets of branches with a choice to make, the same two ends and the same reactance."""
    branches = grid.branches
    choice = np.any([offer.least < offer.most for offer in grid.candidates.offers], axis=0)
    at = np.flatnonzero(choice & ~branches.extendable & ~branches.shift_is_optimised)
    ends = np.sort([branches.bus0, branches.bus1], axis=0)
    keys = [values[at] for values in (branches.table.is_line, *ends, branches.x)]
    return [at[group] for group in pd.Series(at).groupby(keys).indices.values() if len(group) > 1]


def _way(grid: Grid) -> np.ndarray:
    return np.where(grid.branches.bus0 < grid.branches.bus1, 1, -1)


def _turned(lower: np.ndarray, upper: np.ndarray, way: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """Limits as they would be if every branch were drawn the same way."""
    return np.where(way > 0, lower, -upper), np.where(way > 0, upper, -lower)


def _branch_data(grid: Grid) -> list[np.ndarray]:
    branches, candidates = grid.branches, grid.candidates
    way = _way(grid)
    return [
        *(branches.s_nom, branches.s_max_pu, way * branches.fixed_shift, branches.in_period),
        *_turned(branches.angle_min, branches.angle_max, way),
        *(() if candidates.losses is None else (branches.r, candidates.largest_s_nom)),
        *(candidates.step_mw, candidates.is_new),
        *(values for o in candidates.offers for values in (*candidates.limits(o), o.cost, o.installed)),
        *(values for sites in candidates.devices for values in (sites.lowest, sites.highest)),
    ]


def _rating_rows(grid: Grid) -> list[np.ndarray]:
    """The rows of each rating, forward and backward: their limits, their weights, and strangers in them."""
    m, marks = grid.m, np.zeros((2, 3, *grid.shape))
    own = _labels(m.variables, [name for name in m.variables if name.startswith(_BRANCH_VARIABLES)])
    for c, at, names in grid.branches.table.by_component():
        for side, (name, sign) in enumerate(((f"{c}-fix-s-upper", 1), (f"{c}-fix-s-lower", -1))):
            if name not in m.constraints:
                continue
            rows = m.constraints[name]
            weights, labels = (grid.series(values, "name", "_term") for values in (rows.coeffs, rows.vars))
            limit = sign * grid.series(rows.rhs.where(rows.labels != ABSENT, np.inf), "name")
            present = labels != ABSENT
            strangers = (labels + 1.0) * (present & ~np.isin(labels, own))
            found = np.array(
                [limit, np.where(present, np.abs(weights), 0).sum(axis=-1), strangers.sum(axis=-1)]
            )
            position = rows.indexes["name"].get_indexer(names)
            marks[side][..., at[position >= 0]] = found[..., position[position >= 0]]
    return list(np.where(_way(grid) > 0, marks, marks[::-1]))


def _alike(groups: list[np.ndarray], data: list[np.ndarray]) -> list[np.ndarray]:
    """Split the groups until their members agree in all these arrays, whose last axis is the branch."""
    found: dict[tuple, list[int]] = {}
    for number, group in enumerate(groups):
        for branch in group:
            key = (number, *((values[..., branch] + 0.0).tobytes() for values in data))
            found.setdefault(key, []).append(branch)
    return [np.array(group) for group in found.values() if len(group) > 1]


def _branch_variables(m: linopy.Model, time_dims: list[str]) -> set[tuple[str, bool]]:
    """The attribute of each variable that is indexed by branch, and whether it varies over time."""
    found = set()
    for name, variable in m.variables.items():
        component, _, attribute = name.partition("-")
        if component in BRANCH_COMPONENTS and set(variable.dims) in ({"name"}, {"name", *time_dims}):
            found.add((attribute, "snapshot" in variable.dims))
    return found


def _labels(container: linopy.Constraints | linopy.Variables, names: list[str]) -> np.ndarray:
    labels = np.concatenate(
        [np.empty(0, int), *(container[name].labels.to_numpy().ravel() for name in names)]
    )
    return labels[labels != ABSENT]
