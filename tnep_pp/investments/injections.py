"""A bound on every flow, from what the grid can inject. It takes the place of ratings that mean no limit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pypsa

from tnep_pp import network
from tnep_pp.network.branches import Branches

#: Where the bound rests on economics or on a well-behaved grid, and not on algebra, it is this much wider.
_MARGIN = 10.0
#: The lowest and highest injection, and how much of it cannot be avoided.
Range = tuple[np.ndarray, np.ndarray, np.ndarray]


def power_scale(branches: Branches) -> tuple[float, float]:
    """The most that a branch can carry in a cheapest operation, and the peak of unavoidable injections.

    Flow through positive reactances runs in no loop, so no branch carries more than is injected. Imbalance
    adds at most supply plus demand, since no flow at all would cost less than more. Where one of the two
    has no real limit, the other bounds it: power that is only spilled again costs the price of imbalance.
    """
    supply, demand, forced = np.zeros((3, *branches.s_max_pu.shape[:2]))
    for low, high, fixed in _ranges(branches.table.n, branches):
        supply += np.maximum(high, 0).sum(axis=-1)
        demand -= np.minimum(low, 0).sum(axis=-1)
        forced += fixed.sum(axis=-1)
    most = np.minimum(2 * (supply + demand), _MARGIN * (np.minimum(supply, demand) + forced)).max()
    return float(most * (_MARGIN if (branches.x < 0).any() else 1)), float(forced.max())


def _times(factor: np.ndarray | float, amount: np.ndarray) -> np.ndarray:
    """0 times no limit is 0."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(factor * amount, nan=0.0, posinf=np.inf, neginf=-np.inf)


def _ranges(n: pypsa.Network, branches: Branches) -> Iterator[Range]:
    """For each port at a bus with branches."""
    wired = branches.buses.index[np.union1d(branches.bus0, branches.bus1)]
    for component in ("Load", "Generator", "StorageUnit", "Store", "Link", "Process"):
        table = network.static(n, component)
        if table.empty:
            continue
        low, high, fixed = _dispatch_range(n, component, branches)
        for bus, attribute in _ports(n, component):
            at = table["active"].to_numpy(bool) & table[bus].isin(wired).to_numpy(bool)
            if at.any():
                rate = network.series(n, component, attribute, branches.snapshots) if attribute else -1.0
                ends = _times(rate, low)[..., at], _times(rate, high)[..., at]
                yield np.minimum(*ends), np.maximum(*ends), np.abs(_times(rate, fixed))[..., at]


def _ports(n: pypsa.Network, component: str) -> list[tuple[str, str | None]]:
    """Each bus column, and the attribute that turns dispatch into injection there. None stands for -1."""
    if component == "Process":
        return [(f"bus{port}", f"rate{port}") for port in n.c[component].ports]
    if component == "Link":
        more = [(f"bus{port}", f"efficiency{port}") for port in n.c[component].additional_ports]
        return [("bus0", None), ("bus1", "efficiency"), *more]
    return [("bus", "sign")]


def _dispatch_range(n: pypsa.Network, component: str, branches: Branches) -> Range:
    def read(attribute: str) -> np.ndarray:
        return network.series(n, component, attribute, branches.snapshots)

    pinned = np.nan_to_num(read("p_set"))
    if component == "Load":
        return pinned, pinned, pinned
    rating = network.RATINGS[component]
    sized = read(f"{rating}_extendable") > 0
    least, most = (np.where(sized, read(f"{rating}_{end}"), read(rating)) for end in ("min", "max"))
    if component == "Store":
        elapsed = n.snapshot_weightings["stores"].loc[branches.snapshots].to_numpy(float)[:, None]
        energy = _times(np.abs(read("e_min_pu")) + np.abs(read("e_max_pu")), most).max(axis=1, keepdims=True)
        power = (energy + np.abs(read("e_initial"))) / np.maximum(elapsed, 1e-9)
        return -power, power, pinned
    low, high = read("p_min_pu"), read("p_max_pu")
    must_run = _times(np.clip(0, low, high), least)
    return _times(low, most), _times(high, most), np.maximum(np.abs(must_run), np.abs(pinned))
