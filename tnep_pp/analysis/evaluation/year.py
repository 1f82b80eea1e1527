"""`evaluate`: operate a fixed plan over any snapshots."""

from __future__ import annotations

import gc
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from tnep_pp import parallel
from tnep_pp.analysis.evaluation.chunks import (
    chronological_ties,
    chunks,
    cut,
    independent_blocks,
    overall_ties,
    refuse_if_too_large,
)
from tnep_pp.analysis.evaluation.devices import with_use
from tnep_pp.analysis.evaluation.horizon import carry_over
from tnep_pp.analysis.evaluation.operation import Operated, Operator, no_investment
from tnep_pp.errors import InputError
from tnep_pp.network import support
from tnep_pp.plan import Plan
from tnep_pp.plan.folder import write_csv, writing
from tnep_pp.planning.building import Hook
from tnep_pp.settings import Settings
from tnep_pp.solve.solvers import require_solver

#: Less imbalance than this is a solver's rounding.
_NOISE_MW = 1e-3


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Costs and energies are weighted by the snapshots' objective weightings and the scenarios' odds."""

    #: At the plan's own prices.
    investment_cost: float
    #: They add up to `operating_cost`: "generation", "imbalance" and "other" (from a user's hook).
    costs: dict[str, float]
    unserved_mwh: float
    overserved_mwh: float
    curtailed_mwh: float
    #: The sum of the snapshot weightings.
    hours: float
    #: Constant costs of units that are always on. As in a plan, the totals leave them out.
    no_load_cost: float
    #: None unless coupled snapshots were solved in a rolling horizon.
    horizon: int | None
    overlap: int
    settings: Settings = field(repr=False)
    #: weight, cost, generation_cost, imbalance_cost (weighted), unserved_mw, overserved_mw, curtailed_mw
    snapshots: pd.DataFrame = field(repr=False)
    #: unserved_mwh, overserved_mwh
    buses: pd.DataFrame = field(repr=False)
    #: kind, component, name, installed, lower_limit, upper_limit, lowest, mean, highest, hours_active,
    #: hours_at_lower_limit, hours_at_upper_limit
    devices: pd.DataFrame = field(repr=False)
    #: The rows of `snapshots`, and a column for each row of `devices`.
    setpoints: pd.DataFrame = field(repr=False)

    @property
    def operating_cost(self) -> float:
        return sum(self.costs.values())

    @property
    def total_cost(self) -> float:
        return self.investment_cost + self.operating_cost

    @property
    def unserved_hours(self) -> float:
        return float(self.snapshots["weight"] @ (self.snapshots["unserved_mw"] > _NOISE_MW))

    def worst_hours(self, count: int = 10) -> pd.DataFrame:
        """The rows of `snapshots` with the most imbalance in MW, and then the highest cost per hour."""
        table = self.snapshots
        ranks = pd.DataFrame(
            {
                "imbalance": ((table["unserved_mw"] + table["overserved_mw"]) / _NOISE_MW).round(),
                "rate": table["cost"] / table["weight"],
            }
        ).reset_index(drop=True)
        order = ranks.sort_values(["imbalance", "rate"], ascending=False).index
        return table.iloc[order[: parallel.require_count("count", count, 0)]]

    def summary(self) -> dict[str, float]:
        """The headline figures by name."""
        totals = ("total_cost", "investment_cost", "operating_cost")
        others = (
            "no_load_cost",
            "unserved_mwh",
            "overserved_mwh",
            "curtailed_mwh",
            "unserved_hours",
            "hours",
        )
        return {
            **{name: getattr(self, name) for name in totals},
            **{f"{name}_cost": cost for name, cost in self.costs.items()},
            **{name: getattr(self, name) for name in others},
        }

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a result folder: summary.json, and a CSV file for each table."""
        details = {"horizon": self.horizon, "overlap": self.overlap, "settings": self.settings}
        with writing(folder, "evaluate", {**self.summary(), **details}, overwrite=overwrite) as draft:
            for name in ("snapshots", "buses", "devices", "setpoints"):
                write_csv(getattr(self, name).reset_index(), draft / f"{name}.csv")
            write_csv(self.worst_hours().reset_index(), draft / "worst_hours.csv")


