"""Which outages count, and what each branch may carry after one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from tnep_pp.errors import InputError, name_some
from tnep_pp.network.branches import Branches, BranchTable
from tnep_pp.settings import Settings

OPEN_FLOWS = "Flows after an outage are not defined: the reactances around some loop add up to 0"


@dataclass(frozen=True)
class Outages:
    #: By time and branch: its outage counts, provided that it is built.
    trips: np.ndarray
    #: By branch: asked for, but skipped at some time because it splits the grid.
    splitting: np.ndarray
    #: By branch: the factor on its rating after an outage.
    emergency: np.ndarray

    def limits(self, rating: np.ndarray) -> np.ndarray:
        return np.where(np.isinf(self.emergency), np.inf, np.nan_to_num(self.emergency, posinf=1.0) * rating)


def by_time(branches: Branches, values: np.ndarray | float) -> np.ndarray:
    """A series with one axis of times, in place of scenarios and snapshots."""
    scenarios, snapshots, count = shape = branches.s_max_pu.shape
    return np.broadcast_to(values, shape).reshape(scenarios * snapshots, count)


def alike(masks: np.ndarray) -> list[np.ndarray]:
    """The sets of times at which these masks are the same."""
    kinds: dict[bytes, list[int]] = {}
    for time, mask in enumerate(masks):
        kinds.setdefault(mask.tobytes(), []).append(time)
    return [np.array(times) for times in kinds.values()]


def bridges(bus0: np.ndarray, bus1: np.ndarray, stands: np.ndarray) -> np.ndarray:
    """The standing branches that are the only way between their ends."""
    graph, found = nx.MultiGraph(), np.zeros(len(stands), bool)
    graph.add_edges_from((int(bus0[i]), int(bus1[i]), i) for i in np.flatnonzero(stands).tolist())
    found[[next(iter(graph[a][b])) for a, b in nx.bridges(graph)]] = True
    return found


def read_outages(branches: Branches, settings: Settings) -> Outages:
    """Candidate circuits count as built here, so that every plan of a study has the same outages."""
    table = branches.table
    emergency = table.number("emergency_rating", settings.emergency_rating)
    table.refuse(
        ~(emergency > 0) | ((emergency > 10) & np.isfinite(emergency)),
        "emergency_rating must be above 0 and at most 10 (a factor, such as 1.25), or inf for no limit",
    )
    in_service = by_time(branches, branches.in_service)
    splits = np.zeros(in_service.shape, bool)
    for times in alike(in_service):
        splits[times] = bridges(branches.bus0, branches.bus1, in_service[times[0]])
    asked = _asked(table, settings.contingencies)
    return Outages(asked & in_service & ~splits, asked & splits.any(axis=0), emergency)


def _asked(table: BranchTable, names: str | Sequence[str] | None) -> np.ndarray:
    if names is None or isinstance(names, str):
        return np.ones(len(table), bool)
    plain = [str(name) for name in table.names]
    full = [f"{component}:{name}" for component, name in zip(table.component, plain, strict=True)]
    wanted = set(names)
    if unknown := wanted.difference(plain, full):
        raise InputError(
            f"contingencies: {name_some(sorted(unknown))} is not an active line or transformer of the network"
        )
    return np.array([a in wanted or b in wanted for a, b in zip(plain, full, strict=True)], bool)
