"""Modules that have moved since a release still import under the name that they had."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

#: A module that became a package of the same name needs no entry: the package offers its names.
MOVED = {
    "converters.text": "converters.files.text",
    "converters.tables": "converters.files.tables",
    "converters.cells": "converters.files.cells",
    "converters.grids": "converters.files.sheets",
    "converters.timestamps": "converters.files.timestamps",
    "converters.archive": "converters.files.archive",
    "converters.fetch": "converters.tx123bt.download",
    "converters.tx123bt_files": "converters.tx123bt.release",
    "converters.matpower_case": "converters.matpower.case",
    "converters.matpower_syntax": "converters.matpower.syntax",
    "converters.matpower_units": "converters.matpower.units",
    "converters.pypsa_files": "converters.pypsa.files",
    "converters.pandapower_in": "converters.pandapower.inbound",
    "converters.pandapower_out": "converters.pandapower.outbound",
    "converters.pandapower_import": "converters.pandapower.library",
    "converters.pandapower_branches": "converters.pandapower.branches",
    "converters.pandapower_dispatch": "converters.pandapower.dispatch",
    "converters.pandapower_excel": "converters.pandapower.excel",
    "converters.pandapower_files": "converters.pandapower.files",
    "converters.pandapower_geo": "converters.pandapower.geo",
    "converters.pandapower_source": "converters.pandapower.source",
    "converters.pandapower_state": "converters.pandapower.state",
    "converters.pandapower_tcsc": "converters.pandapower.tcsc",
    "converters.pandapower_units": "converters.pandapower.units",
    "tnep_pp.branches": "tnep_pp.network.branches",
    "tnep_pp.topology": "tnep_pp.network.topology",
    "tnep_pp.metrics": "tnep_pp.network.metrics",
    "tnep_pp.support": "tnep_pp.network.support",
    "tnep_pp.clustering": "tnep_pp.snapshots.clustering",
    "tnep_pp.days": "tnep_pp.snapshots.days",
    "tnep_pp.candidates": "tnep_pp.investments.candidates",
    "tnep_pp.offers": "tnep_pp.investments.offers",
    "tnep_pp.bounds": "tnep_pp.investments.bounds",
    "tnep_pp.economics": "tnep_pp.investments.economics",
    "tnep_pp.results": "tnep_pp.extension.results",
    "tnep_pp.extension.hook": "tnep_pp.hook.entry",
    "tnep_pp.ledger": "tnep_pp.extension.ledger",
    "tnep_pp.plan_file": "tnep_pp.plan.file",
    "tnep_pp.folder": "tnep_pp.plan.folder",
    "tnep_pp.building": "tnep_pp.planning.model.building",
    "tnep_pp.twins": "tnep_pp.planning.model.symmetry",
    "tnep_pp.solve.model": "tnep_pp.planning.model.matrix",
    "tnep_pp.solve.lanes": "tnep_pp.solve.workers.executors",
    "tnep_pp.evaluation": "tnep_pp.analysis.evaluation.year",
    "tnep_pp.evaluation_chunks": "tnep_pp.analysis.evaluation.chunks",
    "tnep_pp.evaluation_devices": "tnep_pp.analysis.evaluation.devices",
    "tnep_pp.evaluation_horizon": "tnep_pp.analysis.evaluation.horizon",
    "tnep_pp.evaluation_operation": "tnep_pp.analysis.evaluation.operation",
    "tnep_pp.refinement": "tnep_pp.analysis.refinement.rounds",
    "tnep_pp.refinement_hours": "tnep_pp.analysis.refinement.hours",
    "tnep_pp.sweeps": "tnep_pp.analysis.sweeps.points",
    "tnep_pp.sweep_folder": "tnep_pp.analysis.sweeps.folder",
    "tnep_pp.worth": "tnep_pp.analysis.worth",
    "tnep_pp.ac": "tnep_pp.analysis.ac",
    "tnep_pp.export": "tnep_pp.analysis.export",
}


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # The import system hands out whatever stands here once this returns.
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Finder())
