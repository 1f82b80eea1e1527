"""`write_report`: one HTML file that needs no other file and no connection."""

from __future__ import annotations

import base64
import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import pypsa
from matplotlib.figure import Figure

from tnep_pp.analysis.evaluation.year import Evaluation
from tnep_pp.errors import InputError, name_some
from tnep_pp.plan import Plan, folder
from tnep_pp.report import canvas, charts, tables, wording
from tnep_pp.report.comparison import Comparison
from tnep_pp.report.evaluated import evaluation_tables
from tnep_pp.report.files import write_files
from tnep_pp.report.scene import Scene
from tnep_pp.report.verdict import judge
from tnep_pp.report.web_map import describe_map

_WORTH_COLUMNS = ("kind", "component", "name", "worth", "net_worth")
#: Entries of a result folder's summary that say nothing about the run, or have a table of their own.
_NOT_PROVENANCE = ("format", "format_version", "kind", "files", "versions")
_MOST_SNAPSHOTS_LISTED = 200


def write_report(
    n: pypsa.Network,
    plan: Plan,
    path: str | Path,
    *,
    comparison: Comparison | None = None,
    provenance: Mapping[str, Any] | None = None,
    evaluation: Evaluation | None = None,
    worth: pd.DataFrame | None = None,
    currency: str = "$",
    snapshots: Sequence | None = None,
) -> Path:
    """Write the report on a solved network and its plan, in place of any earlier file at `path`.

    `comparison` comes from `compare`, `evaluation` from `evaluate` and `worth` from `investment_worth`.
    `provenance` is anything else needed to repeat the run, such as a result folder's summary; its
    "versions" are shown in place of those installed now. `currency` is only a label.
    """
    _check_arguments(plan, comparison, provenance, evaluation, worth)
    scene = Scene(n, plan, snapshots)
    scene.require_results()
    script = _resource("report.js")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(_resource("report.html")).render(
        style=_resource("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        name="" if n.name == "Unnamed Network" else n.name,
        verdict=judge(scene, plan, comparison, currency),
        map=describe_map(scene, currency),
        is_compared=comparison is not None,
        costs=[tables.comparison(plan, comparison, currency), *tables.scenarios(scene, currency)],
        investments=tables.investments(scene, plan, worth, currency),
        rules=tables.rules(scene, plan, currency),
        has_worth=worth is not None,
        setpoints=tables.setpoints(scene, plan),
        evaluated=[] if evaluation is None else evaluation_tables(scene, plan, evaluation, currency),
        outcome=charts.outcome(plan),
        charts=[_embedded(figure) for figure in charts.convergence_panels(plan)],
        check=tables.check(plan),
        quadratic_error=wording.money(plan.quadratic_error, currency) if plan.quadratic_error else "",
        repeat=_to_repeat(scene, plan, provenance or {}),
    )
    path = Path(path)
    return write_files(path.parent, {path.name: page.encode("utf-8", errors="replace")})[0]


def _check_arguments(plan: Plan, comparison: Any, provenance: Any, evaluation: Any, worth: Any) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a tnep_pp.Plan (see Plan.load), not {type(plan).__name__}")
    for name, value, kind, wanted in (
        ("comparison", comparison, Comparison, "the result of compare"),
        ("provenance", provenance, Mapping, "a mapping"),
        ("evaluation", evaluation, Evaluation, "the result of evaluate"),
        ("worth", worth, pd.DataFrame, "the result of investment_worth"),
    ):
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{name} must be {wanted}, not {type(value).__name__}")
    if worth is not None and (missing := [column for column in _WORTH_COLUMNS if column not in worth]):
        raise InputError(f"worth lacks the column {name_some(missing)}; pass the result of investment_worth")
    if comparison is not None and not math.isclose(comparison.plan.objective, plan.objective):
        raise InputError("The comparison was made for another plan")
    if evaluation is not None and not math.isclose(evaluation.investment_cost, plan.investment_cost):
        raise InputError("The evaluation was made for another plan")


def _resource(name: str) -> str:
    return resources.files("tnep_pp.report").joinpath(name).read_text(encoding="utf-8")


def _embedded(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(canvas.render(figure, "svg")).decode()


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value


def _to_repeat(scene: Scene, plan: Plan, provenance: Mapping[str, Any]) -> list[tables.Table]:
    source = {k: v for k, v in provenance.items() if k not in _NOT_PROVENANCE and not hasattr(plan, str(k))}
    recorded = provenance.get("versions")
    hours = scene.n.snapshot_weightings["objective"].loc[scene.snapshots]
    listed = [tables.Row(str(when), [f"{w:.10g}"]) for when, w in hours.iloc[:_MOST_SNAPSHOTS_LISTED].items()]
    if len(hours) > len(listed):
        listed.append(tables.Row(f"and {len(hours) - len(listed):,} more", [""]))
    found = [
        tables.pairs("Source", dict(_flattened(source))),
        tables.pairs("Settings", asdict(plan.settings)),
        tables.pairs("Solve", {**asdict(plan.run), "seconds": round(plan.run.seconds, 2)}),
        tables.pairs("Versions", recorded)
        if isinstance(recorded, Mapping)
        else tables.pairs("Versions that wrote this report", folder.versions()),
        tables.Table("Snapshots and their weights", [], listed),
    ]
    return [table for table in found if table.rows]
