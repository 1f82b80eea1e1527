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

from converters.caveats import caveat, one_warning
from converters.sources import PATH_OPTIONS, read_network
from tnep_pp import snapshots
from tnep_pp.errors import InputError
from tnep_pp.network.options import model_options
from tnep_pp.plan import Plan
from tnep_pp.planning import optimize
from tnep_pp.settings import Settings
from tnep_pp.snapshots import days
from tnep_pp.snapshots.periods import period_of, timesteps
from tnep_pp.study import attributes, branches, changes, hours, names, periods, series
from tnep_pp.study.availability import fit_to_availability
from tnep_pp.study.rolling import solve_rolling
from tnep_pp.study.schema import Model, StudyFile

#: Settings that count only while another is not given.
_OVERRULED = {"upgrade_step_mw": "upgrade_step_pu", "upgrade_cost_per_mw_km": "upgrade_cost_per_mw"}


class Study:
    """A validated study; see `load_study`. Its network is read once, and every call returns a new copy."""

    def __init__(
        self,
        spec: StudyFile,
        content: dict[str, Any],
        path: Path | None,
        data: str | None,
        folder: Path | None = None,
    ) -> None:
        #: The study file, or None for a network given alone.
        self.path = path
        self._spec = spec
        self._content = content
        #: Where the study's relative paths start.
        self.folder = (path.parent if path else folder or Path()).absolute()
        #: The network's absolute path, or its built-in name.
        self.source = (
            located_source(spec.network.source, self.folder) if data is None else located_source(data, Path())
        )
        within = Path(self.source, Path(spec.network.source).name)
        if data is not None and within.suffix and os.path.isfile(within):  # noqa: PTH113 (as in located_source)
            self.source = str(within)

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
        return {
            "solver_name": solver.name,
            **plain,
            "solver_options": dict(solver.options),
            **self.model_options,
        }

    @property
    def solver_name(self) -> str:
        return self._spec.solver.name

    @property
    def model_options(self) -> dict[str, Any]:
        """Those of `solver_options` that change the model. A PyPSA file is read, to see if it has periods."""
        given = self._spec.model.model_dump(exclude={"risk_preference"})
        if given["multi_investment_periods"] is None:
            given["multi_investment_periods"] = self._spec.periods is not None or (
                _may_have_periods(Path(self.source)) and self._built[0].has_periods
            )
        return model_options(**given)

    @property
    def horizon(self) -> int | None:
        """Snapshots in each window of a rolling horizon, or None to solve all at once."""
        return self._spec.solver.horizon

    def network(self) -> pypsa.Network:
        """The network on the planning snapshots, with their weights."""
        full, unscaled_net_load = self._built
        if self._spec.snapshots.select == "load_levels":
            return snapshots.copy_on(full, full.snapshots)
        with self._naming("snapshots: "), one_warning(self.path or self.source):
            n = hours.chosen_network(full, self._spec.snapshots, unscaled_net_load)
            steps = np.diff(full.snapshots.get_indexer(n.snapshots))
            is_one_run = ((steps == 1) | (np.diff(period_of(n.snapshots)) != 0)).all()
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
        file = self.path and str(self.folder / self.path.name)
        return {"file": file, "source": self.source, "content": copy.deepcopy(self._content)}

    @cached_property
    def _built(self) -> tuple[pypsa.Network, pd.Series | None]:
        spec = self._spec
        n = self._read()
        with one_warning(self.path or self.source):
            folder = self._tables_folder()
            attributes.add_attributes(n, spec.tables, folder)
            rows = [row for file in spec.tables.candidates for row in branches.read_rows(file, folder)]
            # First, since a new circuit may bring an island into service.
            branches.apply(n, [*rows, *branches.inline_rows(spec.branch, str(self.path))], self.settings)
            varying = series.add_tables(n, spec.tables, folder)
            if not spec.network.minimum_output:
                changes.drop_minimum_outputs(n)
            fit_to_availability(n, varying)
            with self._naming(""):
                unscaled = spec.snapshots.net_load == "unscaled"
                net_load = snapshots.system_series(n)["net_load"] if unscaled else None
                _change(n, spec)
            had_periods = n.has_periods
            if spec.periods is not None:
                with self._naming("periods: "):
                    periods.add_periods(
                        n, spec.periods, spec.annualise.discount_rate if spec.annualise else 0.0
                    )
            if net_load is not None and n.has_periods and not had_periods:
                net_load = net_load.loc[timesteps(n.snapshots)].set_axis(n.snapshots)
            with self._naming(""):
                _apply_model(n, spec.model)
                if spec.snapshots.select == "load_levels":
                    _separate_hours(n)
                elif spec.snapshots.select == "days":
                    days.mark_days(n)
        return n, net_load

    def _read(self) -> pypsa.Network:
        options = dict(self._spec.network.options)
        for key in PATH_OPTIONS:
            if isinstance(options.get(key), str):
                options[key] = str(names.located(options[key], self.folder))
        try:
            return read_network(self.source, **options)
        except InputError as error:
            if self._spec.tables.beside_network and not os.path.lexists(self.source):
                raise InputError(
                    f"{error} Name the network with --data, and keep its tables beside it."
                ) from None
            raise

    def _tables_folder(self) -> Path:
        if not self._spec.tables.beside_network:
            return self.folder
        if not Path(self.source).is_absolute():
            raise InputError(
                f"{self.path}: tables.beside_network needs a file, but {self.source!r} is a name"
            )
        return Path(self.source).parent

    @contextmanager
    def _naming(self, section: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path or self.source}: {section}{error}") from None


