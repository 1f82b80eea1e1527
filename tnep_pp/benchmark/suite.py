"""The studies that the solve is measured on. Each runs in a new process, so that its start is cold."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pypsa

from tnep_pp.errors import SolveError
from tnep_pp.hook import facts_extension
from tnep_pp.plan import relative_gap
from tnep_pp.planning import plan_of
from tnep_pp.snapshots import copy_on
from tnep_pp.study import Study
from tnep_pp.study.loading import from_content, load_study

_TEXAS, _GERMANY = "tx123bt/Data_public_5year", "grids/pypsa/scigrid-de.nc"
_EUROPE = {"model.transmission_losses": 2, "model.linearized_unit_commitment": True}


@dataclass(frozen=True)
class Entry:
    #: A bundled study, or None for the data alone.
    study: str | None
    #: Below the data folder, or None if the study needs none.
    data: str | None
    seconds: float
    #: The gap whose first moment is recorded. It is not passed to the solver.
    milestone: float
    overrides: dict[str, Any] = field(default_factory=dict)
    #: Keep only the snapshots at these positions, each with its weight.
    positions: Sequence[int] | None = None
    #: It needs more memory than many machines have.
    on_request: bool = False


def _hours(count: int) -> Entry:
    return Entry("tx123bt_annual", _TEXAS, 600, 0.005, {"snapshots.select": "even", "snapshots.count": count})


_CIRCUITS = {"formulation": "tnep", "upgrade_max_steps": 0, "imbalance_cost": "none"}
_OUTAGES = {"contingencies": "all", "emergency_rating": 1.3}
_NOTHING = {"upgrade_max_steps": 0, "tcsc_allowed": False, "imbalance_cost": "none"}
SUITE = {
    "paper": Entry("tx123bt", _TEXAS, 600, 1e-4),
    "scigrid-day": Entry("scigrid", _GERMANY, 600, 0.02),
    "scigrid-3": Entry("scigrid", _GERMANY, 300, 0.01, {"snapshots.total_weight": 8 * 8760}, (4, 12, 17)),
    "scigrid-dispatch": Entry("scigrid", _GERMANY, 120, 1e-4, _NOTHING),
    **{f"texas-{count}": _hours(count) for count in (100, 1000)},
    "texas-8760": replace(_hours(8760), seconds=780, on_request=True),
    "colombia": Entry(None, "grids/tnep/colombia93.m", 300, 0.01, _CIRCUITS),
    "storage": Entry("tx123bt_storage", _TEXAS, 600, 0.02),
    "commitment": Entry("tx123bt_operation", _TEXAS, 120, 0.01),
    "commitment-bare": Entry("tx123bt_operation", _TEXAS, 120, 0.01, {"branch.1.tcsc_installed": False}),
    "ieee118": Entry("ieee118", None, 300, 1e-4),
    "periods": Entry("tx123bt_periods", _TEXAS, 600, 0.01),
    "europe-dispatch": Entry(None, "grids/pypsa/eur-small.nc", 120, 1e-4, _EUROPE | _NOTHING),
    "europe": Entry(None, "grids/pypsa/eur-small.nc", 300, 0.01, _EUROPE),
    "france": Entry(None, "grids/pypsa/eur-france-week.nc", 600, 0.01, _EUROPE, range(24)),
    "secure-upgrades": Entry("tx123bt_secure", _TEXAS, 120, 1e-4, {"formulation": "tnep"}),
    "secure-100": replace(_hours(100), seconds=120, overrides=_hours(100).overrides | _OUTAGES),
    "secure": Entry("tx123bt_secure", _TEXAS, 900, 0.05),
}


class _Memory:
    """The most that this process and its workers held at once. It needs Linux, and is 0 elsewhere."""

    def __init__(self) -> None:
        self.peak_gb, self._sampled = 0.0, -math.inf

    def sample(self, always: bool = False) -> None:
        if not always and time.monotonic() < self._sampled + 1:
            return
        self._sampled = time.monotonic()
        with suppress(OSError):
            children = [
                pid for file in Path("/proc/self/task").glob("*/children") for pid in file.read_text().split()
            ]
            now = sum(self._read(pid, "VmRSS") for pid in ("self", *children))
            self.peak_gb = max(self.peak_gb, now, self._read("self", "VmHWM"))

    @staticmethod
    def _read(pid: str, key: str) -> float:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
        return sum(int(line.split()[1]) for line in lines if line.startswith(key)) * 1024 / 1e9


def measure(entry: Entry, folder: Path, stop_early: bool, **options: Any) -> dict[str, Any]:
    """Solve it in this process. `options` go to `optimize`. `stop_early` ends it at its milestone."""
    data = None if entry.data is None else folder / entry.data
    if entry.study is None:
        study = from_content(
            {"format_version": 1, "network": {"source": str(data)}}, None, None, entry.overrides
        )
    else:
        study = load_study(entry.study, data, overrides=entry.overrides)
    n = study.network()
    n = n if entry.positions is None else copy_on(n, n.snapshots[list(entry.positions)])
    found: dict[str, Any] = {"first_plan": math.nan, "milestone": math.nan}
    memory = _Memory()

    def watch(seconds: float, cost: float, bound: float) -> None:
        memory.sample()
        if math.isfinite(cost) and math.isnan(found["first_plan"]):
            found["first_plan"] = seconds
        if relative_gap(cost, bound) <= entry.milestone and math.isnan(found["milestone"]):
            found["milestone"] = seconds
            if stop_early:
                raise KeyboardInterrupt

    options, started = {"time_limit": entry.seconds, **options}, time.monotonic()
    try:
        if options.get("method") not in ("hook", "pypsa"):
            plan = study.solve(n, progress=watch, **options)
        else:
            condition = _through_pypsa(n, study, study.solver_options | options)
            if options["method"] == "pypsa":
                return {"status": condition, "objective": n.objective, "seconds": time.monotonic() - started}
            plan = plan_of(n)
    except SolveError as error:
        return {**found, "status": str(error), "memory_gb": memory.peak_gb}
    memory.sample(always=True)
    figures = {name: getattr(plan, name) for name in ("status", "objective", "bound", "gap", "baseline_cost")}
    return {**found, **figures, "seconds": time.monotonic() - started, "memory_gb": memory.peak_gb}


def _through_pypsa(n: pypsa.Network, study: Study, options: dict[str, Any]) -> str:
    """With the hook, or for the method "pypsa" without it. Returns the termination condition."""
    names = {
        "time_limit": "time_limit",
        "mip_gap": "mip_rel_gap",
        "threads": "threads",
        "seed": "random_seed",
    }
    return n.optimize(
        extra_functionality=partial(facts_extension, settings=study.settings)
        if options["method"] == "hook"
        else None,
        solver_options={own: options[name] for name, own in names.items() if options[name] is not None},
        log_to_console=False,
        include_objective_constant=True,
        **study.model_options,
    )[1]
