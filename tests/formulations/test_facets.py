"""The paper's facet theorem, on the rows that the model uses."""

from itertools import product

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from tnep_pp.formulations.facets import facet_rows


def case(seed):
    """Rows and right sides over (z+, z-, phi, df), and the extreme points of the three polyhedra."""
    rng = np.random.default_rng(seed)
    a, b = 1 / (1 + rng.uniform(0.05, 3)) - 1, 1 / (1 - rng.uniform(0.05, 0.9)) - 1
    p = rng.uniform(1, 500)
    rows = np.array(list(facet_rows(*map(np.array, (a, b, p))).values()))
    points = [(0, 0, -p, 0), (0, 0, p, 0), (1, 0, 0, 0), (0, 1, 0, 0)]
    points += [(sign > 0, sign < 0, sign * p, sign * p * gain) for sign, gain in product((1, -1), (a, b))]
    return rows[:, :4], rows[:, 4], np.array(points, float)


@pytest.mark.parametrize("seed", range(10))
def test_every_row_is_valid_and_a_facet(seed):
    rows, limits, points = case(seed)
    assert len(rows) == 8
    assert np.linalg.matrix_rank(points - points[0]) == 4
    for row, limit in zip(rows, limits, strict=True):
        slack = limit - points @ row
        assert slack.min() > -1e-8
        tight = points[slack < 1e-8]
        assert np.linalg.matrix_rank(tight - tight[0]) == 3


@pytest.mark.parametrize("seed", range(10))
def test_with_the_bounds_on_the_signs_the_rows_are_the_whole_hull(seed):
    rows, limits, points = case(seed)
    signs = [[-1, 0, 0, 0, 0], [0, -1, 0, 0, 0], [1, 1, 0, 0, -1]]
    ours = np.vstack([np.column_stack([rows, -limits]), signs])
    ours /= np.linalg.norm(ours[:, :4], axis=1, keepdims=True)
    for facet in ConvexHull(points).equations:
        assert np.abs(ours - facet).max(axis=1).min() < 1e-7
