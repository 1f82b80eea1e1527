"""Choose the columns that the plan holds, so that what is left falls into many small blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve import tuning
from tnep_pp.solve.presolve.blocks import block_numbers
from tnep_pp.solve.problem import Problem, Roles


def arranged(problem: Problem, roles: Roles) -> Roles:
    """The roles with storage moved into the plan where that pays, or with capacities moved out of it.

    Either way the problem stays the same: only its split changes.
    """
    sized = roles.shared & ~problem.integer & ~roles.helper & (problem.lower < problem.upper)
    block = block_numbers(problem, roles.shared)
    count = block.max(initial=-1) + 1
    largest = block == np.bincount(block[block >= 0], minlength=1).argmax()
    rows = (abs(problem.matrix) @ largest > 0).sum()
    if rows > tuning.BRIDGED_ROWS and len(np.unique(roles.snapshot[largest])) >= tuning.BRIDGED_SNAPSHOTS:
        ties = bridges(problem, roles)
        per_block = sized.sum() + ties.sum() / (roles.snapshot.max() + 1)
        if per_block <= tuning.FREE_PER_BLOCK and ties.sum() <= tuning.MOST_FREE:
            return replace(roles, shared=roles.shared | ties)
    if count <= tuning.FEW_BLOCKS or sized.sum() > tuning.FREE_PER_BLOCK:
        return replace(roles, shared=roles.shared & ~sized)
    return roles


def bridges(problem: Problem, roles: Roles) -> np.ndarray:
    """The columns of the rows that span snapshots, such as a store's level, charging and discharging."""
    matrix, snapshot = problem.matrix, np.where(roles.shared, -1, roles.snapshot)
    filled = np.diff(matrix.indptr) > 0
    starts, times = matrix.indptr[:-1][filled], snapshot[matrix.indices]
    latest = np.maximum.reduceat(times, starts)
    earliest = np.minimum.reduceat(np.where(times < 0, len(snapshot), times), starts)
    spanning = matrix[np.flatnonzero(filled)[earliest < latest]]
    return (np.bincount(spanning.indices, minlength=len(snapshot)) > 0) & ~roles.shared
