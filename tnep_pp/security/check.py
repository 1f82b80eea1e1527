"""`contingency_check`: the worst loading of a solved network, by outage and snapshot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.devices import read_candidates
from tnep_pp.errors import InputError, VerificationError
from tnep_pp.investments.candidates import Candidates
from tnep_pp.network.entries import is_overwritten
from tnep_pp.security import verdict
from tnep_pp.security.contingencies import Contingencies, warn_of_fractions
from tnep_pp.security.outages import read_outages
from tnep_pp.security.screening import Operation, States, screen
from tnep_pp.security.solved import count_rated, emergency_ratings, read_operation
from tnep_pp.settings import Settings

#: A smaller change of a set-point is a solver's rounding.
_UNMOVED = 1e-9
_NO_BRANCH = -1
#: Times, and positions among the outages checked.
_Cells = tuple[np.ndarray, np.ndarray]
_Values = TypeVar("_Values", np.ndarray, pd.Series)


@dataclass(frozen=True, eq=False)
class ContingencyCheck:
    """A loading is the largest flow as a share of its branch's normal rating, upgrades included.

    It is infinite where the outage cuts off power, and NaN where the branch does not stand. In the tables
    that name a branch, the loading is that of the branch named: the one nearest to its emergency rating.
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
    #: Each standing branch's emergency rating, as a factor. It is infinite where there is no limit to check.
    ratings: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @property
    def secure(self) -> bool:
        return bool(self.violations["holds"].all())

    @property
    def secure_without_response(self) -> bool:
        return self.violations.empty

    def __repr__(self) -> str:
        rated, unrated = count_rated(self.ratings)
        if not (text := verdict.untested(self.secure, len(self.outages), rated)):
            before, after = (loadings.max().max() for loadings in (self.before, self.after))
            text = (
                f"{'Secure' if self.secure else 'Not secure'} against {len(self.outages):,} outages: "
                f"{len(self.violations):,} of {self.before.count().sum():,} states fail with the "
                f"set-points as they were (worst loading {before:.1%}), and "
                f"{(~self.violations['holds']).sum():,} once the devices have responded ({after:.1%}). "
                f"{verdict.unwatched(rated, unrated)}"
            )
        return f"{text.rstrip()} {len(self.splitting):,} outages split the grid, and are skipped."


def contingency_check(
    n: pypsa.Network, settings: Settings | None = None, snapshots: Sequence | None = None
) -> ContingencyCheck:
    """Take each outage of a solved network in turn, and see what the branches then carry.

    `settings` are the plan's: they give the upgrades' steps, the devices' ranges and the emergency rating.
    With no `contingencies` in them, every branch is tripped.
    """
    if not isinstance(n, pypsa.Network):
        raise InputError(f"n must be a solved pypsa.Network, not {type(n).__name__}")
    if is_overwritten(n):
        raise InputError(
            "The network was last solved without its plan, whose upgrades and devices would still count "
            "here. Check it as it was planned, or solve tnep_pp.apply_plan(n, plan)"
        )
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
        candidates = read_candidates(n, chosen, settings)
        warn_of_fractions(candidates.branches.table)
        return check_outages(chosen, candidates)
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
    found = _Findings(run, outages.emergency)
    for states in screen(run):
        found.add(states)
    labels = _Labels(snapshots, candidates, outages.contingencies)
    return ContingencyCheck(
        labels.frame(found.before.largest, found.lost),
        labels.frame(found.after.largest, found.lost),
        _by_outage(found, labels),
        _violations(found, labels),
        _setpoints(found, labels, candidates),
        pd.DataFrame(labels.branches(np.flatnonzero(outages.splitting))),
        emergency_ratings(candidates),
    )


def severity(table: pd.DataFrame, when: str) -> pd.Series:
    """By row of `outages`: the share of its emergency rating that the branch named carries."""
    return _severity(table[when], table["emergency_rating" if when == "after" else "before_emergency_rating"])


def _severity(loading: _Values, emergency: _Values | np.ndarray) -> _Values:
    """Among branches with no limit, the loading still gives an order."""
    return loading / emergency + 1e-9 * loading


def worst_first(outages: pd.DataFrame) -> pd.DataFrame:
    order = np.lexsort([-severity(outages, when) for when in ("before", "after")])
    return outages.iloc[order].reset_index(drop=True)


class _Loadings:
    """By time and outage."""

    def __init__(self, shape: tuple[int, int], emergency: np.ndarray) -> None:
        self.largest, self.emergency = np.full(shape, np.nan), emergency
        #: The branch that is nearest to its emergency rating, or furthest past it, and its own loading.
        self.branch, self.own = np.zeros(shape, np.int32), np.full(shape, np.nan)

    def add(self, at: _Cells, loading: np.ndarray, is_rated: np.ndarray, cut_off: np.ndarray) -> None:
        """`cut_off` has, for each state that cuts off power, a branch that it takes; else -1."""
        each = np.arange(len(loading))
        branch = np.where(is_rated, _severity(loading, self.emergency), -1).argmax(axis=1)
        self.largest[at] = np.where(cut_off >= 0, np.inf, loading.max(axis=1))
        self.own[at] = np.where(cut_off >= 0, np.inf, loading[each, branch])
        self.branch[at] = np.where(
            cut_off >= 0, cut_off, np.where(is_rated[each, branch], branch, _NO_BRANCH)
        )

    def limit(self, at: _Cells | slice) -> np.ndarray:
        """The emergency rating of that branch. One that is gone may carry nothing."""
        return np.where(np.isinf(self.own[at]), 0.0, np.append(self.emergency, np.inf)[self.branch[at]])

    def worst(self) -> _Cells:
        times = np.nanargmax(_severity(self.own, self.limit(slice(None))), axis=0)
        return times, np.arange(len(times))


