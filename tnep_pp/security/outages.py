"""Which outages count, and what each branch may carry after one."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np

from tnep_pp import network
from tnep_pp.network.branches import Branches
from tnep_pp.security.contingencies import Contingencies, named, read_contingencies
from tnep_pp.security.opening import parts
from tnep_pp.settings import Settings

OPEN_FLOWS = "Flows after an outage are not defined: the reactances around some loop add up to 0"


@dataclass(frozen=True)
class Outages:
    contingencies: Contingencies
    #: By time and contingency: it counts, provided that one of its branches is built.
    trips: np.ndarray
    #: By contingency: asked for, but skipped at some time because it splits the grid.
    splitting: np.ndarray
    #: By branch: the factor on its rating after an outage.
    emergency: np.ndarray

    def state(self, time: np.ndarray, outage: np.ndarray) -> np.ndarray:
        """One number for each pair of time and outage."""
        return time * len(self.contingencies) + outage

    def time(self, state: np.ndarray) -> np.ndarray:
        return state // max(len(self.contingencies), 1)

    def outage(self, state: np.ndarray) -> np.ndarray:
        return state % max(len(self.contingencies), 1)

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
    found, in_service = read_contingencies(table), by_time(branches, branches.in_service)
    splits, is_named = _splits(branches, found, in_service), named(table, found, settings.contingencies)
    asked = found.touch(is_named) & found.touch(in_service)
    is_own = np.isin(np.arange(len(found)), found.of_branch)
    # The members of a group that cannot be studied whole still trip one at a time.
    stands_in = np.pad(splits[:, found.of_branch], ((0, 0), (0, len(found.groups))))
    trips, skipped = asked & (is_own | stands_in) & ~splits, asked & is_own & splits
    return Outages(found, trips, skipped.any(axis=0), emergency)


def _splits(branches: Branches, found: Contingencies, in_service: np.ndarray) -> np.ndarray:
    """By time and contingency. A group may cut off empty buses, since a transformer's star point is one."""
    splits, each = np.zeros((len(in_service), len(found)), bool), np.arange(len(branches))
    ends, buses = (branches.bus0, branches.bus1), len(branches.buses)
    for times in alike(in_service):
        splits[times, : len(each)] = bridges(*ends, in_service[times[0]]) & found.is_gone(each, each)
    if not found.groups:
        return splits
    occupied = _occupied(branches)
    for times in alike(in_service):
        stands, kinds = in_service[times[0]], [times[same] for same in alike(occupied[times])]
        islands = parts(*ends, stands, buses)
        for group in found.groups:
            left = parts(*ends, stands & ~found.is_gone(group, each), buses)
            for same in kinds:
                used = occupied[same[0]]
                splits[same, group] = len(np.unique(left[used])) > len(np.unique(islands[used]))
    return splits


def _occupied(branches: Branches) -> np.ndarray:
    """By time and bus: something there can give or take active power."""
    n, snapshots, buses = branches.table.n, branches.snapshots, branches.buses.index
    # The last column takes the ports that are not connected.
    found = np.zeros((*branches.s_max_pu.shape[:2], len(buses) + 1), bool)
    for component, size in {"Load": "p_set", **network.RATINGS}.items():
        if component not in network.BRANCH_COMPONENTS and len(table := network.static(n, component)):
            works = network.series(n, component, size, snapshots) != 0
            works |= network.series(n, component, f"{size}_extendable", snapshots) != 0
            scenario, snapshot, unit = np.nonzero(works & network.in_service(n, component, snapshots))
            for port in table.filter(regex=r"^bus\d*$"):
                found[scenario, snapshot, buses.get_indexer(table[port])[unit]] = True
    return found[..., :-1].reshape(-1, len(buses))