def _change(n: pypsa.Network, spec: StudyFile) -> None:
    changes.scale(n, spec.scale)
    if spec.network.default_length_km is not None:
        attributes.assume_lengths(n, spec.network.default_length_km)
    if spec.network.linear_costs:
        changes.drop_quadratic_costs(n)
    if spec.snapshots.select == "load_levels":
        hours.set_load_levels(n, spec.snapshots)
    if spec.snapshots.stretch_to is not None:
        changes.stretch(n, spec.snapshots.stretch_to)
    changes.annualise_columns(n, spec.annualise)
    for storage in spec.storage:
        changes.add_storage(n, storage, spec.annualise)
    for loser, winner in _OVERRULED.items():
        if loser in spec.settings and spec.settings.get(winner) is not None:
            caveat(f"settings.{loser} changes nothing, since {winner} takes its place.")


def _apply_model(n: pypsa.Network, spec: Model) -> None:
    if spec.multi_investment_periods not in (None, n.has_periods):
        cause = "there are periods" if n.has_periods else "there are no periods. Give them under [periods]"
        raise InputError(f"model.multi_investment_periods is {str(not n.has_periods).lower()}, but {cause}")
    if spec.risk_preference is not None:
        if not n.has_scenarios:
            raise InputError("model.risk_preference needs a network with scenarios")
        n.set_risk_preference(**spec.risk_preference.model_dump())


def _may_have_periods(source: Path) -> bool:
    """Only PyPSA's own formats can. Others are not read just to find out, which might start a download."""
    is_csv_folder = os.path.isfile(source / "snapshots.csv")  # noqa: PTH113 (as in located_source)
    return is_csv_folder or source.suffix.lower() in (".nc", ".nc4", ".xlsx")


def located_source(source: str, folder: Path) -> str:
    """A path as seen from `folder`. What is not there and does not look like a path is a built-in name."""
    path = names.located(source, folder)
    # A folder named after a built-in network is most often one of results.
    is_results = os.path.isfile(path / "summary.json")  # noqa: PTH113 (Path.is_file raises for an overlong name)
    is_there = bool(source.strip()) and os.path.lexists(path) and not is_results
    is_path = is_there or "/" in source or (path.suffix and not source.lower().startswith(("case", "pglib")))
    return str(path.absolute()) if is_path else source


def _separate_hours(n: pypsa.Network) -> None:
    if len(n.snapshots) > max(1, len(n.periods)) and days.links_snapshots(n):
        warnings.warn(
            "The chosen snapshots do not follow each other, so storage shifts no energy between them and "
            'ramp limits do not join them. To value storage, use select = "days".',
            stacklevel=3,
        )
        days.mark_days(n, every="snapshot")
