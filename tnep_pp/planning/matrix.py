"""From a linopy model to a `Problem`, and a solution back."""

from __future__ import annotations

import linopy
import numpy as np
from linopy.constants import Result, Solution, Status
from scipy import sparse

from tnep_pp.errors import InfeasibleError, InputError
from tnep_pp.solve.problem import Problem, Roles

#: The objective is scaled so that the dearest operating variable costs about this much.
_TOP_COST = 100.0


class ModelMatrix:
    """Rows of one entry become bounds, and the objective is scaled by a power of two."""

    def __init__(
        self, m: linopy.Model, sign_labels: list[np.ndarray], preferred: np.ndarray | None = None
    ) -> None:
        _refuse_nonlinear(m)
        self.m = m
        view = m.matrices
        self.labels, self._row_labels = view.vlabels, view.clabels
        matrix = sparse.csr_array(view.A) if view.A is not None else sparse.csr_array((0, len(self.labels)))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not (np.isfinite(matrix.data).all() and np.isfinite(view.c).all()):
            raise InputError("The model has a coefficient that is NaN or infinite; check the network's data")
        row_lower = np.where(view.sense == "<", -np.inf, view.b)
        row_upper = np.where(view.sense == ">", np.inf, view.b)

        self.roles = self._read_roles(sign_labels)
        if preferred is not None:
            self.roles.preferred[self.columns(preferred)] = True
        dearest = np.abs(view.c[~self.roles.shared]).max(initial=0) or np.abs(view.c).max(initial=0)
        self.unit = float(2.0 ** np.round(np.log2(dearest / _TOP_COST))) if dearest else 1.0
        whole = Problem(
            matrix, row_lower, row_upper, view.lb, view.ub, view.c / self.unit, view.vtypes != "C"
        )
        self._whole = whole
        self.problem = self._fold_bounds(whole)

    def columns(self, labels: np.ndarray) -> np.ndarray:
        return self.m.variables.label_index.label_to_pos[labels]

    def _read_roles(self, sign_labels: list[np.ndarray]) -> Roles:
        size = len(self.labels)
        shared = np.zeros(size, bool)
        for _, variable in self.m.variables.items():
            if "snapshot" not in variable.dims:
                labels = variable.labels.to_numpy().ravel()
                shared[self.columns(labels[labels >= 0])] = True
        labels = np.concatenate([np.empty((0, 3), int), *sign_labels])
        signs, owners = self.columns(labels[:, :2]).T
        sign_flows, known = np.full(size, -1), labels[:, 2] >= 0
        sign_flows[signs[known]] = self.columns(labels[known, 2])
        sign_owners = sparse.csr_array((np.ones(len(signs)), (signs, owners)), (size, size))
        return Roles(shared, np.diff(sign_owners.indptr) > 0, sign_owners, sign_flows, np.zeros(size, bool))

    def _fold_bounds(self, whole: Problem) -> Problem:
        counts = np.diff(whole.matrix.indptr)
        self._single = np.flatnonzero(counts == 1)
        entry = whole.matrix.indptr[self._single]
        columns, weights = whole.matrix.indices[entry], whole.matrix.data[entry]
        ends = whole.row_lower[self._single] / weights, whole.row_upper[self._single] / weights
        low, high = np.minimum(*ends), np.maximum(*ends)
        lower, upper = whole.lower.copy(), whole.upper.copy()
        np.maximum.at(lower, columns, low)
        np.minimum.at(upper, columns, high)
        self._bounding = columns, weights, low == lower[columns], high == upper[columns]
        lower = np.where(whole.integer, np.ceil(lower - 1e-9), lower)
        upper = np.where(whole.integer, np.floor(upper + 1e-9), upper)

        broken = (counts == 0) & ((whole.row_lower > 1e-9) | (whole.row_upper < -1e-9))
        if broken.any():
            name = self.m.constraints.get_label_position(int(self._row_labels[broken][0]))
            raise InfeasibleError(f"The problem is infeasible: nothing can meet {_describe(*name)}")
        if (lower > upper + 1e-9).any():
            name = self.m.variables.get_label_position(int(self.labels[lower > upper + 1e-9][0]))
            raise InfeasibleError(
                f"The problem is infeasible: the limits on {_describe(*name)} contradict each other"
            )
        self._kept = np.flatnonzero(
            (counts > 1) & (np.isfinite(whole.row_lower) | np.isfinite(whole.row_upper))
        )
        rows = whole.matrix[self._kept], whole.row_lower[self._kept], whole.row_upper[self._kept]
        return Problem(*rows, np.minimum(lower, upper), upper, whole.cost, whole.integer)

    def marks(self, ignored_rows: np.ndarray) -> np.ndarray:
        """By label of a variable: its cost, a hash of its terms in all other rows, its bounds and type."""
        whole = self._whole
        weights = np.random.default_rng(0).uniform(1, 2, len(self._row_labels))
        weights[np.isin(self._row_labels, ignored_rows)] = 0
        marks = (whole.cost, weights @ whole.matrix, whole.lower, whole.upper, whole.integer)
        return np.stack([self.by_label(values + 0.0) for values in marks], axis=1)

    def by_label(self, x: np.ndarray) -> np.ndarray:
        values = np.full(self.m._xCounter, np.nan)
        # Columns past the model's own belong to states after an outage.
        values[self.labels] = x[: len(self.labels)]
        return values

    def assign(self, x: np.ndarray, duals: np.ndarray | None, optimal: bool) -> None:
        """Store a solution in the model, as if linopy had solved it."""
        by_label = np.array([])
        if duals is not None:
            by_label = np.full(self.m._cCounter, np.nan)
            by_label[self._row_labels] = self._unfold_duals(duals) * self.unit
        solution = Solution(self.by_label(x), by_label, self.problem.value(x) * self.unit)
        self.m.assign_result(
            Result(Status.from_termination_condition("optimal" if optimal else "suboptimal"), solution)
        )

    def _unfold_duals(self, duals: np.ndarray) -> np.ndarray:
        """A column's reduced cost is the price of the first row that gave it the bound it rests on."""
        whole = np.zeros(len(self._row_labels))
        whole[self._kept] = duals[: len(self._kept)]
        reduced = self.problem.cost - self.problem.matrix.T @ duals
        columns, weights, gives_lower, gives_upper = self._bounding
        binding = np.flatnonzero(np.where(reduced[columns] > 0, gives_lower, gives_upper))
        first = binding[np.unique(columns[binding], return_index=True)[1]]
        whole[self._single[first]] = reduced[columns[first]] / weights[first]
        return whole


def _describe(name: str, coords: dict) -> str:
    return f"{name} [{', '.join(map(str, coords.values()))}]"


def _refuse_nonlinear(m: linopy.Model) -> None:
    features = {
        "a quadratic objective from a hook": m.is_quadratic,
        "PyPSA's piecewise curves": any(name.endswith("_piecewise") for name in m.variables),
        "SOS constraints": len(m.variables.sos),
        "semi-continuous variables": len(m.semi_continuous),
        "indicator constraints": len(m.constraints.indicator),
        "an objective to maximise": m.objective.sense != "min",
    }
    for feature, present in features.items():
        if present:
            raise InputError(
                f"tnep_pp.optimize does not support {feature}; "
                "use n.optimize(extra_functionality=facts_extension)"
            )
