"""The command `tnep-pp`. Each subcommand imports PyPSA only when it runs, so that help is quick."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tnep_pp.cli import console
from tnep_pp.cli.app import app
from tnep_pp.errors import InputError, SolveError

__all__ = ["main"]

_LIBRARIES = ("pypsa", "linopy", "pandapower", "distributed", "matplotlib", "gurobipy")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 0, 1 (no result), 2 (bad input) or 130 (Ctrl-C)."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with _plain_messages():
            app(arguments, prog_name="tnep-pp", obj=arguments)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return console.INTERRUPTED
    except Exception as error:
        if os.environ.get("TNEP_PP_DEBUG"):
            raise
        console.note(f"Error: {_described(error)}", "red")
        return 2 if isinstance(error, InputError) else 1
    return 0


def _described(error: Exception) -> str:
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
def _plain_messages() -> Iterator[None]:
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
