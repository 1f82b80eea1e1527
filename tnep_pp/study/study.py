"""`Study`: builds the networks that a study file describes."""

from __future__ import annotations

import copy
import dataclasses
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.caveats import one_warning
from converters.sources import read_network
from tnep_pp import snapshots
from tnep_pp.errors import InputError
from tnep_pp.plan import Plan
from tnep_pp.planning import optimize
from tnep_pp.settings import Settings
from tnep_pp.snapshots import days
from tnep_pp.study import branches, changes, hours, series
from tnep_pp.study.rolling import solve_rolling
from tnep_pp.study.schema import StudyFile


class Study:
    """A validated study; see `load_study`. Its network is read once, and every call returns a new copy."""

    def __init__(self, spec: StudyFile, content: dict[str, Any], path: Path | None, data: str | None) -> None:
        #: The study file, or None for a network given alone.
        self.path = path
        self._spec = spec
        self._content = content
        self._folder = (path.parent if path else Path()).absolute()
        #: The network's absolute path, or its built-in name.
        self.source = _located(spec.network.source, self._folder) if data is None else _located(data, Path())

    def __repr__(self) -> str:
        return f"Study({self.title!r})"

    @property
    def title(self) -> str:
        return self._spec.title or (self.path or Path(self.source)).stem

    @property
    def settings(self) -> Settings:
        """The settings, with prices per year if the study annualises them."""
        given = dataclasses.asdict(Settings(**self._spec.settings))
        return Settings(**{name: self.annualised(name, value) for name, value in given.items()})

    def annualised(self, setting: str, value: Any) -> Any:
        """A setting's value as the study uses it: per year if it is a price that the study annualises."""
        kind, is_price, _ = setting.partition("_cost_per_")
        if self._spec.annualise is None or not is_price or type(value) not in (int, float):
            return value
        return value * changes.annual_share(self._spec.annualise, kind)

    @property
    def solver_options(self) -> dict[str, Any]:
        """Keyword arguments for `optimize`."""
        solver = self._spec.solver
        plain = solver.model_dump(include={"method", "time_limit", "mip_gap", "threads", "seed"})
        return {"solver_name": solver.name, **plain, "solver_options": dict(solver.options)}

    @property
    def horizon(self) -> int | None:
        """Snapshots in each window of a rolling horizon, or None to solve all at once."""
        return self._spec.solver.horizon

    def network(self) -> pypsa.Network:
        """The network on the planning snapshots, with their weights."""
        full, unscaled_net_load = self._built
        if self._spec.snapshots.select == "load_levels":
            return snapshots.copy_on(full, full.snapshots)
        with self._naming("snapshots: "):
            n = snapshots.subset(full, hours.choose(full, self._spec.snapshots, unscaled_net_load))
            is_one_run = (np.diff(full.snapshots.get_indexer(n.snapshots)) == 1).all()
            if self._spec.snapshots.select != "days" and not is_one_run:
                _separate_hours(n)
        return n

    def full_network(self) -> pypsa.Network:
        """The network on all of its snapshots, to evaluate a plan on. Load levels are all there is."""
        full, _ = self._built
        return snapshots.copy_on(full, full.snapshots)

    def solve(self, n: pypsa.Network, **options: Any) -> Plan:
        """Run `optimize` on `n`, which is usually `network()`, as the study says. `options` override it."""
        options = {**self.solver_options, **options}
        if self.horizon is None or self.horizon >= len(n.snapshots):
            return optimize(n, self.settings, **options)
        return solve_rolling(n, self.settings, self.horizon, **options)

    def record(self) -> dict[str, Any]:
        """What is needed to repeat the run: the file, the source, and the content with overrides."""
        file = self.path and str(self._folder / self.path.name)
        return {"file": file, "source": self.source, "content": copy.deepcopy(self._content)}

    @cached_property
    def _built(self) -> tuple[pypsa.Network, pd.Series | None]:
        spec = self._spec
        n = read_network(self.source, **spec.network.options)
        if isinstance(n.snapshots, pd.MultiIndex):
            raise InputError(
                f"{self.source}: investment periods are not supported. Plan one period at a time"
            )
        with one_warning(self.path or self.source):
            series.add_tables(n, spec.tables, self._folder)
            rows = [row for file in spec.tables.candidates for row in branches.read_rows(file, self._folder)]
        branches.apply(n, [*rows, *branches.inline_rows(spec.branch, str(self.path))])
        with self._naming(""):
            unscaled = spec.snapshots.net_load == "unscaled"
            net_load = snapshots.system_series(n)["net_load"] if unscaled else None
            changes.scale(n, spec.scale)
            if spec.network.linear_costs:
                changes.drop_quadratic_costs(n)
            changes.annualise_columns(n, spec.annualise)
            for storage in spec.storage:
                changes.add_storage(n, storage, spec.annualise)
            if spec.snapshots.select == "load_levels":
                hours.set_load_levels(n, spec.snapshots)
                _separate_hours(n)
            elif spec.snapshots.select == "days":
                days.mark_days(n)
        return n, net_load

    @contextmanager
    def _naming(self, section: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path or self.source}: {section}{error}") from None


def _located(source: str, folder: Path) -> str:
    """A path as seen from `folder`. What is not there and does not look like a path is a built-in name."""
    path = folder / os.path.expanduser(source)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    # A folder named after a built-in network is most often one of results.
    is_results = os.path.isfile(path / "summary.json")  # noqa: PTH113 (Path.is_file raises for an overlong name)
    is_there = bool(source.strip()) and os.path.lexists(path) and not is_results
    is_path = is_there or "/" in source or (path.suffix and not source.lower().startswith(("case", "pglib")))
    return str(path.absolute()) if is_path else source


def _separate_hours(n: pypsa.Network) -> None:
    if len(n.snapshots) > 1 and days.links_snapshots(n):
        warnings.warn(
            "The chosen snapshots do not follow each other, so storage shifts no energy between them and "
            'ramp limits do not join them. To value storage, use select = "days".',
            stacklevel=3,
        )
        days.mark_days(n, every="snapshot")
