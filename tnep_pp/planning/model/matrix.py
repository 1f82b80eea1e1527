"""From a linopy model to a `Problem`, and a solution back."""

from __future__ import annotations

import linopy
import numpy as np
from linopy.constants import Result, Solution, Status
from scipy import sparse

from tnep_pp.errors import InfeasibleError, InputError
from tnep_pp.planning.model import linopy_internals
from tnep_pp.solve.presolve.scaling import first_scale
from tnep_pp.solve.presolve.singletons import SingletonRows
from tnep_pp.solve.problem import Annotations, Problem, widened


class ModelMatrix:
    """Rows of one entry become bounds, and the objective is scaled by a power of two.

    linopy's own scaling of variables, rows and the objective is undone, so no tolerance depends on it.
    """

    def __init__(
        self,
        m: linopy.Model,
        direction_labels: list[np.ndarray],
        preferred: np.ndarray | None = None,
        constant: float = 0.0,
    ) -> None:
        """`constant` is taken off the objective, by a last column that is fixed."""
        if feature := nonlinear_feature(m):
            raise InputError(
                f"tnep_pp.optimize does not support {feature}; "
                "use n.optimize(extra_functionality=facts_extension)"
            )
        self.m, self.constant = m, constant
        view = m.matrices
        self.labels, self._row_labels = view.vlabels, view.clabels
        self._positions = np.full(linopy_internals.variable_count(m) + 1, -1, np.int32)
        self._positions[self.labels] = np.arange(len(self.labels))
        matrix = sparse.csr_array(view.A) if view.A is not None else sparse.csr_array((0, len(self.labels)))
        self._column_scales = linopy_internals.column_scales(view)
        self._row_scales = linopy_internals.row_scales(m, view.clabels)
        if (self._column_scales != 1).any() or (self._row_scales != 1).any():
            scales = sparse.diags_array(1 / self._row_scales), sparse.diags_array(self._column_scales)
            matrix = sparse.csr_array(scales[0] @ matrix @ scales[1])
        cost = view.c * self._column_scales / linopy_internals.objective_scaling(m)
        rhs = view.b / self._row_scales
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not (np.isfinite(matrix.data).all() and np.isfinite(cost).all()):
            raise InputError("The model has a coefficient that is NaN or infinite; check the network's data")
        row_lower = np.where(view.sense == "<", -np.inf, rhs)
        row_upper = np.where(view.sense == ">", np.inf, rhs)

        columns = [view.lb / self._column_scales, view.ub / self._column_scales, cost, view.vtypes != "C"]
        if constant:
            columns = list(map(np.append, columns, (constant, constant, -1.0, False)))
        lower, upper, cost, integer = columns
        self.annotations = self._read_annotations(direction_labels, len(cost))
        if preferred is not None:
            self.annotations.preferred[self.columns(preferred)] = True
        self.objective_scale = first_scale(cost, self.annotations.first_stage)
        matrix = widened(matrix, len(cost))
        full = Problem(matrix, row_lower, row_upper, lower, upper, cost / self.objective_scale, integer)
        self._full: Problem | None = full
        self.problem = self._singletons_to_bounds(full)

    def columns(self, labels: np.ndarray) -> np.ndarray:
        return self._positions[labels]

    def _read_annotations(self, direction_labels: list[np.ndarray], size: int) -> Annotations:
        snapshot, auxiliary = np.full(size, -1, np.int32), np.zeros(size, bool)
        for name, variable in self.m.variables.items():
            labels = variable.labels.to_numpy()
            columns = self.columns(labels[labels >= 0])
            auxiliary[columns] = name.startswith("facts-")
            if "snapshot" in variable.dims:
                snapshot[columns] = np.nonzero(labels >= 0)[variable.labels.dims.index("snapshot")]
        labels = np.concatenate([np.empty((0, 3), int), *direction_labels])
        directions, owners = self.columns(labels[:, :2]).T
        direction_flows, known = np.full(size, -1), labels[:, 2] >= 0
        direction_flows[directions[known]] = self.columns(labels[known, 2])
        direction_owners = sparse.csr_array((np.ones(len(directions)), (directions, owners)), (size, size))
        direction, preferred = np.diff(direction_owners.indptr) > 0, np.zeros(size, bool)
        return Annotations(
            snapshot < 0, direction, direction_owners, direction_flows, preferred, [], snapshot, auxiliary
        )

    def _singletons_to_bounds(self, full: Problem) -> Problem:
        counts = np.diff(full.matrix.indptr)
        self._singletons = singletons = SingletonRows(full.matrix)
        lower, upper, low, high = singletons.bounds(full)
        self._gives_bound = low == lower[singletons.columns], high == upper[singletons.columns]
        lower = np.where(full.integer, np.ceil(lower - 1e-9), lower)
        upper = np.where(full.integer, np.floor(upper + 1e-9), upper)

        violated = (counts == 0) & ((full.row_lower > 1e-9) | (full.row_upper < -1e-9))
        if violated.any():
            name = self.m.constraints.get_label_position(int(self._row_labels[violated][0]))
            raise InfeasibleError(f"The problem is infeasible: nothing can meet {_describe(*name)}")
        if (lower > upper + 1e-9).any():
            name = self.m.variables.get_label_position(int(self.labels[lower > upper + 1e-9][0]))
            raise InfeasibleError(
                f"The problem is infeasible: the limits on {_describe(*name)} contradict each other"
            )
        self._kept = np.flatnonzero(
            (counts > 1) & (np.isfinite(full.row_lower) | np.isfinite(full.row_upper))
        )
        rows = full.matrix[self._kept], full.row_lower[self._kept], full.row_upper[self._kept]
        return Problem(*rows, np.minimum(lower, upper), upper, full.cost, full.integer)

    def marks(self, ignored_rows: np.ndarray) -> np.ndarray:
        """By label of a variable: its cost, a hash of its terms in all other rows, its bounds and type."""
        full = self._full
        assert full is not None
        weights = np.random.default_rng(0).uniform(1, 2, len(self._row_labels))
        weights[np.isin(self._row_labels, ignored_rows)] = 0
        marks = (full.cost, weights @ full.matrix, full.lower, full.upper, full.integer)
        return np.stack([self.by_label(values + 0.0) for values in marks], axis=1)

    def forget_marks(self) -> None:
        """Free the second copy of the matrix, which only `marks` reads."""
        self._full = None

    def by_label(self, x: np.ndarray) -> np.ndarray:
        values = np.full(linopy_internals.variable_count(self.m), np.nan)
        # Columns past the model's own hold the constant, and the contingency cases.
        values[self.labels] = x[: len(self.labels)]
        return values

    def assign(self, x: np.ndarray, duals: np.ndarray | None, optimal: bool) -> None:
        """Store a solution in the model, as if linopy had solved it."""
        by_label = np.array([])
        objective_scale = self.objective_scale * linopy_internals.objective_scaling(self.m)
        if duals is not None:
            by_label = (
                self.duals_by_label(duals, self.problem.cost - duals @ self.problem.matrix) * objective_scale
            )
        objective = (self.problem.value(x) + self.constant / self.objective_scale) * objective_scale
        solution = Solution(self.by_label(x[: len(self.labels)] * self._column_scales), by_label, objective)
        self.m.assign_result(
            Result(Status.from_termination_condition("optimal" if optimal else "suboptimal"), solution)
        )

    def duals_by_label(self, duals: np.ndarray, reduced: np.ndarray) -> np.ndarray:
        """With the duals of the singleton rows, which follow from the reduced costs."""
        full = np.zeros(len(self._row_labels))
        full[self._kept] = duals
        self._singletons.postsolve_dual(full, reduced, *self._gives_bound)
        by_label = np.full(linopy_internals.constraint_count(self.m), np.nan)
        by_label[self._row_labels] = full / self._row_scales
        return by_label


def _describe(name: str, coords: dict) -> str:
    return f"{name} [{', '.join(map(str, coords.values()))}]"


def nonlinear_feature(m: linopy.Model) -> str | None:
    """What keeps this model from being a mixed-integer linear programme, if anything."""
    features = {
        "a quadratic objective from a hook": m.is_quadratic,
        "PyPSA's piecewise curves": any(name.endswith("_piecewise") for name in m.variables),
        "SOS constraints": len(m.variables.sos),
        "semi-continuous variables": len(m.semi_continuous),
        "indicator constraints": len(m.constraints.indicator),
        "an objective to maximise": m.objective.sense != "min",
    }
    return next((feature for feature, present in features.items() if present), None)
