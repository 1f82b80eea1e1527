"""`contingency_check`: the worst loading of a solved network, by outage and snapshot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.devices import read_candidates
from tnep_pp.errors import InputError, VerificationError
from tnep_pp.investments.candidates import Candidates
from tnep_pp.security.outages import read_outages
from tnep_pp.security.screening import Operation, States, screen
from tnep_pp.security.solved import read_operation
from tnep_pp.settings import Settings

#: A smaller change of a set-point is a solver's rounding.
_UNMOVED = 1e-9


@dataclass(frozen=True, eq=False)
class ContingencyCheck:
    """A loading is the largest flow as a share of its branch's normal rating, upgrades included.

    It is infinite where the outage cuts off power, and NaN where the branch does not stand.
    """

    #: By snapshot and outage, with the set-points as they were.
    before: pd.DataFrame = field(repr=False)
    #: The same once the devices have responded, which they do only in the states that fail.
    after: pd.DataFrame = field(repr=False)
    #: One row for each outage, the worst first.
    outages: pd.DataFrame = field(repr=False)
    #: One row for each state that fails with the set-points as they were.
    violations: pd.DataFrame = field(repr=False)
    #: One row for each device that moves, in the states that the devices save.
    setpoints: pd.DataFrame = field(repr=False)
    #: The outages that are skipped because they split the grid.
    splitting: pd.DataFrame = field(repr=False)

    @property
    def secure(self) -> bool:
        return bool(self.violations["holds"].all())

    @property
    def secure_without_response(self) -> bool:
        return self.violations.empty

    def __repr__(self) -> str:
        text = f"{'Secure' if self.secure else 'Not secure'} against {len(self.outages):,} outages"
        if len(self.outages):
            before, after = self.outages[["before", "after"]].max()
            text += (
                f": {len(self.violations):,} of {self.before.count().sum():,} states fail with the "
                f"set-points as they were (worst loading {before:.1%}), and "
                f"{(~self.violations['holds']).sum():,} once the devices have responded ({after:.1%})"
            )
        return f"{text}. {len(self.splitting):,} outages split the grid, and are skipped."


def contingency_check(
    n: pypsa.Network, settings: Settings | None = None, snapshots: Sequence | None = None
) -> ContingencyCheck:
    """Trip each branch of a solved network in turn, and see what the others then carry.

    `settings` are the plan's: they give the upgrades' steps, the devices' ranges and the emergency rating.
    With no `contingencies` in them, every branch is tripped.
    """
    if not isinstance(n, pypsa.Network):
        raise InputError(f"n must be a solved pypsa.Network, not {type(n).__name__}")
    settings = Settings() if settings is None else settings
    if isinstance(settings, Settings):
        # Prices and rules play no part, so a network that lacks what they need can still be checked.
        prices = dict.fromkeys(("upgrade_cost_per_mw", "sssc_cost_per_mva"), 0.0)
        settings = replace(settings, budget=None, max_devices=None, **prices)  # type: ignore[arg-type]
    chosen = network.select(n, snapshots)
    tables = [(c, c.static) for c in n.components.values()]
    try:
        # PyPSA writes per-unit impedances to the tables as they are read.
        for c, table in tables:
            c.static = table.copy()
        return check_outages(chosen, read_candidates(n, chosen, settings))
    finally:
        for c, table in tables:
            c.static = table


def require_secure(snapshots: pd.Index, candidates: Candidates) -> ContingencyCheck:
    check = check_outages(snapshots, candidates)
    for state in check.violations[~check.violations["holds"]].itertuples():
        raise VerificationError(
            f"The solution fails the outage check: without {state.component} {state.name!r}, "
            f"{state.limit_name!r} is loaded to {state.after:.4%} in snapshot {state.snapshot}"
        )
    return check


def check_outages(snapshots: pd.Index, candidates: Candidates) -> ContingencyCheck:
    outages = read_outages(candidates.branches, candidates.settings)
    run = read_operation(snapshots, candidates, outages)
    found = _Findings(run)
    for states in screen(run):
        found.add(states)
    labels = _Labels(snapshots, candidates)
    return ContingencyCheck(
        labels.frame(found.before, found.lost),
        labels.frame(found.after, found.lost),
        _by_outage(found, labels),
        _violations(found, labels),
        _setpoints(found, labels, candidates),
        pd.DataFrame(labels.branches(outages.splitting)),
    )


class _Findings:
    """What is kept of each state, by time and outage."""

    def __init__(self, run: Operation) -> None:
        self.run, self.lost = run, np.flatnonzero((run.trips & run.stands).any(axis=0))
        shape = len(run.flow), len(self.lost)
        self.before, self.after = np.full(shape, np.nan), np.full(shape, np.nan)
        self.fails_before, self.fails_after = np.zeros(shape, bool), np.zeros(shape, bool)
        #: The branch that is nearest to its emergency rating after the response, or furthest past it.
        self.fullest = np.zeros(shape, np.int32)
        #: By kind of set-point, rows of time, outage, site, and the values before and after.
        self.moves = {"reactance": [np.empty((0, 5))], "angle": [np.empty((0, 5))]}

    def add(self, states: States) -> None:
        run, at = self.run, (states.time, np.searchsorted(self.lost, states.outage))
        rating = np.maximum(run.rating[states.time], run.tolerance)
        for loading, flows in ((self.before, states.before), (self.after, states.after)):
            loading[at] = np.where(states.cut_off, np.inf, (np.abs(flows) / rating).max(axis=1))
        fullest = (np.abs(states.after) / run.limit[states.time]).argmax(axis=1)
        self.fullest[at] = np.where(states.cut_off, states.outage, fullest)
        self.fails_before[at], self.fails_after[at] = states.fails_before, states.fails_after
        saved = states.fails_before & ~states.fails_after
        for kind, old, new in (("reactance", run.dx, states.dx), ("angle", run.angle, states.angle)):
            held = old[states.time[:, None], states.sites]
            i, j = np.nonzero(saved[:, None] & (np.abs(new - held) > _UNMOVED))
            columns = states.time[i], states.outage[i], states.sites[j], held[i, j], new[i, j]
            self.moves[kind].append(np.column_stack(columns))


class _Labels:
    def __init__(self, snapshots: pd.Index, candidates: Candidates) -> None:
        self.table, n = candidates.branches.table, candidates.branches.table.n
        self.snapshots, self.scenarios = snapshots, n.scenarios if n.has_scenarios else None

    def times(self, time: np.ndarray) -> dict[str, pd.Index]:
        scenario, snapshot = np.divmod(time, len(self.snapshots))
        columns = {"snapshot": self.snapshots.to_flat_index()[snapshot]}
        return columns if self.scenarios is None else {**columns, "scenario": self.scenarios[scenario]}

    def branches(self, at: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
        component = self.table.component.astype(object)
        return {f"{prefix}component": component[at], f"{prefix}name": self.table.names[at]}

    def frame(self, values: np.ndarray, lost: np.ndarray) -> pd.DataFrame:
        columns = pd.MultiIndex.from_frame(pd.DataFrame(self.branches(lost)))
        if self.scenarios is None:
            return pd.DataFrame(values, self.snapshots, columns)
        order = np.arange(len(values)).reshape(len(self.scenarios), -1).T.ravel()
        return pd.DataFrame(values[order], pd.MultiIndex.from_frame(pd.DataFrame(self.times(order))), columns)


def _by_outage(found: _Findings, labels: _Labels) -> pd.DataFrame:
    each, worst = np.arange(len(found.lost)), np.nanargmax(found.after, axis=0)
    table = {
        **labels.branches(found.lost),
        "before": np.nanmax(found.before, axis=0),
        "after": found.after[worst, each],
        **labels.times(worst),
        **labels.branches(found.fullest[worst, each], "limit_"),
        "failing_before": found.fails_before.sum(axis=0),
        "failing_after": found.fails_after.sum(axis=0),
    }
    return pd.DataFrame(table).sort_values(["after", "before"], ascending=False, ignore_index=True)


def _violations(found: _Findings, labels: _Labels) -> pd.DataFrame:
    at = time, outage = np.nonzero(found.fails_before)
    table = {
        **labels.times(time),
        **labels.branches(found.lost[outage]),
        "before": found.before[at],
        "after": found.after[at],
        **labels.branches(found.fullest[at], "limit_"),
        "holds": ~found.fails_after[at],
    }
    return pd.DataFrame(table)


def _setpoints(found: _Findings, labels: _Labels, candidates: Candidates) -> pd.DataFrame:
    moves, kinds = [], []
    for device in (sites.device for sites in candidates.devices):
        rows = np.vstack(found.moves[device.acts_on])
        rows[:, 3:] *= np.degrees(1) if device.acts_on == "angle" else 1
        moves.append(rows)
        kinds += [device.kind] * len(rows)
    rows = np.vstack(moves)
    order = np.lexsort(rows[:, 2::-1].T)
    time, outage, site = rows[order, :3].astype(int).T
    table = {
        **labels.times(time),
        **labels.branches(outage),
        "kind": np.array(kinds, object)[order],
        **labels.branches(site, "device_"),
        "before": rows[order, 3],
        "after": rows[order, 4],
    }
    return pd.DataFrame(table)
