"""PyPSA's model seen over one axis of branches, so that each equation is written once."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from tnep_pp.formulations.axes import Axes
from tnep_pp.formulations.terms import ABSENT, Rows, Terms
from tnep_pp.investments.bounds import Bounds, derive_bounds
from tnep_pp.investments.candidates import Candidates
from tnep_pp.investments.offers import Offer


class Grid(Axes):
    """Terms here span every active branch, and are empty where a branch has no such variable.

    Their arrays are by branch, by (period, branch), or by (scenario, snapshot, branch).
    """

    def __init__(self, n: pypsa.Network, snapshots: pd.Index, candidates: Candidates) -> None:
        super().__init__(n, snapshots)
        self.candidates = candidates
        self.branches = candidates.branches
        self.periods = self.branches.periods
        self.index = pd.RangeIndex(len(self.branches), name="branch")
        #: Of a series: scenarios, snapshots and branches.
        self.shape = self.branches.s_max_pu.shape
        self.flow = Terms.of(self.labels("s"))
        #: By cycle and branch, the weight of a radian in the voltage law.
        self.cycles = sparse.csr_array((0, len(self.index)))
        #: What devices, and the gaps of branches that do not stand, add to each angle difference.
        self.added_angle = Terms()
        #: Labels of the units that stand, for each kind of investment, by period and branch.
        self.units: dict[str, np.ndarray] = {}
        #: The same, as terms for the rows of each snapshot.
        self.built: dict[str, Terms] = {}
        #: Upgrades times the presence of a TCSC, where the formulation has that product.
        self.upgrades_with_device = Terms()
        #: Rows of labels: a binary sign, an investment without which it may stay fractional, and its flow.
        self.signs: list[np.ndarray] = []
        #: Branches whose rating and angle bound the corridor rows hold already.
        self.in_corridor = np.zeros(len(self.index), bool)
        self._always = bool(self.branches.in_period.all())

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

    def planned(self, kind: str) -> Terms:
        """The units that stand, as terms for rows that hold once in each period."""
        return Terms.of(self.units[kind] if self.periods.count > 1 else self.units[kind][0])

    def over_snapshots(self, labels: np.ndarray) -> np.ndarray:
        """Labels by period and branch, each at the snapshots of its period."""
        return self.periods.spread(labels) if self.periods.count > 1 else labels[0]

    def labels(self, attribute: str, over_time: bool = True) -> np.ndarray:
        """Labels of the variables `Line-<attribute>` and `Transformer-<attribute>`, side by side."""
        labels = np.full(self.shape if over_time else len(self.index), ABSENT, np.int32)
        for c, positions, names in self.branches.table.by_component():
            if f"{c}-{attribute}" in self.m.variables:
                variable = self.m.variables[f"{c}-{attribute}"].labels
                values = self.series(variable, "name") if over_time else variable.to_numpy()
                found = variable.indexes["name"].get_indexer(names)
                labels[..., positions[found >= 0]] = values[..., found[found >= 0]]
        return labels

    def add_investment(self, offer: Offer) -> None:
        """Whole units that never fall, in variables that PyPSA writes to columns ending in `_opt`.

        `Line-<kind>` stands in a branch's last period, and `Line-<kind>_<period>` in one before.
        """
        least, most = self.candidates.limits(offer)
        open_ = self.branches.in_period & offer.possible
        last = self.branches.last_period
        labels = np.full(open_.shape, ABSENT, np.int32)
        earlier = {
            f"{offer.kind}_{year}": (np.full_like(last, p), open_[p] & (p < last))
            for p, year in enumerate(self.periods.years)
        }
        for attribute, (period, where) in ({offer.kind: (last, open_.any(axis=0))} | earlier).items():
            for c, at, names in self.branches.table.by_component(where):
                cell = period[at], at
                labels[cell] = self.add_variables(
                    f"{c}-{attribute}",
                    names,
                    lower=least[cell],
                    upper=most[cell],
                    over_time=False,
                    integer=True,
                )
        self.units[offer.kind] = labels
        self.built[offer.kind] = Terms.of(self.over_snapshots(labels))
        if self.periods.count > 1:
            before = np.vstack([np.full_like(labels[:1], ABSENT), labels[:-1]])
            self.require(f"{offer.kind}-stays", Terms.of(before) <= Terms.of(labels), before != ABSENT)

    def add_branch_series(self, attribute: str, where: np.ndarray) -> Terms:
        """A free variable per snapshot, which PyPSA writes to the series of that name."""
        for c, at, names in self.branches.table.by_component(where):
            self.add_variables(f"{c}-{attribute}", names, mask=self.branches.in_service[..., at])
        return Terms.of(self.labels(attribute))

    def add_helper(
        self, name: str, where: np.ndarray, lower: float = 0.0, binary: bool = False, idle: bool = False
    ) -> np.ndarray:
        """Labels of a new series that is no result. Its prefix keeps PyPSA from storing it.

        It exists while the branch is in service, or with `idle` while it is not.
        """
        labels = np.full(self.shape, ABSENT, np.int32)
        if where.any():
            mask = self.branches.in_service[..., where] != idle
            labels[..., where] = self.add_variables(
                f"facts-{name}", self.index[where], lower=lower, mask=mask, binary=binary
            )
        return labels

    def add_plan_helper(self, name: str, where: np.ndarray) -> np.ndarray:
        """Labels of a new variable, at least 0, by period and branch."""
        labels = np.full(self.branches.in_period.shape, ABSENT, np.int32)
        if where.any():
            axes = [*([self._period_axis] if self.periods.count > 1 else []), self.index[where]]
            mask = self.branches.in_period[:, where].reshape([len(axis) for axis in axes])
            labels[:, where] = self.add_variables(
                f"facts-{name}", *axes, lower=0.0, mask=mask, over_time=False
            )
        return labels

    @property
    def _period_axis(self) -> pd.Index:
        # "period" is taken: it is a level of the snapshots.
        return self.periods.years.rename("investment_period")

    def require(self, name: str, rows: Rows, where: np.ndarray) -> None:
        """One row for each branch selected, and for each snapshot or period if anything in it has those.

        A branch has no rows while it is out of service.
        """
        at = np.flatnonzero(where.reshape(-1, len(self.index)).any(axis=0)) if where.size else where
        if not at.size:
            return
        terms = rows.terms.at(at)
        arrays = [where, terms.constant, *(array for part in terms.parts for array in part)]
        depth = max(map(np.ndim, arrays))
        outer = {1: (), 2: (self.periods.count,), 3: self.shape[:2]}[depth]
        if not self._always:
            in_period = self.branches.in_period
            where = where & {1: in_period.any(axis=0), 2: in_period, 3: self.branches.in_service}[depth]
        self.put_rows(
            f"facts-{name}",
            self.index[at],
            *terms.stacked((*outer, len(at))),
            rows.sense,
            -terms.constant,
            where[..., at],
            self._period_axis if depth == 2 else None,
        )

    def note_signs(
        self, signs: np.ndarray, investment: str, where: np.ndarray, flows: np.ndarray | int = ABSENT
    ) -> None:
        """Record that these binaries, given per branch, matter only where that investment stands then.

        `flows` holds, where there is one, the label of a flow that is positive if the sign is 1.
        """
        arrays = np.broadcast_arrays(signs, self.over_snapshots(self.units[investment]), flows)
        rows = np.stack([labels[..., where].ravel() for labels in arrays], axis=1)
        self.signs.append(rows[rows[:, 0] != ABSENT])

    def unbounded(self, where: np.ndarray, bound: np.ndarray) -> np.ndarray:
        """Those of these branches whose bound is infinite at some time."""
        return where & np.isinf(bound).any(axis=tuple(range(bound.ndim - 1)))
