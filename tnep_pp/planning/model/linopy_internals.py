"""Every use of a part of linopy that is private, or that differs between its releases."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np


def variable_count(m: linopy.Model) -> int:
    """One more than the highest label ever given out. A solution is stored by label, at this length."""
    return int(m._xCounter)


def constraint_count(m: linopy.Model) -> int:
    return int(m._cCounter)


def has_duals(rows: Any) -> bool:
    return "dual" in rows


# Before 0.10, linopy scales nothing.


def objective_scaling(m: linopy.Model) -> float:
    return getattr(m.objective, "scaling", 1.0)


def column_scales(view: Any) -> np.ndarray:
    """`view` is a model's `matrices`."""
    return getattr(view, "var_scaling", np.ones(len(view.vlabels)))


def row_scales(m: linopy.Model, labels: np.ndarray) -> np.ndarray:
    scales = np.ones(constraint_count(m))
    for _, rows in m.constraints.items():
        if hasattr(rows, "scaling") and (rows.scaling != 1).any():
            own = rows.labels.to_numpy()
            scales[own[own >= 0]] = rows.scaling.broadcast_like(rows.labels).to_numpy()[own >= 0]
    return scales[labels]
