"""Errors and warnings as plain lines of text."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from tnep_pp.cli import console
from tnep_pp.errors import InputError, SolveError

_LIBRARIES = ("pypsa", "linopy", "pandapower", "distributed", "matplotlib", "gurobipy")


def described(error: Exception) -> str:
    if isinstance(error, InputError | SolveError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Plan on fewer snapshots"
    return f"{type(error).__name__}: {error}. This is a fault of tnep-pp; TNEP_PP_DEBUG=1 shows where"


class _Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.partition(".")[0] in ("tnep_pp", "converters"):
            self.warn(record.getMessage())

    def warn(self, message: object, *_: object) -> None:
        if str(message) not in self._said:
            self._said.add(str(message))
            console.note(f"Warning: {message}", "yellow")


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show this package's warnings once each, as plain text, and none of the libraries' logs."""
    if os.environ.get("TNEP_PP_DEBUG"):
        yield
        return
    # With a handler on the root logger, PyPSA does not install its own.
    root, handler = logging.getLogger(), _Handler()
    root.addHandler(handler)
    try:
        with warnings.catch_warnings():
            for category in (DeprecationWarning, FutureWarning, RuntimeWarning, ResourceWarning):
                warnings.simplefilter("ignore", category)
            warnings.filterwarnings("ignore", module=rf"({'|'.join(_LIBRARIES)}|xarray|pandas)\b")
            warnings.showwarning = handler.warn  # type: ignore[assignment]
            yield
    finally:
        root.removeHandler(handler)
