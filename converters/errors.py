"""What is raised or warned when an input cannot be used as it stands."""

from __future__ import annotations

from collections.abc import Iterable


class InputError(ValueError):
    """A file, network or setting is unusable. The message names the place and the cause."""


class ConversionWarning(UserWarning):
    """Lists what a converter could not carry over."""


def name_some(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names for a message, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
