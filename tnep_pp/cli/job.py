"""What a command works on: the study with the command line's changes, and where results go."""

from __future__ import annotations

import csv
import os
import shlex
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
from typer import Context

from tnep_pp import network
from tnep_pp.cli import console, interrupts
from tnep_pp.cli.origin import recorded_study, study_record
from tnep_pp.errors import InputError
from tnep_pp.network.metrics import rating_caution
from tnep_pp.plan import Plan, folder
from tnep_pp.solve.backends.milp import require_solver
from tnep_pp.study import Study, bundled_studies, load_study, loading
from tnep_pp.study.schema import FORMAT_VERSION, near

#: The key of a study that each option replaces.
_KEYS = {
    "solver": "solver.name",
    **{name: f"settings.{name}" for name in ("formulation", "contingencies", "emergency_rating")},
    **{name: f"model.{name}" for name in ("transmission_losses", "linearized_unit_commitment")},
    **{name: f"solver.{name}" for name in ("method", "time_limit", "mip_gap", "seed", "threads", "horizon")},
}


@dataclass(frozen=True)
class Destination:
    """Where a command's results go."""

    kind: str
    #: Of the folder in results/, if no output is given.
    name: str
    output: Path | None
    overwrite: bool

    @staticmethod
    def given(kind: str, name: str, options: dict[str, Any]) -> Destination:
        output = None if options["output"] is None else Path(options["output"]).expanduser()
        return Destination(kind, name, output, options.get("overwrite", False))

    @property
    def path(self) -> Path:
        return self.output or folder.fresh_path(self.name)

    def check(self) -> None:
        folder.require_writable(self.path, self.kind, overwrite=self.overwrite)

    def save(self, write: Callable[[Path], None]) -> Path:
        """If another run took the folder in the meantime, the work goes beside it instead of being lost."""
        interrupts.hold()
        path = self.path
        try:
            folder.require_writable(path, self.kind, overwrite=self.overwrite)
        except InputError as error:
            path = folder.fresh_path(path.resolve().name, path.resolve().parent)
            console.note(f"Warning: {error}. Writing to {path} instead", "yellow")
        write(path)
        return path

    def save_tables(self, summary: Callable[[Path], dict[str, Any]], **tables: pd.DataFrame) -> Path:
        def write(path: Path) -> None:
            with folder.writing(path, self.kind, summary(path), overwrite=self.overwrite) as draft:
                for name, table in tables.items():
                    folder.write_csv(table, draft / f"{name}.csv")

        return self.save(write)


@dataclass(frozen=True)
class Job:
    study: Study
    #: STUDY as it was typed.
    given: str
    verb: str
    arguments: list[str]
    results: Destination
    #: `client` and `workers`, where the command line gives them.
    machines: dict[str, Any]

    def network(self, snapshots: str = "planning", *, warns: bool = True) -> pypsa.Network:
        """Without `warns`, the command names unrated branches itself, beside its verdict."""
        n = announced(self.study, snapshots)
        if warns and (caution := rating_caution(n)):
            console.note(f"Warning: {caution}", "yellow")
        return n

    def details(self, path: Path) -> dict[str, Any]:
        """What the summary of the results at `path` needs, to repeat the run."""
        study = study_record(self.study, path)
        return {"title": self.study.title, **command_details(self.arguments), "study": study}

    def save_plan(
        self, n: pypsa.Network, plan: Plan, details: dict[str, Any], **tables: pd.DataFrame
    ) -> Path:
        overwrite = self.results.overwrite
        return self.results.save(
            lambda path: folder.write_folder(
                path, n, plan, overwrite=overwrite, details=self.details(path) | details, tables=tables
            )
        )


def from_context(context: Context) -> Job:
    given, verb = dict(context.params), str(context.info_name)
    given["contingencies"] = branch_names(given.get("contingencies"))
    overrides = {key: parse_value(text) for key, text in map(assignment, given["changes"] or ())}
    overrides |= {key: given[name] for name, key in _KEYS.items() if given.get(name) is not None}
    study = open_study(given["study"], given["data"], overrides)
    require_solver(study.solver_name)
    name = (study.path or Path(study.source)).stem + ("" if verb == "solve" else f"-{verb}")
    results = Destination.given("solve" if verb == "refine" else verb, name, given)
    return Job(study, given["study"], verb, context.obj, results, machines(given))


def machines(options: dict[str, Any]) -> dict[str, Any]:
    given = {"client": options.get("scheduler"), "workers": options.get("workers")}
    return {name: value for name, value in given.items() if value is not None}


def announced(study: Study, snapshots: str) -> pypsa.Network:
    n = study.network() if snapshots == "planning" else study.full_network()
    console.note(f"{study.title}: {described(n)}")
    return n


def branch_names(text: str | None) -> str | list[str] | None:
    """The value of --contingencies: "all", "none", or names between commas, quoted if they hold one."""
    if text is None or text.strip().lower() in ("all", "none"):
        return text and text.strip().lower()
    names = [name.strip() for name in next(csv.reader([text.replace("\n", ",")], skipinitialspace=True), [])]
    if not any(names):
        raise InputError("--contingencies takes all, none, or the names of branches, such as 12,40")
    return [name for name in names if name]


def command_details(arguments: list[str]) -> dict[str, str]:
    return {"command": shlex.join(["tnep-pp", *arguments]), "working_folder": str(Path.cwd())}


def is_result_folder(text: str | Path) -> bool:
    return os.path.isfile(Path(text, folder.SUMMARY))  # noqa: PTH113 (Path.is_file raises for an overlong name)


def open_study(text: str, data: str | None, overrides: dict[str, Any]) -> Study:
    """A study file or bundled study, the study of a result folder, or a network with default settings."""
    is_path = os.path.lexists(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    # `-o ieee30` must not change what `solve ieee30` means.
    if text.lower().endswith(".toml") or text in bundled_studies():
        return load_study(text, data, overrides=overrides)
    if is_result_folder(text):
        return recorded_study(text, data, overrides)
    if not is_path and not text.lower().startswith("case") and (hint := near(text, bundled_studies(), 0.8)):
        raise InputError(f"{text}: no such file, study or network.{hint}")
    content = {"format_version": FORMAT_VERSION, "network": {"source": text}}
    return loading.from_content(content, None, data, overrides)


def assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{text!r} must be written as KEY=VALUE")
    return key.strip(), value.strip()


def parse_value(text: str) -> Any:
    """A value as in a study file. What is not one is text, so that names need no quotes."""
    for spelling in (text, text.lower(), f"0{text}"):
        try:
            value = tomllib.loads(f"value = {spelling}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            continue
        return value
    return text


def described(n: pypsa.Network) -> str:
    branches = sum(len(network.static(n, c)) for c in network.BRANCH_COMPONENTS)
    parts = (
        console.counted(len(network.static(n, "Bus")), "bus", "buses"),
        console.counted(branches, "branch", "branches"),
        console.counted(len(n.snapshots), "snapshot"),
    )
    return ", ".join(parts) + (f" in {console.counted(len(n.periods), 'period')}" if n.has_periods else "")
