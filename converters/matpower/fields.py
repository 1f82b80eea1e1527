"""One field of a MATPOWER case, such as mpc.bus, whichever kind of file it comes from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from converters.errors import InputError


def place(source: str, line: int) -> str:
    """Name a place for a message. A binary file has no lines, and gives 0."""
    return f"{source}, line {line}" if line else source


@dataclass(frozen=True)
class Field(ABC):
    source: str
    name: str
    line: int
    column_names: list[str]

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{place(self.source, line)}: {self.name} {problem}.")

    @abstractmethod
    def is_empty(self) -> bool: ...

    @abstractmethod
    def text_rows(self) -> list[list[str]]: ...

    @abstractmethod
    def matrix(self, *, ragged: bool = False) -> tuple[np.ndarray, list[int]]:
        """Return the numbers and each row's line. With `ragged`, short rows are filled with NaN."""


@dataclass(frozen=True)
class ArrayField(Field):
    """Values from a .mat file, or a table after a change of units."""

    values: np.ndarray
    lines: list[int]

    def is_empty(self) -> bool:
        return not self.values.size

    def text_rows(self) -> list[list[str]]:
        return [[_text(cell) for cell in np.atleast_1d(row)] for row in np.atleast_1d(self.values)]

    def matrix(self, *, ragged: bool = False) -> tuple[np.ndarray, list[int]]:
        if self.is_empty():
            return np.empty((0, 0)), []
        if self.values.dtype.kind not in "biufc" or self.values.ndim != 2 or np.imag(self.values).any():
            raise self.error(self.line, "is not a full matrix of real numbers")
        return np.real(self.values).astype(float), self.lines


def _text(cell: object) -> str:
    parts = np.ravel(np.asarray(cell)).tolist()
    return "".join(f"{part:.15g}" if isinstance(part, float) else str(part) for part in parts).strip()
