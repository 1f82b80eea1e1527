"""What each contingency takes away: a set of branches, each of which loses a share of its circuits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tnep_pp.errors import InputError, name_some
from tnep_pp.network.branches import BranchTable


@dataclass(frozen=True)
class Contingencies:
    """First one for each branch alone, under the branch's own number, and then one for each group."""

    component: np.ndarray
    names: np.ndarray
    #: By contingency and member: a branch, and the share that it loses. A short row repeats its first
    #: branch, with a share of 0.
    members: np.ndarray
    shares: np.ndarray
    #: By branch: the contingency of its group, or else its own.
    of_branch: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    @property
    def groups(self) -> range:
        return range(len(self.of_branch), len(self))

    def share(self, outage: np.ndarray | int, branch: np.ndarray) -> np.ndarray:
        """What these branches lose in these outages. The two broadcast."""
        found = np.zeros(np.broadcast_shapes(np.shape(outage), branch.shape))
        for members, shares in zip(self.members.T, self.shares.T, strict=True):
            found += (members[outage] == branch) * shares[outage]
        return found

    def is_gone(self, outage: np.ndarray | int, branch: np.ndarray) -> np.ndarray:
        return self.share(outage, branch) == 1

    def touch(self, branches: np.ndarray) -> np.ndarray:
        """From a mask whose last axis is the branch, to one of the contingencies with such a member."""
        return np.asarray(branches[..., self.members].any(axis=-1))

    def by_size(self, outages: np.ndarray) -> list[np.ndarray]:
        """The positions of those that have equally many members, so that they fit one array."""
        sizes = np.count_nonzero(self.shares[outages], axis=1)
        return [np.flatnonzero(sizes == size) for size in np.unique(sizes)]

    def of_one_size(self, outages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their members and shares, with no padding."""
        size = np.count_nonzero(self.shares[outages[0]])
        return self.members[outages, :size], self.shares[outages, :size]


def read_contingencies(table: BranchTable) -> Contingencies:
    count, share, groups = len(table), 1 / _whole(_circuits(table)), read_groups(table)
    each, width = np.arange(count), max(map(len, groups.values()), default=1)
    first = np.append(each, [members[0] for members in groups.values()]).astype(int)
    members, shares, of_branch = np.tile(first[:, None], width), np.zeros((len(first), width)), each.copy()
    shares[:count, 0] = share
    for number, own in enumerate(groups.values(), count):
        members[number, : len(own)], shares[number, : len(own)], of_branch[own] = own, share[own], number
    components = np.array([*map(str, table.component), *(component for component, _ in groups)], object)
    names = np.array([*table.names, *(name for _, name in groups)], object)
    return Contingencies(components, names, members, shares, of_branch)


def read_groups(table: BranchTable) -> dict[tuple[str, str], np.ndarray]:
    """The branches that trip together, by the component and name under which their outage is listed."""
    texts, groups = _group_texts(table), {}
    taken = set(map(str, table.names[~table.is_line]))
    for name, members in texts.groupby(texts, sort=False).indices.items():
        if name and len(members) > 1:
            is_transformer = not table.is_line[members].any() and name not in taken
            groups["Transformer" if is_transformer else "Group", str(name)] = members
    return groups


def _group_texts(table: BranchTable) -> pd.Series:
    def text(value: object) -> str:
        # A column of numbers with gaps holds floats.
        return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()

    given = pd.Series(table.raw("outage_group"), dtype=object)
    return pd.Series([text(value) for value in given.where(given.notna(), "")], dtype=object)


def _circuits(table: BranchTable) -> np.ndarray:
    stated = table.number("circuits")
    table.refuse((stated <= 0) | np.isinf(stated), "circuits must be finite and above 0")
    # As in PyPSA, num_parallel means nothing without a type.
    typed = np.where(table.raw("type") != "", table.number("num_parallel", 1.0), 1.0)
    return np.where(np.isnan(stated), typed, stated)


def _whole(circuits: np.ndarray) -> np.ndarray:
    """Rounded down, so that an outage takes no less than one circuit."""
    return np.maximum(np.floor(circuits + 1e-6), 1)


def warn_of_fractions(table: BranchTable) -> None:
    circuits = _circuits(table)
    table.warn(
        circuits > _whole(circuits) + 1e-6,
        "its number of circuits is not whole, so it is rounded down for outages. Give the true number in "
        "the column circuits",
    )


def named(table: BranchTable, found: Contingencies, names: str | Sequence[str] | None) -> np.ndarray:
    """By branch: whether the setting `contingencies` names it or its group."""
    if names is None or isinstance(names, str):
        return np.ones(len(table), bool)
    own = [
        {str(name), f"{component}:{name}"}
        for component, name in zip(found.component, found.names, strict=True)
    ]
    texts = _group_texts(table)
    aliases = [own[i] | own[group] | ({texts[i]} - {""}) for i, group in enumerate(found.of_branch)]
    wanted = set(names)
    if unknown := wanted.difference(*aliases):
        raise InputError(
            f"contingencies: {name_some(sorted(unknown))} is not an active line or transformer of the "
            "network, nor an outage_group"
        )
    return np.array([not wanted.isdisjoint(known) for known in aliases], bool)
