"""`tnep-pp report` and `ac-check`: a closer look at a result folder."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from tnep_pp.analysis.ac import ac_check
from tnep_pp.analysis.evaluation.year import evaluate
from tnep_pp.analysis.worth import investment_worth
from tnep_pp.cli import console
from tnep_pp.cli.console import number
from tnep_pp.cli.job import command_details
from tnep_pp.cli.options import OUTAGES
from tnep_pp.cli.origin import recorded_study
from tnep_pp.cli.outages import asked_outages
from tnep_pp.errors import InputError
from tnep_pp.network.metrics import rating_caution
from tnep_pp.plan import folder
from tnep_pp.report import KINDS, compare, save_figures, write_report
from tnep_pp.security.check import contingency_check
from tnep_pp.security.summary import Branch

_PROVENANCE = ("title", "command", "working_folder", "created", "study", "versions")


def report(path: Path, options: dict[str, Any]) -> None:
    n, plan, summary = folder.read_folder(path)
    page, figures = _destinations(path, options)
    study = recorded_study(path, options["data"], {}) if options["year"] else None
    solver_name = options["solver"] or plan.run.solver_name
    parts: dict[str, Any] = {}
    horizon = summary.get("horizon") if options["horizon"] is None else options["horizon"]
    operating: dict[str, Any] = {"solver_name": solver_name, "horizon": horizon}
    if options["n_1"] or any(options[name] is not None for name in OUTAGES):
        parts["contingency"] = contingency_check(n, asked_outages(plan.settings, options))
    if options["compare"]:
        console.note(
            "Solving with no investment, and with upgrades only"
            + ", and without outages" * bool(plan.security)
        )
        parts["comparison"] = compare(n, plan, time_limit=options["time_limit"], solver_name=solver_name)
    if options["worth"]:
        parts["worth"] = investment_worth(n, plan, **operating)
    if study is not None:
        parts["evaluation"] = evaluate(study.full_network(), plan, **operating)
    n.name = str(summary.get("title", n.name))
    provenance = {key: summary[key] for key in _PROVENANCE if key in summary}
    write_report(n, plan, page, provenance=provenance, currency=options["currency"], **parts)
    pictures = save_figures(n, plan, figures, format=options["picture_format"], currency=options["currency"])
    console.say(f"Report: {page}\nPictures: {figures} ({', '.join(picture.name for picture in pictures)})")


def _destinations(path: Path, options: dict[str, Any]) -> tuple[Path, Path]:
    """The folder's own report is simply made again. Files elsewhere are replaced only if asked."""
    page = Path(options["output"] or path / folder.REPORT).expanduser()
    figures = Path(options["figures"] or path / folder.FIGURES).expanduser()
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{page}: the report is one file, whose name must end in .html")
    files = [page] if options["output"] else []
    files += [figures / f"{kind}.{options['picture_format']}" for kind in KINDS if options["figures"]]
    for file in files:
        if file.exists() and not options["overwrite"]:
            raise InputError(f"{file}: exists already. Name another place, or replace it with --overwrite")
    return page, figures


def check_ac(
    path: Path, output: Path | None, overwrite: bool, arguments: list[str], options: dict[str, Any]
) -> None:
    n = folder.read_folder(path).network
    if output is not None:
        folder.require_writable(output, "ac-check", overwrite=overwrite)
    check = ac_check(n, **options)
    by_snapshot = check.summary.rename_axis([*["period"] * n.has_periods, "snapshot"]).reset_index()
    if output is not None:
        summary = {"ok": check.ok, "converged": check.converged, "snapshots": by_snapshot}
        with folder.writing(
            output, "ac-check", summary | command_details(arguments), overwrite=overwrite
        ) as draft:
            folder.write_csv(by_snapshot, draft / "snapshots.csv")
            folder.write_csv(check.overloads, draft / "overloads.csv")
            folder.write_csv(check.voltage_violations, draft / "voltage_violations.csv")
    lines = [
        (
            console.moment(r),
            *(number(r["losses_mw"], 1), number(r["max_loading_percent"], 1)),
            *(number(r["min_vm_pu"], 3), number(r["max_vm_pu"], 3), r["failure"] or "converged"),
        )
        for r in by_snapshot.to_dict("records")
    ]
    headings = ["Snapshot", ">Losses MW", ">Top loading %", ">Lowest pu", ">Highest pu", "Power flow"]
    console.table("AC power flow", headings, lines)
    if len(check.overloads):
        overloads = [
            (str(Branch(r["component"], r["name"])), console.moment(r), number(r["loading_percent"], 1))
            for r in check.overloads.head(10).to_dict("records")
        ]
        console.table("Worst overloads", ["Branch", "Snapshot", ">Loading %"], overloads)
    console.say(f"\n{check!r}", "bold green" if check.ok else "bold yellow")
    if caution := rating_caution(n):
        console.say(caution, "yellow")
