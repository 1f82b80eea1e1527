"""`facets`: the paper's Model 3, with its bound tightening."""

from __future__ import annotations

import numpy as np

from tnep_pp.formulations.compensation import Compensation
from tnep_pp.formulations.terms import Terms


def facet_rows(a: np.ndarray, b: np.ndarray, p: np.ndarray) -> dict[str, tuple[np.ndarray, ...]]:
    """Coefficients of z+, z-, phi and df, then the right side, of each `<=` facet for |phi| <= p."""
    one, zero = np.ones_like(p), np.zeros_like(p)
    return {
        "forward": (p, zero, -one, zero, p),
        "backward": (zero, p, one, zero, p),
        "df-lower": (p * a, -p * b, zero, -one, zero),
        "df-upper": (-p * b, p * a, zero, one, zero),
        "b-top": (p * a, p * b, b * one, -one, p * b),
        "a-top": (-p * b, -p * a, -a * one, one, -p * a),
        "b-bottom": (p * b, p * a, -b * one, one, p * b),
        "a-bottom": (-p * a, -p * b, a * one, -one, -p * a),
    }


def add(c: Compensation) -> None:
    """The hull of: no device; a device with phi >= 0 (z+); a device with phi <= 0 (z-)."""
    grid = c.grid
    variables = (c.add_sign("forward"), c.add_sign("backward"), c.phi, c.df)
    grid.require("one-sign", (variables[0] + variables[1]).equals(c.psi), c.where)
    for name, (*weights, limit) in facet_rows(c.a, c.b, c.own_bound()).items():
        row = sum((variable * weight for variable, weight in zip(variables, weights, strict=True)), Terms())
        grid.require(f"facet-{name}", row <= limit, c.where)
    c.add_siting(c.largest_df())
