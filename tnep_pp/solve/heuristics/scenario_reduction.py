"""Scenario reduction: a few hours, weighted to stand for all. It gives a warm start, and never a bound."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tnep_pp.solve.presolve.blocks import block_numbers
from tnep_pp.solve.problem import Annotations, Problem


def reduced_scenarios(
    problem: Problem, annotations: Annotations, x: np.ndarray, count: int
) -> tuple[Problem, Annotations]:
    """The problem on about `count` of its blocks, with the same first-stage columns.

    The blocks are ranked by their cost in the solution `x`, and divided into strata with equal shares of the
    weight and of the cost. So expensive hours, which drive investment, are sampled more finely.
    """
    block = block_numbers(problem, annotations.first_stage)
    local = block >= 0
    weight = np.bincount(block[local], np.abs(problem.cost[local])) + 1e-12
    unit_cost = np.bincount(block[local], (problem.cost * x)[local]) / weight
    order = np.argsort(unit_cost, kind="stable")
    excess = weight * (unit_cost - unit_cost.min())
    size = (weight / weight.sum() + excess / max(excess.sum(), 1e-12))[order]
    run = ((np.cumsum(size) - size / 2) / size.sum() * count).astype(int)
    factor = np.zeros(len(weight) + 1)
    for members in np.split(order, np.flatnonzero(np.diff(run)) + 1):
        middle = members[len(members) // 2]
        factor[middle] = weight[members].sum() / weight[middle]
    # The last entry is that of the first-stage columns.
    factor[-1] = 1.0
    kept = factor[block] > 0
    matrix, columns = problem.matrix, np.flatnonzero(kept)
    filled = np.flatnonzero(np.diff(matrix.indptr))
    rows = filled[np.logical_and.reduceat(kept[matrix.indices], matrix.indptr[filled])]
    part = problem.part(rows, columns)
    return replace(part, cost=part.cost * factor[block[columns]]), annotations.part(columns)
