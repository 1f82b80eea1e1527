"""`compare`: the same study with no investment, and with no new devices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pypsa

from converters.pypsa.internals import copy_network
from tnep_pp import devices, network, parallel, planning
from tnep_pp.errors import InfeasibleError, InputError, SolveError, VerificationError
from tnep_pp.network import RATINGS
from tnep_pp.plan import Plan
from tnep_pp.planning.model.building import Hook
from tnep_pp.report import wording
from tnep_pp.report.scene import Scene
from tnep_pp.security.check import ContingencyCheck, contingency_check
from tnep_pp.settings import Settings


@dataclass(frozen=True)
class Baseline:
    """An alternative to a plan. It has no `plan` if it is "infeasible" or was left "unsolved"."""

    title: str
    #: One of a plan's statuses, or "infeasible" or "unsolved".
    status: str
    plan: Plan | None
    #: What a reader must know to compare it fairly.
    notes: tuple[str, ...] = ()
    #: How it fares after the outages that it ignored.
    contingency: ContingencyCheck | None = None


@dataclass(frozen=True)
class Comparison:
    no_investment: Baseline
    upgrades_only: Baseline
    plan: Plan
    #: The whole study with its outages ignored, if it has any.
    no_outages: Baseline | None = None


def compare(
    n: pypsa.Network,
    plan: Plan,
    *,
    time_limit: float | None = None,
    solver_name: str | None = None,
    extra_functionality: Hook | None = None,
    snapshots: Sequence | None = None,
) -> Comparison:
    """Solve the plan's study again, on copies: with nothing built, and with anything but new devices.

    Installed devices operate in both, and losses, periods, risk and outages count as in the plan. A secure
    plan's study is also solved with its outages ignored. `time_limit` is in seconds for each solve. The
    solver, method and gap are the plan's. If the plan was made with a hook, pass the same one.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a tnep_pp.Plan (see Plan.load), not {type(plan).__name__}")
    scene = Scene(n, plan, snapshots)
    chosen = scene.snapshots if n.is_solved else network.select(n, snapshots)
    if plan.costs.get("other") and extra_functionality is None:
        raise InputError("The plan has costs from a hook. Pass the same extra_functionality to compare")
    if "risk" in plan.costs and not n.has_risk_preference:
        raise InputError(
            "The plan was made with a risk preference, which this network lacks: PyPSA's files do not "
            "hold it. Call n.set_risk_preference with the same values"
        )

    def solve(
        title: str, study: pypsa.Network, notes: list[str], settings: Settings = plan.settings
    ) -> Baseline:
        try:
            found = planning.optimize(
                study,
                settings,
                solver_name=solver_name or plan.run.solver_name,
                method="direct" if plan.run.method == "direct" else "auto",
                threads=min(plan.run.threads, parallel.local_workers(None)),
                time_limit=time_limit,
                mip_gap=plan.run.mip_gap,
                extra_functionality=extra_functionality,
                snapshots=chosen,
                seed=plan.run.seed,
                **plan.model_options,
            )
        except KeyError as error:
            if extra_functionality is None:
                raise
            raise InputError(
                f"extra_functionality failed on {error} in the case {title!r}. It must allow for a model "
                "without the variables of what may not be built"
            ) from error
        except VerificationError:
            raise
        except InfeasibleError:
            return Baseline(title, "infeasible", None, ("The grid cannot operate within its limits.",))
        except SolveError as error:
            return Baseline(title, "unsolved", None, (f"{error}.",))
        if found.status == "interrupted":
            raise KeyboardInterrupt
        if found.status != "optimal":
            gap = f"at a gap of {wording.percent(found.gap)}" if np.isfinite(found.gap) else "with no bound"
            notes = [*notes, f"The solve stopped {gap}, so it may cost less."]
        return Baseline(title, found.status, found, tuple(notes))

    device_kinds = [device.kind for device in devices.DEVICES]
    if plan.investments.empty and scene.sized.empty:
        nothing = Baseline(
            "No investment", plan.status, plan, ("The plan builds nothing, so it is the same.",)
        )
    else:
        notes = _about(scene.forced(), "leaves out")
        nothing = solve("No investment", _without_investment(n, plan), notes)

    only_upgrades = not (scene.is_candidate & ~scene.is_barred("build")).any() and plan.capacities.empty
    title = "Upgrades only" if only_upgrades else "No new devices"
    if not plan.investments["kind"].isin(device_kinds).any():
        wires = Baseline(title, plan.status, plan, ("The plan builds no device, so it is the same.",))
    else:
        notes = _about(scene.forced(device_kinds), "leaves out")
        notes += _about(scene.forced(["build", "upgrade"]), "keeps")
        wires = solve(title, _without_new_devices(n), notes)

    intact = None
    if plan.settings.contingencies:
        study, notes = copy_network(n), ["The same study, planned as if no branch ever tripped."]
        intact = solve("Outages ignored", study, notes, replace(plan.settings, contingencies=None))
        if intact.plan is not None:
            intact = replace(intact, contingency=contingency_check(study, plan.settings, chosen))
    return Comparison(nothing, wires, plan, intact)


def _about(forced: list[str], verb: str) -> list[str]:
    return [f"It {verb} what the study forces in: {wording.listed(forced)}."] if forced else []


def _without_new_devices(n: pypsa.Network) -> pypsa.Network:
    study = copy_network(n)
    for component in network.BRANCH_COMPONENTS:
        for device in devices.DEVICES:
            study.c[component].static[[f"{device.kind}_allowed", f"{device.kind}_forced"]] = 0.0
    return study


def _without_investment(n: pypsa.Network, plan: Plan) -> pypsa.Network:
    study = copy_network(n)
    # As a fixed plan, so that the loss curve keeps the tangents that the plan had.
    replace(plan, investments=plan.investments.iloc[:0], capacities=plan.capacities.iloc[:0]).fix(study)
    for component, rating in RATINGS.items():
        study.c[component].static[f"{rating}_extendable"] = False
    branches = Scene(study).table
    is_new = branches.given("build_cost")
    for device in devices.DEVICES:
        branches.write_static(
            f"{device.kind}_installed", 1.0 * (branches.flag(f"{device.kind}_installed") & ~is_new)
        )
    return study