def evaluate(
    n: pypsa.Network,
    plan: Plan | str | os.PathLike[str] | None,
    settings: Settings | None = None,
    *,
    horizon: int | None = None,
    overlap: int = 0,
    client: Any = None,
    workers: int | None = None,
    solver_name: str = "highs",
    mip_gap: float = 1e-4,
    extra_functionality: Hook | None = None,
    progress: parallel.Progress = True,
) -> Evaluation:
    """Operate the grid at least cost in each of its snapshots, with the plan built. `n` stays as it is.

    `plan` is a `Plan`, its file or folder, or None for no investment. `settings` default to the plan's.
    Snapshots tied by storage, ramps, commitment, global limits or `extra_functionality` form one model,
    unless a `horizon` says how many to solve at a time; the last `overlap` of those only look ahead.
    `client` is a Dask client or a scheduler's address. Without one, up to `workers` local processes run.
    """
    plan, settings = read_arguments(n, plan, settings)
    workers = parallel.local_workers(workers)
    require_solver(solver_name)
    overall = overall_ties(n)
    chronological = chronological_ties(n)
    blocks = independent_blocks(n, bool(chronological))
    ties = overall + ["extra_functionality"] * (extra_functionality is not None)
    independent = not ties and not chronological
    ties += [] if blocks.any() else chronological
    count = len(n.snapshots)
    _check_horizon(horizon, overlap, count, overall)
    operator = Operator(plan, settings, solver_name, mip_gap, extra_functionality, independent)

    with parallel.counter(progress, "Evaluating", count) as advance:
        if ties and horizon is not None and horizon < count:
            return _join(_roll(n, operator, horizon, overlap, advance), plan, settings, horizon, overlap)
        if ties and horizon is None:
            refuse_if_too_large(n, ties[0])
        spans = [slice(0, count)] if ties else chunks(n, blocks)
        with parallel.open_pool(client, min(workers, len(spans))) as pool:
            parts = pool.map(
                (partial(_operate, operator, cut(n, span)) for span in spans),
                lambda i: advance(spans[i].stop - spans[i].start),
            )
    return _join(parts, plan, settings, None, 0)


def read_arguments(n: pypsa.Network, plan: object, settings: Settings | None) -> tuple[Plan, Settings]:
    if not isinstance(n, pypsa.Network):
        raise InputError(f"n must be a pypsa.Network (see tnep_pp.read_network), not {type(n).__name__}")
    if isinstance(plan, str | os.PathLike):
        plan = Plan.load(Path(plan))
    plan = no_investment() if plan is None else plan
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a tnep_pp.Plan, the path of one, or None, not {type(plan).__name__}")
    settings = plan.settings if settings is None else settings
    if not isinstance(settings, Settings):
        raise InputError(f"settings must be a tnep_pp.Settings, not {type(settings).__name__}")
    support.check_network(n, n.snapshots)
    plan.require_components(n)
    return plan, settings


def _check_horizon(horizon: int | None, overlap: int, count: int, overall: list[str]) -> None:
    parallel.require_count("overlap", overlap, 0)
    if overlap >= (1 if horizon is None else parallel.require_count("horizon", horizon)):
        raise InputError(f"overlap must be smaller than horizon, but they are {overlap} and {horizon}")
    if overall and horizon is not None and horizon < count:
        raise InputError(
            f"A rolling horizon cannot keep {overall[0]}, which spans all snapshots. Remove it or the horizon"
        )


def _operate(operator: Operator, chunk: pypsa.Network) -> Operated:
    # A copy, because a worker may be handed the same job again.
    try:
        return operator(cut(chunk))
    finally:
        # A network and its model refer to each other, so they would pile up.
        gc.collect()


def _roll(
    n: pypsa.Network, operator: Operator, horizon: int, overlap: int, advance: Callable[[int], None]
) -> list[Operated]:
    parts, start, count = [], 0, len(n.snapshots)
    window = cut(n, slice(0, horizon))
    while True:
        kept = count - start if start + horizon >= count else horizon - overlap
        parts.append(operator(window, kept))
        advance(kept)
        start += kept
        if start == count:
            return parts
        solved, window = window, cut(n, slice(start, start + horizon))
        carry_over(solved, kept, window)


def _join(
    parts: list[Operated], plan: Plan, settings: Settings, horizon: int | None, overlap: int
) -> Evaluation:
    table = pd.concat([part.snapshots for part in parts])
    setpoints = pd.concat([part.setpoints for part in parts])
    weight = table["weight"]
    return Evaluation(
        investment_cost=plan.investment_cost,
        costs={
            "generation": float(table["generation_cost"].sum()),
            "imbalance": float(table["imbalance_cost"].sum()),
            "other": sum(part.other_cost for part in parts),
        },
        unserved_mwh=float(weight @ table["unserved_mw"]),
        overserved_mwh=float(weight @ table["overserved_mw"]),
        curtailed_mwh=float(weight @ table["curtailed_mw"]),
        hours=float(weight.sum()),
        no_load_cost=sum(part.no_load_cost for part in parts),
        horizon=horizon,
        overlap=overlap,
        settings=settings,
        snapshots=table,
        buses=sum((part.buses for part in parts[1:]), parts[0].buses),
        devices=with_use(parts[0].devices, setpoints, weight),
        setpoints=setpoints,
    )
