"""Linear expressions as NumPy arrays of linopy's variable labels.

linopy aligns coordinates at every step, which took two thirds of the time to build a model. All
expressions here run over the same axes, (scenario, snapshot, branch) or the last of them, so need none.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

ABSENT = -1
Values = np.ndarray | float


@dataclass(frozen=True, eq=False)
class Terms:
    """The sum of weight * variable over `parts`, plus a constant. An absent variable counts as 0."""

    parts: tuple[tuple[Values, np.ndarray], ...] = ()
    constant: Values = 0.0

    # Makes `array * terms` call __rmul__.
    __array_ufunc__ = None

    @staticmethod
    def of(labels: np.ndarray) -> Terms:
        return Terms(((1.0, labels),))

    def __add__(self, other: Terms | Values) -> Terms:
        other = other if isinstance(other, Terms) else Terms(constant=other)
        return Terms(self.parts + other.parts, self.constant + other.constant)

    def __mul__(self, factor: Values) -> Terms:
        return Terms(
            tuple((factor * weight, labels) for weight, labels in self.parts), factor * self.constant
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Terms:
        return -1.0 * self

    def __sub__(self, other: Terms | Values) -> Terms:
        return self + -other

    def __rsub__(self, other: Values) -> Terms:
        return -self + other

    def __le__(self, other: Terms | Values) -> Rows:  # type: ignore[misc]
        return Rows(self - other, "<=")

    def __ge__(self, other: Terms | Values) -> Rows:  # type: ignore[misc]
        return Rows(self - other, ">=")

    def equals(self, other: Terms | Values) -> Rows:
        return Rows(self - other, "=")

    def at(self, positions: np.ndarray) -> Terms:
        """The entries at these positions of the last axis."""

        def pick(values: Values) -> Values:
            return values[..., positions] if isinstance(values, np.ndarray) and values.ndim else values

        return Terms(
            tuple((pick(weight), labels[..., positions]) for weight, labels in self.parts),
            pick(self.constant),
        )

    def stacked(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Weights and labels of this shape, with one more axis for the terms."""
        parts = [part for part in self.parts if (part[1] != ABSENT).any()] or [
            (0.0, np.array(ABSENT, np.int32))
        ]
        weights, labels = (
            np.stack([np.broadcast_to(a, shape) for a in arrays], axis=-1)
            for arrays in zip(*parts, strict=True)
        )
        present = (labels != ABSENT) & (weights != 0)
        return np.where(present, weights, 0.0), np.where(present, labels, ABSENT)


@dataclass(frozen=True)
class Rows:
    """`terms` compared with 0."""

    terms: Terms
    sense: str
