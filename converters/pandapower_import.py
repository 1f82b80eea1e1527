"""Imports pandapower on demand, since it is an optional dependency."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, metadata
from typing import Any

from converters.errors import InputError

OLDEST_VERSION = (3, 5)
_REMEDY = "Install it with: pip install 'tnep-pp[pandapower]'"


def import_pandapower() -> Any:
    """Return the module, or say how to get a usable one."""
    # The version is read first because an old release can fail on import beside a new pandas.
    try:
        version = metadata.version("pandapower")
    except metadata.PackageNotFoundError:
        raise InputError(f"This needs pandapower, which is not installed. {_REMEDY}") from None
    if tuple(int(part) for part in re.findall(r"\d+", version)[:2]) < OLDEST_VERSION:
        raise InputError(f"This needs pandapower 3.5 or later, but {version} is installed. {_REMEDY}")
    try:
        module = import_module("pandapower")
    except ImportError as error:
        raise InputError(f"pandapower {version} cannot be imported ({error}). {_REMEDY}") from error
    loaded = module.__version__
    if tuple(int(part) for part in re.findall(r"\d+", loaded)[:2]) < OLDEST_VERSION:
        raise InputError(f"This needs pandapower 3.5 or later, but {loaded} is loaded. {_REMEDY}")
    return module


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """Hold back pandapower's advice, such as to install numba, which it logs on every power flow."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
