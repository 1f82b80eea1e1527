"""Every use of a part of pandapower outside its documented interface, so that an upgrade breaks one file."""

from __future__ import annotations

import inspect
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

_COLUMNS = {"r": "BR_R", "x": "BR_X", "b": "BR_B", "tap_ratio": "TAP", "phase_shift": "SHIFT"}
_BRANCH_COLUMNS = "pandapower.pypower.idx_brch"
_FILES = "pandapower.io_utils"
_CASES = "pandapower.networks.power_system_test_cases"
#: By module, the names that are used here. A test names any that a new pandapower lacks.
PRIVATE_PARTS = {_BRANCH_COLUMNS: tuple(_COLUMNS.values()), _FILES: ("to_dict_of_dfs",), _CASES: ("case118",)}


def branch_models(net: Any) -> dict[str, np.ndarray]:
    """The pi model that pandapower's power flow gives each branch, per unit of `net.sn_mva`."""
    to_ppc = import_module("pandapower.converter.pypower").to_ppc
    case = to_ppc(net, trafo_model="t", check_connectivity=False, init="flat", mode="pf")
    branch, positions = case["branch"].real, import_module(_BRANCH_COLUMNS)
    models = {name: branch[:, getattr(positions, column)] for name, column in _COLUMNS.items()}
    # The key is there only if some branch has a conductance.
    return {**models, "g": case.get("branch_g", np.zeros(len(branch))).real}


def sheets(net: Any) -> dict[str, pd.DataFrame]:
    """The tables that `to_excel` would write, by the title of their sheet."""
    return import_module(_FILES).to_dict_of_dfs(net, include_results=True, include_empty_tables=False)


def shipped_cases() -> list[str]:
    """The functions of `pandapower.networks` that load a power system test case."""
    return [
        name
        for name, function in inspect.getmembers(import_module(_CASES), inspect.isfunction)
        if function.__module__ == _CASES and not name.startswith(("_", "sorted_"))
    ]
