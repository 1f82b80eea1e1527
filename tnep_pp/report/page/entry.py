"""`write_report`: one HTML file that needs no other file and no connection."""

from __future__ import annotations

import base64
import hashlib
import math
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import pypsa
from matplotlib.figure import Figure

from tnep_pp.analysis.evaluation.year import Evaluation
from tnep_pp.errors import InputError, name_some
from tnep_pp.plan import Plan
from tnep_pp.report import wording
from tnep_pp.report.comparison import Comparison
from tnep_pp.report.figures import canvas, charts
from tnep_pp.report.files import write_files
from tnep_pp.report.page import built, outages, periods, prices, repeating, tables
from tnep_pp.report.page.assumptions import Assumptions
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.page.evaluated import evaluation_tables
from tnep_pp.report.page.paths import without_absolute_paths
from tnep_pp.report.page.verdict import judge
from tnep_pp.report.page.web_map import describe_map
from tnep_pp.report.scene import Scene
from tnep_pp.security.check import ContingencyCheck

_WORTH_COLUMNS = ("kind", "component", "name", "worth", "net_worth")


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
    contingency: ContingencyCheck | None = None,
) -> Path:
    """Write the report on a solved network and its plan, in place of any earlier file at `path`.

    `comparison` comes from `compare`, `evaluation` from `evaluate`, `worth` from `investment_worth` and
    `contingency` from `contingency_check`. `provenance` is anything else needed to repeat the run, such as a
    result folder's summary; its "versions" are shown in place of those installed now, and its study tells
    where the prices come from. `currency` is only a label.
    """
    _check_arguments(plan, comparison, provenance, evaluation, worth, contingency)
    scene = Scene(n, plan, snapshots)
    scene.require_results()
    given = provenance or {}
    facts = without_absolute_paths(given, str(given.get("working_folder", "")))
    case = Dossier(scene, plan, currency, Assumptions.of(facts), comparison, contingency)
    script = _resource("report.js")
    page = _template().render(
        style=_resource("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        name="" if n.name == "Unnamed Network" else without_absolute_paths(n.name),
        verdict=judge(case),
        in_short=[
            *([built.in_short(case)] if case.builds else []),
            prices.assumed_prices(case),
        ],
        map=describe_map(case),
        costs=[tables.comparison(case), *tables.scenarios(case)],
        by_period=periods.costs_by_period(case) if len(scene.basis.periods) > 1 else None,
        investments=built.investments(case, worth),
        rules=tables.rules(scene, plan, currency),
        has_worth=worth is not None,
        outages=outages.describe(case),
        setpoints=built.setpoints(case),
        evaluated=[] if evaluation is None else evaluation_tables(case, evaluation),
        outcome=charts.outcome(plan),
        charts=[_embedded(figure) for figure in charts.convergence_panels(plan, currency)],
        check=tables.check(plan),
        unchecked=_unchecked(case),
        quadratic_error=case.rate(plan.quadratic_error) if plan.quadratic_error else "",
        repeat=repeating.to_repeat(case, facts),
        study=repeating.study_lines(facts),
    )
    path = Path(path)
    return write_files(path.parent, {path.name: page.encode("utf-8", errors="replace")})[0]


def _check_arguments(
    plan: Plan, comparison: Any, provenance: Any, evaluation: Any, worth: Any, contingency: Any
) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a tnep_pp.Plan (see Plan.load), not {type(plan).__name__}")
    for name, value, kind, wanted in (
        ("comparison", comparison, Comparison, "the result of compare"),
        ("provenance", provenance, Mapping, "a mapping"),
        ("evaluation", evaluation, Evaluation, "the result of evaluate"),
        ("worth", worth, pd.DataFrame, "the result of investment_worth"),
        ("contingency", contingency, ContingencyCheck, "the result of contingency_check"),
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
    return resources.files("tnep_pp.report.assets").joinpath(name).read_text(encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(_resource("report.html"))


def _embedded(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(canvas.render(figure, "svg")).decode()


def _unchecked(case: Dossier) -> str:
    studied = {
        "losses": bool(case.plan.model_options.get("transmission_losses")),
        "outages": case.plan.security is not None or case.contingency is not None,
    }
    return wording.listed(["voltages", "stability", *(what for what, is_in in studied.items() if not is_in)])
