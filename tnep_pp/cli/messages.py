"""Errors and warnings as plain lines of text."""

from __future__ import annotations

import logging
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tnep_pp.cli import console
from tnep_pp.errors import InputError, SolveError

_LIBRARIES = ("pypsa", "linopy", "pandapower", "distributed", "matplotlib", "gurobipy")
#: The flags that are not named like the argument or the study's key that they set.
_ARGUMENTS = {"--gap": "mip_gap", "--losses": "transmission_losses", "--scheduler": "client"}
#: Advice that the library words for Python, and the same for the command line.
_ADVICE = {
    r"^overlap must be smaller than horizon, but they are \d+ and None": "--overlap needs --horizon",
    r"^overlap must be smaller than horizon": "--overlap must be smaller than --horizon",
    r"Give a horizon, such as 24,(.*) horizon=": r"Give --horizon, such as 24,\1 --horizon ",
    r"^Give one of the network's scenarios": "Give --scenario with one of the network's scenarios",
    r"^Give client or workers": "Give --scheduler or --workers",
    r"Try fewer workers": "Try fewer --workers",
    r"Allow more rounds": "Allow more --rounds",
    r"^contingencies cannot be combined with transmission_losses": (
        "Outages (--contingencies) cannot be combined with losses (--losses)"
    ),
    r"or a field of Settings": "or a setting",
    r"(Pass the same extra_functionality to compare|Call n\.set_risk_preference with the same values)": (
        "Add --no-compare"
    ),
    r"^tnep_pp\.optimize does not support (.*); use": r"The commands do not support \1. From Python, use",
}


def in_flags(message: str, arguments: Sequence[str]) -> str:
    """The library names its arguments and the study's keys. Name the flags that stand for them instead."""
    for python, command in _ADVICE.items():
        message = re.sub(python, command, message)
    for flag in (found[0] for word in arguments if (found := re.match(r"--[a-z][a-z-]*", word))):
        name = _ARGUMENTS.get(flag, flag[2:].replace("-", "_"))
        subject = rf"^(TX-123BT: |settings: |solver\.|model\.)?{name}(: {name})?"
        message = re.sub(rf"{subject}(:?(?= must| lists)|(?=: '))", flag, message)
        message = re.sub(
            rf"^Unknown option '{name}' for (a \S+ network)\..*", rf"{flag} does not apply to \1", message
        )
    return message


def described(error: Exception, arguments: Sequence[str] = ()) -> str:
    if isinstance(error, InputError | SolveError):
        return in_flags(str(error), arguments)
    if isinstance(error, OSError):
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
