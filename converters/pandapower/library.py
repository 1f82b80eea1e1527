"""Imports pandapower on demand, since it is an optional dependency."""

from __future__ import annotations

import copy
import logging
import re
import sys
from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module, metadata
from typing import Any

from converters.errors import InputError
from converters.logs import log_level

OLDEST_VERSION = (3, 5)
_REMEDY = "Install it with: pip install 'tnep-pp[pandapower]'"


def import_pandapower() -> Any:
    """Return the module, or say how to get a usable one."""
    try:
        if "pandapower" not in sys.modules:
            # An old release can fail on import beside a new pandas, so its version is read first.
            _check_version(metadata.version("pandapower"))
        module = import_module("pandapower")
    except ImportError as error:
        is_missing = isinstance(error, metadata.PackageNotFoundError) or error.name == "pandapower"
        cause = "is not installed" if is_missing else f"cannot be imported ({error})"
        raise InputError(f"This needs pandapower, which {cause}. {_REMEDY}") from error
    _check_version(module.__version__)
    return module


def _check_version(version: str) -> None:
    if tuple(int(part) for part in re.findall(r"\d+", version)[:2]) < OLDEST_VERSION:
        raise InputError(f"This needs pandapower 3.5 or later, but {version} is installed. {_REMEDY}")


def empty_net(**settings: Any) -> Any:
    """Like `create_empty_network`, but copied from the first, which is many times faster."""
    import_pandapower()
    net = copy.deepcopy(_first_empty_net())
    net.update(settings)
    return net


@cache
def _first_empty_net() -> Any:
    return import_pandapower().create_empty_network()


def quiet_pandapower() -> AbstractContextManager[None]:
    """Hold back pandapower's advice, such as to install numba, which it logs on every power flow."""
    return log_level("pandapower", logging.ERROR)
