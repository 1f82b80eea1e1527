"""Find twins: parallel circuits that nothing in the model tells apart, so that they can swap investments."""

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
from tnep_pp.planning.matrix import ModelMatrix

_HELPER = "facts-"
#: PyPSA's rows whose terms for a branch follow from the data compared here.
_FROM_BRANCH_DATA = (kirchhoff.NAME, "nodal_balance", "-fix-s-lower", "-fix-s-upper")


class Twins:
    """Made before the user's hook runs, to see afterwards whether that treated twins alike."""

    def __init__(self, grid: Grid, watch: bool = True) -> None:
        self._watch = watch
        self._grid = grid
        self._groups = _alike(_parallel(grid), _branch_data(grid))
        m = grid.m
        self._rows = [c for c in m.constraints if c.startswith(_HELPER) or c.endswith(_FROM_BRANCH_DATA)]
        self._helpers = [name for name in m.variables if name.startswith(_HELPER)]
        self._attributes = _branch_variables(m)
        self._before = self._fingerprint() if self._groups and watch else None

    def columns(self, matrix: ModelMatrix) -> list[np.ndarray]:
        """For each set of twins, the columns of their investments, by circuit and kind."""
        grid, m = self._grid, self._grid.m
        if not self._groups or (self._watch and self._fingerprint() != self._before):
            return []
        marks = matrix.marks(_labels(m.constraints, self._rows))
        if marks[_labels(m.variables, self._helpers), :2].any():
            return []
        marked = []
        for attribute, over_time in self._attributes:
            labels = grid.labels(attribute, over_time)
            marked.append(np.moveaxis(np.where(labels[..., None] == ABSENT, 0.0, marks[labels]), -1, 0))
        # Rare kinds come first, since ordering is strongest on the first kind.
        candidates = grid.candidates
        offers = (candidates.circuits, *(sites.offer for sites in candidates.devices), candidates.upgrades)
        labels = np.stack([grid.labels(offer.kind, over_time=False) for offer in offers], axis=1)
        free = np.stack([offer.least < offer.most for offer in offers], axis=1)
        return [matrix.columns(labels[group][:, free[group[0]]]) for group in _alike(self._groups, marked)]

    def _fingerprint(self) -> bytes | None:
        m, digest = self._grid.m, hashlib.blake2b()
        if not (set(self._rows) <= set(m.constraints) and set(self._helpers) <= set(m.variables)):
            return None
        arrays: list[xr.DataArray] = []
        for rows in (m.constraints[name] for name in self._rows):
            arrays += [rows.labels, rows.coeffs, rows.vars, rows.rhs, rows.sign == "=", rows.sign == "<="]
        for variable in (m.variables[name] for name in self._helpers):
            arrays += [variable.labels, variable.lower, variable.upper]
        for array in arrays:
            digest.update(array.to_numpy().tobytes())
        digest.update(repr([m.variables[name].type for name in self._helpers]).encode())
        return digest.digest()


def _parallel(grid: Grid) -> list[np.ndarray]:
    """Sets of branches with a choice to make, the same ends and the same reactance."""
    branches = grid.branches
    choice = np.any([offer.least < offer.most for offer in grid.candidates.offers], axis=0)
    at = np.flatnonzero(choice & ~branches.extendable & ~branches.shift_is_optimised)
    keys = [values[at] for values in (branches.table.is_line, branches.bus0, branches.bus1, branches.x)]
    return [at[group] for group in pd.Series(at).groupby(keys).indices.values() if len(group) > 1]


def _branch_data(grid: Grid) -> list[np.ndarray]:
    branches, candidates = grid.branches, grid.candidates
    return [
        *(branches.s_nom, branches.s_max_pu, branches.fixed_shift, branches.angle_min, branches.angle_max),
        *(candidates.step_mw, candidates.is_new),
        *(values for o in candidates.offers for values in (o.least, o.most, o.cost, o.installed)),
        *(values for sites in candidates.devices for values in (sites.lowest, sites.highest)),
    ]


def _alike(groups: list[np.ndarray], data: list[np.ndarray]) -> list[np.ndarray]:
    """Split the groups until their members agree in all these arrays, whose last axis is the branch."""
    found: dict[tuple, list[int]] = {}
    for number, group in enumerate(groups):
        for branch in group:
            key = (number, *(values[..., branch].tobytes() for values in data))
            found.setdefault(key, []).append(branch)
    return [np.array(group) for group in found.values() if len(group) > 1]


def _branch_variables(m: linopy.Model) -> set[tuple[str, bool]]:
    """The attribute of each variable that is indexed by branch, and whether it varies over time."""
    found = set()
    for name, variable in m.variables.items():
        component, _, attribute = name.partition("-")
        if component in BRANCH_COMPONENTS and "name" in variable.dims:
            found.add((attribute, "snapshot" in variable.dims))
    return found


def _labels(container: linopy.Constraints | linopy.Variables, names: list[str]) -> np.ndarray:
    labels = np.concatenate(
        [np.empty(0, int), *(container[name].labels.to_numpy().ravel() for name in names)]
    )
    return labels[labels != ABSENT]
