"""PyPSA's model seen over one `branch` dimension, so that each equation is written once."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression
from scipy import sparse

from tnep_pp.bounds import Bounds, derive_bounds
from tnep_pp.offers import Offer

if TYPE_CHECKING:
    from tnep_pp.candidates import Candidates

KIRCHHOFF = "Kirchhoff-Voltage-Law"
ABSENT = -1


class Grid:
    """Expressions here span every active branch, and are empty where a branch has no such variable."""

    def __init__(self, n: pypsa.Network, snapshots: pd.Index, candidates: Candidates) -> None:
        self.n = n
        self.m: linopy.Model = n.model
        self.snapshots = snapshots
        self.candidates = candidates
        self.branches = candidates.branches
        self.times: list[pd.Index] = [snapshots.rename("snapshot")]
        if n.has_scenarios:
            self.times.insert(0, n.scenarios.rename("scenario"))
        self.index = pd.RangeIndex(len(self.branches), name="branch")
        self.flow = self.gather("s")
        #: Units built of each kind of investment.
        self.built: dict[str, LinearExpression] = {}
        #: Pairs of labels: a binary sign, and an investment without which it may stay fractional.
        self.signs: list[np.ndarray] = []
        #: Branches whose rating and angle bound the corridor rows hold already.
        self.in_corridor = np.zeros(len(self.index), bool)

    @cached_property
    def bounds(self) -> Bounds:
        return derive_bounds(self.candidates)

    @property
    def time_dims(self) -> list[str]:
        return [str(index.name) for index in self.times]

    @property
    def exists(self) -> LinearExpression:
        """1 for an existing branch, and the decision to build for a candidate circuit."""
        return self.built["build"] + self.array(1.0 * ~self.candidates.is_new)

    def array(self, values: np.ndarray, index: pd.Index | None = None) -> xr.DataArray:
        """Label values given per branch (or per entry of `index`), or as a series of them."""
        coords = [self.index if index is None else index]
        if values.ndim > 1:
            coords = [*self.times, *coords]
            values = values.reshape([len(axis) for axis in coords])
        return xr.DataArray(values, coords=coords)

    def expression(self, labels: xr.DataArray) -> LinearExpression:
        terms = labels.expand_dims("_term", axis=-1)
        return LinearExpression(xr.Dataset({"coeffs": 1.0 * (terms != ABSENT), "vars": terms}), self.m)

    def labels(self, attribute: str, over_time: bool = True) -> np.ndarray:
        """Labels of the variables `Line-<attribute>` and `Transformer-<attribute>`, side by side."""
        dims = self.time_dims if over_time else []
        labels = np.full([*(len(axis) for axis in self.times if over_time), len(self.index)], ABSENT)
        for c, positions, names in self.branches.table.by_component():
            if f"{c}-{attribute}" in self.m.variables:
                found = self.m.variables[f"{c}-{attribute}"].labels.reindex(name=names, fill_value=ABSENT)
                labels[..., positions] = found.transpose(*dims, "name").to_numpy()
        return labels

    def gather(self, attribute: str, over_time: bool = True) -> LinearExpression:
        return self.expression(self.array(self.labels(attribute, over_time)))

    def add_investment(self, offer: Offer) -> None:
        """Whole units, in variables that PyPSA writes to the column `<kind>_opt`."""
        for c, at, names in self.branches.table.by_component(offer.possible):
            least, most = self.array(offer.least[at], names), self.array(offer.most[at], names)
            self.m.add_variables(least, most, name=f"{c}-{offer.kind}", integer=True)
        self.built[offer.kind] = self.gather(offer.kind, over_time=False)

    def add_branch_series(self, attribute: str, where: np.ndarray) -> LinearExpression:
        """A free variable per snapshot, which PyPSA writes to the series of that name."""
        for c, _, names in self.branches.table.by_component(where):
            self.m.add_variables(coords=[*self.times, names], name=f"{c}-{attribute}")
        return self.gather(attribute)

    def add_helper(
        self, name: str, mask: xr.DataArray, lower: float = 0.0, binary: bool = False
    ) -> xr.DataArray:
        """Labels of a new variable that is no result. Its prefix keeps PyPSA from storing it."""
        options = {"binary": True} if binary else {"lower": lower}
        return self.m.add_variables(coords=mask.coords, mask=mask, name=f"facts-{name}", **options).labels

    def always(self, where: np.ndarray, index: pd.Index | None = None) -> xr.DataArray:
        """The mask in every scenario and snapshot."""
        return self.array(np.broadcast_to(where, (*self.branches.s_max_pu.shape[:2], where.shape[-1])), index)

    def require(self, name: str, constraint: linopy.Constraint, where: np.ndarray | xr.DataArray) -> None:
        if where.any():
            mask = where if isinstance(where, xr.DataArray) else self.array(where)
            self.m.add_constraints(constraint, name=f"facts-{name}", mask=mask)

    def amend(self, name: str, addition: LinearExpression, keep: xr.DataArray | bool = True) -> None:
        """Add to the left side of one of PyPSA's constraints, under the same name."""
        old = self.m.constraints[name]
        mask = (old.labels != ABSENT) & keep
        self.m.remove_constraints(name)
        self.m.add_constraints(
            old.lhs + addition, old.sign, old.rhs, name=name, mask=mask
        )

    def add_cost(self, cost: LinearExpression) -> None:
        self.m.add_objective(self.m.objective.expression + cost.sum(), overwrite=True)

    def note_signs(self, signs: xr.DataArray, investment: str) -> None:
        """Record that these binaries, given per branch, matter only where that investment is made."""
        owners = self.array(self.labels(investment, over_time=False)).broadcast_like(signs)
        pairs = np.stack([signs.to_numpy().ravel(), owners.transpose(*signs.dims).to_numpy().ravel()], axis=1)
        self.signs.append(pairs[(pairs != ABSENT).all(axis=1)])

    @cached_property
    def cycles(self) -> sparse.csr_array:
        """By cycle and branch, the weight of a radian in PyPSA's voltage law.

        It is read back from the constraint, whose basis and scale differ between PyPSA's versions.
        """
        if KIRCHHOFF not in self.m.constraints:
            return sparse.csr_array((0, len(self.index)))
        law, first = self.m.constraints[KIRCHHOFF], dict.fromkeys(self.time_dims, 0)
        labels = law.vars.isel(first).transpose("cycle", ...).to_numpy()
        weights = law.coeffs.isel(first).transpose("cycle", ...).to_numpy()
        flows = pd.Index(self.labels("s")[(0,) * len(self.times)])
        branch = flows.get_indexer(labels.ravel()).reshape(labels.shape)
        used = (branch >= 0) & (np.nan_to_num(weights) != 0)
        entries = weights[used] / self.branches.x[branch[used]]
        return sparse.csr_array(
            (entries, (np.nonzero(used)[0], branch[used])), (len(labels), len(self.index))
        )

    @cached_property
    def in_cycle(self) -> np.ndarray:
        return np.bincount(self.cycles.indices, minlength=len(self.index)) > 0

    def boundable(self, where: np.ndarray, bound: np.ndarray, what: str) -> np.ndarray:
        """Those branches with a finite bound. Off every cycle none is needed: the angle affects nothing."""
        unbounded = where & np.isinf(bound).reshape(-1, len(where)).any(axis=0)
        self.branches.table.refuse(
            unbounded & self.in_cycle,
            f"a {what} needs a bound on the angle across it, and neither it nor a path around it has a "
            "rating or an angle limit. Give ratings, v_ang_max, or the setting max_angle_deg",
        )
        return where & ~unbounded
