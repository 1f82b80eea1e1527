"""PyPSA's model seen over one axis of branches, so that each equation is written once."""

from __future__ import annotations

from functools import cached_property

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from scipy import sparse

from tnep_pp.formulations.terms import ABSENT, Rows, Terms, Values
from tnep_pp.investments.bounds import Bounds, derive_bounds
from tnep_pp.investments.candidates import Candidates
from tnep_pp.investments.offers import Offer


class Grid:
    """Terms here span every active branch, and are empty where a branch has no such variable."""

    def __init__(self, n: pypsa.Network, snapshots: pd.Index, candidates: Candidates) -> None:
        self.n = n
        self.m: linopy.Model = n.model
        self.snapshots = snapshots
        self.candidates = candidates
        self.branches = candidates.branches
        self.times: list[pd.Index] = [snapshots.rename("snapshot")]
        if n.has_scenarios:
            self.times.insert(0, n.scenarios.rename("scenario"))
        self.time_dims = [str(index.name) for index in self.times]
        self.index = pd.RangeIndex(len(self.branches), name="branch")
        #: Of a series: scenarios, snapshots and branches.
        self.shape = self.branches.s_max_pu.shape
        self.flow = Terms.of(self.labels("s"))
        #: By cycle and branch, the weight of a radian in the voltage law.
        self.cycles = sparse.csr_array((0, len(self.index)))
        #: Units built of each kind of investment.
        self.built: dict[str, Terms] = {}
        #: Rows of labels: a binary sign, an investment without which it may stay fractional, and its flow.
        self.signs: list[np.ndarray] = []
        #: Branches whose rating and angle bound the corridor rows hold already.
        self.in_corridor = np.zeros(len(self.index), bool)

    @cached_property
    def bounds(self) -> Bounds:
        return derive_bounds(self.candidates)

    @property
    def exists(self) -> Terms:
        """1 for an existing branch, and the decision to build for a candidate circuit."""
        return self.built["build"] + 1.0 * ~self.candidates.is_new

    @property
    def in_cycle(self) -> np.ndarray:
        return np.bincount(self.cycles.indices, minlength=len(self.index)) > 0

    def array(self, values: np.ndarray, index: pd.Index | None = None) -> xr.DataArray:
        """Label values given per branch (or per entry of `index`), or as a series of them."""
        coords = [*(self.times if values.ndim > 1 else []), self.index if index is None else index]
        return xr.DataArray(values.reshape([len(axis) for axis in coords]), coords=coords)

    def series(self, values: xr.DataArray, *last: str) -> np.ndarray:
        """The inverse of `array`, for values with these dimensions after time."""
        ordered = values.transpose(*self.time_dims, *last).to_numpy()
        return ordered.reshape(*self.shape[:2], *ordered.shape[len(self.times) :])

    def labels(self, attribute: str, over_time: bool = True) -> np.ndarray:
        """Labels of the variables `Line-<attribute>` and `Transformer-<attribute>`, side by side."""
        labels = np.full(self.shape if over_time else len(self.index), ABSENT)
        for c, positions, names in self.branches.table.by_component():
            if f"{c}-{attribute}" in self.m.variables:
                variable = self.m.variables[f"{c}-{attribute}"].labels
                values = self.series(variable, "name") if over_time else variable.to_numpy()
                found = variable.indexes["name"].get_indexer(names)
                labels[..., positions[found >= 0]] = values[..., found[found >= 0]]
        return labels

    def add_investment(self, offer: Offer) -> None:
        """Whole units, in variables that PyPSA writes to the column `<kind>_opt`."""
        for c, at, names in self.branches.table.by_component(offer.possible):
            least, most = self.array(offer.least[at], names), self.array(offer.most[at], names)
            self.m.add_variables(least, most, name=f"{c}-{offer.kind}", integer=True)
        self.built[offer.kind] = Terms.of(self.labels(offer.kind, over_time=False))

    def add_branch_series(self, attribute: str, where: np.ndarray) -> Terms:
        """A free variable per snapshot, which PyPSA writes to the series of that name."""
        for c, _, names in self.branches.table.by_component(where):
            self.m.add_variables(coords=[*self.times, names], name=f"{c}-{attribute}")
        return Terms.of(self.labels(attribute))

    def add_helper(
        self, name: str, where: np.ndarray, over_time: bool = True, lower: float = 0.0, binary: bool = False
    ) -> np.ndarray:
        """Labels of a new variable that is no result. Its prefix keeps PyPSA from storing it."""
        labels = np.full(self.shape if over_time else len(self.index), ABSENT)
        if where.any():
            coords = [*(self.times if over_time else []), self.index[where]]
            options = {"binary": True} if binary else {"lower": lower}
            labels[..., where] = self.m.add_variables(
                coords=coords, name=f"facts-{name}", **options
            ).labels.to_numpy()
        return labels

    def require(self, name: str, rows: Rows, where: np.ndarray) -> None:
        """One row for each branch selected, and for each snapshot if anything in it varies over time."""
        at = np.flatnonzero(where.reshape(-1, len(self.index)).any(axis=0)) if where.size else where
        if not at.size:
            return
        terms = rows.terms.at(at)
        arrays = [where, terms.constant, *(array for part in terms.parts for array in part)]
        shape = (*self.shape[:2], len(at)) if max(map(np.ndim, arrays)) > 1 else (len(at),)
        self.put_rows(
            f"facts-{name}",
            self.index[at],
            *terms.stacked(shape),
            rows.sense,
            -terms.constant,
            where[..., at],
        )

    def put_rows(
        self,
        name: str,
        index: pd.Index,
        weights: np.ndarray,
        labels: np.ndarray,
        sense: str | np.ndarray,
        rhs: Values,
        mask: np.ndarray | bool = True,
    ) -> None:
        coords = [*(self.times if labels.ndim > 2 else []), index]
        dims, shape = [axis.name for axis in coords], [len(axis) for axis in coords]

        def spread(values: object) -> tuple[list, np.ndarray]:
            return dims, np.broadcast_to(np.asarray(values), labels.shape[:-1]).reshape(shape).copy()

        terms = {
            key: ([*dims, "_term"], a.reshape(*shape, -1))
            for key, a in (("coeffs", weights), ("vars", labels))
        }
        data = xr.Dataset(
            {**terms, "sign": spread(sense), "rhs": spread(rhs + 0.0)}, dict(zip(dims, coords, strict=True))
        )
        kept = None if np.all(mask) else xr.DataArray(spread(mask)[1], coords)
        self.m.add_constraints(linopy.Constraint(data, self.m, skip_broadcast=True), name=name, mask=kept)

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

    def note_signs(
        self, signs: np.ndarray, investment: str, where: np.ndarray, flows: np.ndarray | int = ABSENT
    ) -> None:
        """Record that these binaries, given per branch, matter only where that investment is made.

        `flows` holds, where there is one, the label of a flow that is positive if the sign is 1.
        """
        arrays = np.broadcast_arrays(signs, self.labels(investment, over_time=False), flows)
        self.signs.append(np.stack([labels[..., where].ravel() for labels in arrays], axis=1))

    def boundable(self, where: np.ndarray, bound: np.ndarray, what: str) -> np.ndarray:
        """Those branches with a finite bound. Off every cycle none is needed: the angle affects nothing."""
        unbounded = where & np.isinf(bound).reshape(-1, len(where)).any(axis=0)
        self.branches.table.refuse(
            unbounded & self.in_cycle,
            f"a {what} needs a bound on the angle across it, and neither it nor a path around it has a "
            "rating or an angle limit. Give ratings, v_ang_max, or the setting max_angle_deg",
        )
        return where & ~unbounded
