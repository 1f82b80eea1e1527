"""Choose the first-stage columns, so that the rest falls into many small blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve.presolve.blocks import block_numbers
from tnep_pp.solve.problem import Annotations, Problem
from tnep_pp.solve.tuning import Tuning


def choose_partition(problem: Problem, annotations: Annotations, tuning: Tuning) -> Annotations:
    """Move storage into the first stage where that helps, or continuous capacities out of it.

    Either way the problem stays the same, and only its decomposition changes.
    """
    sized = (
        annotations.first_stage & ~problem.integer & ~annotations.auxiliary & (problem.lower < problem.upper)
    )
    block = block_numbers(problem, annotations.first_stage)
    count = block.max(initial=-1) + 1
    largest = block == np.bincount(block[block >= 0], minlength=1).argmax()
    rows = (abs(problem.matrix) @ largest > 0).sum()
    if rows > tuning.linked_rows and len(np.unique(annotations.snapshot[largest])) >= tuning.linked_snapshots:
        linking = linking_columns(problem, annotations)
        per_block = sized.sum() + linking.sum() / (annotations.snapshot.max() + 1)
        if per_block <= tuning.free_per_block and linking.sum() <= tuning.most_free:
            return replace(annotations, first_stage=annotations.first_stage | linking)
    if count <= tuning.few_blocks or sized.sum() > tuning.free_per_block:
        return replace(annotations, first_stage=annotations.first_stage & ~sized)
    return annotations


def linking_columns(problem: Problem, annotations: Annotations) -> np.ndarray:
    """The columns of the rows that span snapshots, such as a store's level, charging and discharging."""
    matrix, snapshot = problem.matrix, np.where(annotations.first_stage, -1, annotations.snapshot)
    filled = np.diff(matrix.indptr) > 0
    starts, times = matrix.indptr[:-1][filled], snapshot[matrix.indices]
    latest = np.maximum.reduceat(times, starts)
    earliest = np.minimum.reduceat(np.where(times < 0, len(snapshot), times), starts)
    spanning = matrix[np.flatnonzero(filled)[earliest < latest]]
    return (np.bincount(spanning.indices, minlength=len(snapshot)) > 0) & ~annotations.first_stage
