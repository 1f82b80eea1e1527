"""The end of the report: what is needed to repeat the run."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from tnep_pp.plan import folder
from tnep_pp.report import wording
from tnep_pp.report.page.assumptions import study_content
from tnep_pp.report.page.dossier import Dossier
from tnep_pp.report.page.tables import Row, Table, pairs

#: Entries of a result folder's summary that say nothing about the run, or have a table of their own.
_NOT_PROVENANCE = ("format", "format_version", "kind", "files", "versions", "working_folder")
_MOST_SNAPSHOTS_LISTED = 200
#: By the ending of a setting's name. The first that fits holds.
_UNITS = {
    "_per_mw_km": "{currency}/MW/km",
    "_per_mw": "{currency}/MW",
    "_per_mva": "{currency}/MVA",
    "imbalance_cost": "{currency}/MWh",
    "budget": "{currency}",
    "_mw": "MW",
    "_deg": "degrees",
    "_pu": "of the rating",
    "emergency_rating": "of the rating",
    "_dx_min": "of the reactance",
    "_dx_max": "of the reactance",
    "mip_gap": "of the cost",
    "quadratic_tolerance": "of the cost",
    "time_limit": "s",
    "seconds": "s",
}


def to_repeat(case: Dossier, provenance: Mapping[str, Any]) -> list[Table]:
    scene, plan = case.scene, case.plan
    source = {k: v for k, v in provenance.items() if k not in _NOT_PROVENANCE and not hasattr(plan, str(k))}
    recorded = provenance.get("versions")
    hours = scene.n.snapshot_weightings["objective"].loc[scene.snapshots]
    listed = [
        Row(wording.moment(when), [f"{w:,.6g} h"]) for when, w in hours.head(_MOST_SNAPSHOTS_LISTED).items()
    ]
    if len(hours) > len(listed):
        listed.append(Row(f"and {len(hours) - len(listed):,} more", [""]))
    settings = {**asdict(plan.settings), **plan.model_options, "risk_preference": scene.n.risk_preference}
    if plan.settings.imbalance_cost is None:
        # The one setting for which None is not the default.
        settings["imbalance_cost"] = "none"
    found = [
        pairs(
            "Source",
            {
                k: v
                for k, v in _flattened(source)
                if not k.startswith(("study.content.", "study.relative.", "study.folder"))
            },
        ),
        pairs(
            "Settings",
            _with_units({k: v for k, v in settings.items() if k not in _unused(case)}, case.currency),
        ),
        pairs(
            "Solve", _with_units({**asdict(plan.run), "seconds": round(plan.run.seconds, 2)}, case.currency)
        ),
        pairs("Versions", recorded)
        if isinstance(recorded, Mapping)
        else pairs("Versions that wrote this report", folder.versions()),
        Table("Snapshots and their weights", [], listed),
    ]
    return [table for table in found if table.rows]


def _unused(case: Dossier) -> list[str]:
    """The settings that others override, or that are about something which the study lacks."""
    settings = case.plan.settings
    has_sssc = "sssc" in case.offers or case.scene.installed("sssc").any()
    is_unused = {
        "upgrade_step_mw": settings.upgrade_step_pu is not None,
        "upgrade_cost_per_mw_km": settings.upgrade_cost_per_mw is not None,
        "sssc_max_deg": not has_sssc,
        "emergency_rating": not settings.contingencies,
    }
    return [name for name, unused in is_unused.items() if unused]


def study_lines(provenance: Mapping[str, Any]) -> list[str]:
    content = _flattened(study_content(provenance))
    return [f"{key} = {json.dumps(value, default=str, ensure_ascii=False)}" for key, value in content]


def _with_units(values: Mapping[str, Any], currency: str) -> dict[str, Any]:
    found = dict(_flattened(values))
    for name, value in found.items():
        unit = next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), None)
        if unit and isinstance(value, int | float):
            found[name] = f"{value:,.10g} {unit.format(currency=currency)}"
    return found


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value