class _Findings:
    """What is kept of each state, by time and outage."""

    def __init__(self, run: Operation, emergency: np.ndarray) -> None:
        self.run, self.lost = (
            run,
            np.flatnonzero((run.trips & run.contingencies.touch(run.stands)).any(axis=0)),
        )
        shape = len(run.flow), len(self.lost)
        self.before, self.after = _Loadings(shape, emergency), _Loadings(shape, emergency)
        self.fails_before, self.fails_after = np.zeros(shape, bool), np.zeros(shape, bool)
        #: By kind of set-point, rows of time, outage, site, and the values before and after.
        self.moves = {"reactance": [np.empty((0, 5))], "angle": [np.empty((0, 5))]}

    def add(self, states: States) -> None:
        run, at = self.run, (states.time, np.searchsorted(self.lost, states.outage))
        rating = np.maximum(run.rating[states.time], run.tolerance)
        members, shares = run.contingencies.members[states.outage], run.contingencies.shares[states.outage]
        is_rated, (state, place) = run.stands[states.time] & np.isfinite(rating), np.nonzero(shares == 1)
        is_rated[state, members[state, place]] = False
        cut_off = np.where(states.cut_off, members[:, 0], -1)
        for loadings, flows in ((self.before, states.before), (self.after, states.after)):
            loadings.add(at, np.abs(flows) / rating, is_rated, cut_off)
        self.fails_before[at], self.fails_after[at] = states.fails_before, states.fails_after
        saved = states.fails_before & ~states.fails_after
        for kind, old, new in (("reactance", run.dx, states.dx), ("angle", run.angle, states.angle)):
            held = old[states.time[:, None], states.sites]
            i, j = np.nonzero(saved[:, None] & (np.abs(new - held) > _UNMOVED))
            columns = states.time[i], states.outage[i], states.sites[j], held[i, j], new[i, j]
            self.moves[kind].append(np.column_stack(columns))


class _Labels:
    def __init__(self, snapshots: pd.Index, candidates: Candidates, listed: Contingencies) -> None:
        n = candidates.branches.table.n
        self.component, self.names = np.append(listed.component, ""), np.append(listed.names, "")
        self.snapshots, self.scenarios = snapshots, n.scenarios if n.has_scenarios else None

    def times(self, time: np.ndarray) -> dict[str, pd.Index]:
        scenario, snapshot = np.divmod(time, len(self.snapshots))
        columns = {"snapshot": self.snapshots.to_flat_index()[snapshot]}
        return columns if self.scenarios is None else {**columns, "scenario": self.scenarios[scenario]}

    def branches(self, at: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
        """Or outages, whose numbers go on from those of the branches."""
        return {f"{prefix}component": self.component[at], f"{prefix}name": self.names[at]}

    def frame(self, values: np.ndarray, lost: np.ndarray) -> pd.DataFrame:
        columns = pd.MultiIndex.from_frame(pd.DataFrame(self.branches(lost)))
        if self.scenarios is None:
            return pd.DataFrame(values, self.snapshots, columns)
        order = np.arange(len(values)).reshape(len(self.scenarios), -1).T.ravel()
        return pd.DataFrame(values[order], pd.MultiIndex.from_frame(pd.DataFrame(self.times(order))), columns)


def _named_before(found: _Findings, labels: _Labels, at: _Cells) -> dict[str, np.ndarray]:
    names = labels.branches(found.before.branch[at], "before_")
    return {**names, "before_emergency_rating": found.before.limit(at)}


def _by_outage(found: _Findings, labels: _Labels) -> pd.DataFrame:
    before, after = found.before.worst(), found.after.worst()
    table = {
        **labels.branches(found.lost),
        "before": found.before.own[before],
        "after": found.after.own[after],
        **labels.times(after[0]),
        **labels.branches(found.after.branch[after], "limit_"),
        "failing_before": found.fails_before.sum(axis=0),
        "failing_after": found.fails_after.sum(axis=0),
        "emergency_rating": found.after.limit(after),
        **_named_before(found, labels, before),
    }
    return worst_first(pd.DataFrame(table))


def _violations(found: _Findings, labels: _Labels) -> pd.DataFrame:
    time, outage = np.nonzero(found.fails_before)
    at = time, outage
    table = {
        **labels.times(time),
        **labels.branches(found.lost[outage]),
        "before": found.before.own[at],
        "after": found.after.own[at],
        **labels.branches(found.after.branch[at], "limit_"),
        "holds": ~found.fails_after[at],
        "emergency_rating": found.after.limit(at),
        **_named_before(found, labels, at),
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
