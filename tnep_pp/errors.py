"""The errors that planning raises."""

from converters.errors import InputError, name_some

__all__ = [
    "InfeasibleError",
    "InputError",
    "SolveError",
    "TimeLimitError",
    "UnboundedError",
    "VerificationError",
    "name_some",
]


class SolveError(RuntimeError):
    """The solver gave no plan."""


class TimeLimitError(SolveError):
    """Time ran out before any plan was found."""


class InfeasibleError(SolveError):
    """No plan meets the constraints."""


class UnboundedError(SolveError):
    """Some negative cost has no limit."""


class VerificationError(SolveError):
    """A solution failed the independent check of physics and cost."""
