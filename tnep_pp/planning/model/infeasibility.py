"""Say which limits of an infeasible study conflict, in the network's own names."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import xarray as xr

from tnep_pp.errors import SolveError, name_some
from tnep_pp.formulations import kirchhoff
from tnep_pp.formulations.grid import Grid
from tnep_pp.planning.model.matrix import ModelMatrix
from tnep_pp.solve.problem import Problem
from tnep_pp.solve.state import SolveState
from tnep_pp.solve.strategy.conflict import Conflict, find_conflict

#: The explanation may take this long, or what is left of a time limit.
_SECONDS = 60.0
_NO_PART = 1e-9
_SETTINGS = {"facts-budget": "the budget", "facts-max_devices": "max_devices"}


def explain(
    grid: Grid,
    matrix: ModelMatrix,
    state: SolveState,
    problem: Problem | None = None,
    name_rest: Callable[[np.ndarray], str] | None = None,
) -> str:
    """A sentence to append to the error, or nothing if no conflict is found in time.

    `problem` is the matrix's own with rows appended, which `name_rest` describes from their positions.
    """
    problem, found = problem or matrix.problem, list[Conflict | None]()
    clock = SolveState(time_limit=min(_SECONDS, state.remaining))
    with suppress(SolveError):
        clock.run(lambda: found.append(find_conflict(problem, clock)))
    if not found or (conflict := found[0]) is None or not conflict.multipliers.any():
        return ""
    height, width = matrix.problem.matrix.shape
    reduced = -(conflict.multipliers @ problem.matrix)[:width] * conflict.is_linear
    involved = np.abs(matrix.duals_by_label(conflict.multipliers[:height], reduced)) > _NO_PART
    limits, snapshots = _limits(grid, involved)
    rest = np.flatnonzero(np.abs(conflict.multipliers[height:]) > _NO_PART)
    if name_rest is not None and rest.size:
        limits.insert(0, name_rest(rest))
    when = f" in snapshot {name_some(grid.snapshots[snapshots], 3)}" if len(snapshots) else ""
    opening = (
        "These conflict" if conflict.is_linear else "No whole number of investments or units meets these"
    )
    return f". {opening}{when}: {'; '.join(limits)}"


def _limits(grid: Grid, involved: np.ndarray) -> tuple[list[str], list[int]]:
    """Descriptions of the rows that `involved` marks by label, and the positions of their snapshots."""
    table, snapshots = grid.branches.table, set[int]()
    found: dict[str, dict[object, None]] = {}

    def note(what: str, names: object = ()) -> None:
        found.setdefault(what, {}).update(dict.fromkeys(np.asarray(names, object).tolist()))

    def note_branches(what: str, at: np.ndarray) -> None:
        for component, _, names in table.by_component(np.isin(grid.index, at)):
            note(f"{what} {component}", names)

    for name, rows in grid.m.constraints.items():
        labels = rows.labels.to_numpy()
        hit = xr.DataArray((labels >= 0) & involved[labels], dims=rows.labels.dims)
        if not hit.any():
            continue
        at = {dim: np.flatnonzero(hit.any([other for other in hit.dims if other != dim])) for dim in hit.dims}
        if hit.sizes.get("snapshot") == len(grid.snapshots):
            snapshots.update(at["snapshot"].tolist())
        if name == kirchhoff.NAME:
            members = grid.cycles[at["cycle"]].indices
            shifted = np.flatnonzero((grid.branches.fixed_shift != 0).reshape(-1, len(table)).any(axis=0))
            note("the voltage law")
            note_branches("the phase shift of", np.intersect1d(members, shifted))
        elif name.startswith("facts-") and "branch" in at:
            what = "the angle limit of" if "angle" in name else "the rating and investments of"
            note_branches(what, rows.labels.indexes["branch"][at["branch"]])
        else:
            note(_in_words(name), rows.labels.indexes["name"][at["name"]] if "name" in at else ())
    # The laws of physics are part of most conflicts, and are not what a planner can change.
    order = sorted(found, key=lambda what: what.startswith(("the voltage law", "the balance")))
    return [f"{what} {name_some(found[what])}".strip() for what in order], sorted(snapshots)


def _in_words(name: str) -> str:
    """What one of PyPSA's constraints stands for. A hook's own keeps its name."""
    component, _, rest = name.partition("-")
    if name.endswith("nodal_balance"):
        return "the balance of load and supply at Bus"
    if component == "GlobalConstraint":
        return f"GlobalConstraint {rest!r}"
    if rest.startswith(("fix-s-", "ext-s-")):
        return f"the rating of {component}"
    if rest.startswith(("fix-p-", "ext-p-", "com-p-")):
        return f"the {'least' if rest.endswith('lower') else 'most'} power of {component}"
    return _SETTINGS.get(name, f"the constraint {name!r}")
