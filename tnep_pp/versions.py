"""The oldest releases of PyPSA, linopy and HiGHS that work. A workflow's own pins can bypass pip's check."""

from __future__ import annotations

import re
from importlib import import_module, metadata

from tnep_pp.errors import InputError

FLOORS = {"pypsa": "1.2.4", "linopy": "0.8", "highspy": "1.15.1"}


def require_supported() -> None:
    for package, floor in FLOORS.items():
        found = getattr(import_module(package), "__version__", None) or metadata.version(package)
        if _numbers(found) < _numbers(floor):
            raise InputError(f"tnep-pp needs {package} {floor} or later, and {package} {found} is installed")


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]
