"""Gathers what a conversion could not carry over into one warning."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from converters.errors import ConversionWarning

_gathered: ContextVar[list[str] | None] = ContextVar("caveats", default=None)


def caveat(text: str) -> None:
    """Add to the warning of the enclosing `one_warning`, or warn at once if there is none."""
    gathered = _gathered.get()
    if gathered is None:
        warnings.warn(text, ConversionWarning, stacklevel=3)
    elif text not in gathered:
        gathered.append(text)


@contextmanager
def one_warning(source: object) -> Iterator[None]:
    """Issue the caveats of a block as one `ConversionWarning`, if it ends without an error."""
    gathered: list[str] = []
    token = _gathered.set(gathered)
    try:
        yield
    finally:
        _gathered.reset(token)
    if gathered:
        items = "".join(f"\n  - {text}" for text in gathered)
        warnings.warn(
            f"{source}: not everything carries over as it stands:{items}", ConversionWarning, stacklevel=4
        )
