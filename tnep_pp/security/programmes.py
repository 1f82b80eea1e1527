"""Many small linear programmes, solved side by side to spare the cost of a call for each."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
from scipy import sparse

_COLUMNS_AT_ONCE = 500


def minimise_last(
    count: int, owner: np.ndarray, rows: np.ndarray, upper: np.ndarray, reach: np.ndarray | float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """For each of `count` owners, the least last column, from 0 up, under its `rows @ x <= upper`.

    The other columns lie within `reach` of 0. Returns x by owner, with an infinite last column where no x
    is found, and the price of each row, which is at least 0.
    """
    order, prices = np.argsort(owner, kind="stable"), np.zeros(len(owner))
    top = np.column_stack([np.broadcast_to(reach, (count, rows.shape[1] - 1)), np.full(count, np.inf)])
    # HiGHS keeps the thread count of the first solve in each thread, so the caller's is left alone.
    with ThreadPoolExecutor(1) as pool:
        x, prices[order] = pool.submit(_solve, owner[order], rows[order], upper[order], top).result()
    return x, prices


def _solve(
    owner: np.ndarray, rows: np.ndarray, upper: np.ndarray, top: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    h, (count, width) = highspy.Highs(), top.shape
    for option, value in (("output_flag", False), ("threads", 1)):
        h.setOptionValue(option, value)
    x, prices, step = np.zeros_like(top), np.zeros(len(owner)), max(1, _COLUMNS_AT_ONCE // width)
    pending = [(first, min(first + step, count)) for first in range(0, count, step)]
    while pending:
        first, end = pending.pop()
        at, most = slice(*np.searchsorted(owner, [first, end])), top[first:end].ravel()
        row, column = np.nonzero(np.abs(rows[at]) > 1e-9)
        entries = rows[at][row, column], (row, column + width * (owner[at][row] - first))
        matrix = sparse.csr_array(entries, (len(upper[at]), len(most)))
        columns = np.arange(len(most), dtype=np.int32)
        last = columns % width == width - 1
        h.clearModel()
        h.addVars(len(most), np.where(last, 0.0, -most), most)
        h.changeColsCost(len(most), columns, 1.0 * last)
        limits = np.full(matrix.shape[0], -np.inf), upper[at]
        h.addRows(matrix.shape[0], *limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        if _is_solved(h, thorough=end - first == 1):
            solution = h.getSolution()
            x[first:end], prices[at] = np.reshape(solution.col_value, (-1, width)), np.abs(solution.row_dual)
        elif end - first > 1:
            pending += [(first, (first + end) // 2), ((first + end) // 2, end)]
        else:
            x[first, -1] = np.inf
    return x, prices


def _is_solved(h: highspy.Highs, thorough: bool) -> bool:
    """Presolve costs more than these programmes do, but settles those on which the simplex method stalls."""
    for presolve in ("off", "on") if thorough else ("off",):
        h.clearSolver()
        h.setOptionValue("presolve", presolve)
        h.run()
        if h.getModelStatus() in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
            break
    return h.getModelStatus() == highspy.HighsModelStatus.kOptimal
