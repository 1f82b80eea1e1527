"""What the pictures show, read once from the network."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import devices, network
from tnep_pp.errors import InputError, name_some
from tnep_pp.network import metrics
from tnep_pp.network.branches import BranchTable
from tnep_pp.plan import Plan, results
from tnep_pp.report import wording
from tnep_pp.report.basis import Basis
from tnep_pp.report.layout import Layout, lay_out

#: Less power than this is a solver's rounding.
NOISE_MW = 1e-4


class Scene:
    """The active lines and transformers, then the links, are numbered as one list of branches."""

    def __init__(
        self, n: pypsa.Network, plan: Plan | None = None, snapshots: Sequence | pd.Index | None = None
    ) -> None:
        if not isinstance(n, pypsa.Network):
            raise InputError(f"n must be a pypsa.Network, not {type(n).__name__}")
        if plan is not None and not isinstance(plan, Plan):
            raise InputError(f"plan must be a tnep_pp.Plan (see Plan.load), not {type(plan).__name__}")
        if plan is None:
            n = results.without_stale_plan(n)
        else:
            plan.require_components(n)
        self.n, self.plan, self._is_checked = n, plan, False
        self.chosen = None if snapshots is None else network.select(n, snapshots)
        self.table = BranchTable(n)
        self.buses = network.static(n, "Bus")
        labels = self.buses.get("label", pd.Series("", self.buses.index)).fillna("").astype(str)
        self.bus_labels = np.where(labels == "", self.buses.index.astype(str), labels)
        links = network.static(n, "Link")
        self.has_link = links["active"].to_numpy(bool)
        links = links[self.has_link]
        self.branches = pd.MultiIndex.from_arrays(
            [[*self.table.component, *["Link"] * len(links)], [*self.table.names, *links.index]]
        )
        self.bus0, self.bus1 = (
            self.at_buses([*self.table.raw(end), *links[end]]) for end in ("bus0", "bus1")
        )
        self.is_link = np.arange(len(self.branches)) >= len(self.table)
        self._columns: dict[str, np.ndarray] = {}
        self.is_candidate = ~np.isnan(self._column("build_cost"))

    def at_buses(self, names: Sequence | pd.Series) -> np.ndarray:
        found = self.buses.index.get_indexer(names)
        if (found < 0).any():
            raise InputError(f"Bus {name_some(pd.Index(names)[found < 0].unique())} is not in the network")
        return found

    def at_branches(self, rows: pd.DataFrame) -> np.ndarray:
        """The branch of each row, by its component and name; -1 if it is none."""
        position = {key: i for i, key in enumerate(self.branches)}
        return np.array(
            [position.get(key, -1) for key in zip(rows["component"], rows["name"], strict=True)], int
        )

    def branch_name(self, branch: int) -> str:
        return " ".join(map(str, self.branches[branch]))

    def bus_name(self, bus: int) -> str:
        label = str(self.bus_labels[bus])
        return f"Bus {label}" if label.isdigit() else label

    def route(self, branch: int) -> str:
        return " \N{EN DASH} ".join(map(self.bus_name, (self.bus0[branch], self.bus1[branch])))

    @cached_property
    def layout(self) -> Layout:
        if self.buses.empty:
            raise InputError("The network has no buses to draw")
        return lay_out(self.buses, self.bus0, self.bus1)

    def _column(self, name: str) -> np.ndarray:
        """A branch column as numbers, NaN where it is not given."""
        if name not in self._columns:
            self._columns[name] = np.append(self.table.number(name), np.full(self.is_link.sum(), np.nan))
        return self._columns[name]

    def installed(self, kind: str) -> np.ndarray:
        return self._column(f"{kind}_installed") == 1

    def is_forced(self, kind: str) -> np.ndarray:
        least = self._column("upgrade_min_steps" if kind == "upgrade" else f"{kind}_forced")
        return (least > 0) & ~self.installed(kind)

    def is_barred(self, kind: str) -> np.ndarray:
        most = self._column("upgrade_max_steps" if kind == "upgrade" else f"{kind}_allowed")
        return (most == 0) & ~self.installed(kind) & (self.is_candidate | (kind != "build"))

    def forced(self, kinds: Collection[str] | None = None) -> list[str]:
        """What the study forces in, such as "2 upgrades"."""
        titles = wording.kind_titles()
        counts = {titles[kind]: int(self.is_forced(kind).sum()) for kind in kinds or titles}
        return [wording.counted(count, title) for title, count in counts.items() if count]

    def _stored_units(self, kind: str) -> np.ndarray:
        return np.nan_to_num(self._column(f"{kind}_opt")).round() * ~self.installed(kind)

    def _planned(self, plan: Plan, kind: str, column: str) -> np.ndarray:
        rows = plan.investments[plan.investments["kind"] == kind]
        return np.bincount(self.at_branches(rows), rows[column].to_numpy(float), len(self.branches))

    def units(self, kind: str) -> np.ndarray:
        """New units of this kind per branch: the plan's, or else those in the network's results."""
        return self._stored_units(kind) if self.plan is None else self._planned(self.plan, kind, "units")

    @cached_property
    def upgrade_mw(self) -> np.ndarray:
        if self.plan is not None:
            return self._planned(self.plan, "upgrade", "added_mw")
        with np.errstate(invalid="ignore"):
            added = self._column("s_nom_opt") - self._column("s_nom")
        return np.where(self.units("upgrade") > 0, added, 0.0)

    @cached_property
    def exists(self) -> np.ndarray:
        return ~self.is_candidate | (self.units("build") > 0)

    @cached_property
    def sized(self) -> pd.DataFrame:
        """Capacity that PyPSA's own expansion changed: component, name, bus, added, capacity, unit, cost."""
        rows = []
        for component, rating in network.RATINGS.items():
            table = network.static(self.n, component)
            if self.plan is None:
                free = table[table[f"{rating}_extendable"].to_numpy(bool) & table["active"].to_numpy(bool)]
                found = pd.DataFrame({"capacity": free[f"{rating}_opt"], "cost": np.nan})
            else:
                found = self.plan.capacities[self.plan.capacities["component"] == component].set_index("name")
            unit, port = "MWh" if rating == "e_nom" else "MW", "bus" if "bus" in table else "bus0"
            for name, capacity, cost in zip(found.index, found["capacity"], found["cost"], strict=True):
                added = capacity - table.at[name, rating]
                if abs(added) > NOISE_MW:
                    rows.append((component, name, table.at[name, port], added, capacity, unit, cost))
        return pd.DataFrame(rows, columns=["component", "name", "bus", "added", "capacity", "unit", "cost"])

    @cached_property
    def renewable_mw(self) -> pd.DataFrame:
        """Installed capacity by bus and carrier, the largest carrier first."""
        units = network.static(self.n, "Generator")
        units = units[metrics.is_renewable(self.n) & np.isfinite(units["p_nom"].to_numpy(float))]
        total = units.groupby(["bus", "carrier"])["p_nom"].sum().unstack(fill_value=0.0)
        total = total.reindex(self.buses.index, fill_value=0.0)
        return total[total.sum().loc[lambda mw: mw > 0].sort_values(ascending=False, kind="stable").index]

    def require_results(self) -> None:
        """Raise unless the network is solved, and solved for this plan if there is one."""
        if not self._is_checked:
            results.require_results(self.n, self.plan, self.chosen)
            self._is_checked = True

    @cached_property
    def snapshots(self) -> pd.Index:
        """Those asked for, or else those that were solved."""
        self.require_results()
        if self.chosen is not None:
            return self.chosen
        solved = results.solved_snapshots(self.n, self.plan)
        if self.plan is None or results.covers(self.n, solved, self.plan):
            return solved
        raise InputError(
            f"The plan covers {self.plan.hours:g} hours, but the network's results cover "
            f"{network.weights(self.n, solved).sum():g}. Pass the snapshots that were planned as `snapshots`"
        )

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.n, self.snapshots)

    def _standing(self, kind: str, period: int | None) -> np.ndarray:
        """The new units that stand in this period, or in the end."""
        if period is None:
            return self.units(kind)
        return np.nan_to_num(self._column(f"{kind}_{period}_opt")).round() * ~self.installed(kind)

    def _by_snapshot(self, values: Callable[[int | None], np.ndarray]) -> np.ndarray:
        """What depends on the period, shaped to multiply a series."""
        if not self.basis.has_periods:
            return values(None)
        periods = self.basis.periods.index
        return np.array([values(p) for p in periods])[periods.get_indexer(self.snapshots.get_level_values(0))]

    @cached_property
    def weights(self) -> np.ndarray:
        return network.weights(self.n, self.snapshots)

    def _energy(self, power: np.ndarray) -> np.ndarray:
        return (self.weights * np.where(power > NOISE_MW, power, 0.0)).sum(axis=(0, 1)) / self.basis.weight

    def imbalance_mwh(self, which: str) -> np.ndarray:
        return self._energy(network.series(self.n, "Bus", which, self.snapshots))

    @cached_property
    def curtailed_mwh(self) -> np.ndarray:
        at = self.at_buses(network.static(self.n, "Generator")["bus"])
        return np.bincount(at, self._energy(metrics.curtailed_mw(self.n, self.snapshots)), len(self.buses))

    def _branch_series(self, attribute: str, link_attribute: str) -> np.ndarray:
        links = network.series(self.n, "Link", link_attribute, self.snapshots)[..., self.has_link]
        return np.concatenate([self.table.series(attribute, self.snapshots), links], axis=-1)

    @cached_property
    def _final_rating_mw(self) -> np.ndarray:
        links = network.static(self.n, "Link")["p_nom_opt"].to_numpy(float)[self.has_link]
        return np.concatenate([self.table.number("s_nom_opt"), links])

    def _rating_mw(self, period: int | None) -> np.ndarray:
        """With the upgrades of this period and those before, or with all."""
        if period is None:
            return self._final_rating_mw
        steps = self.units("upgrade")
        to_come = (steps - self._standing("upgrade", period)) / np.maximum(steps, 1)
        return self._final_rating_mw - to_come * self.upgrade_mw

    @cached_property
    def _is_unlimited(self) -> np.ndarray:
        return np.isinf(self._branch_series("s_max_pu", "p_max_pu")).all(axis=(0, 1))

    def rating_text(self, branch: int, period: int | None = None) -> str:
        return wording.number(np.inf if self._is_unlimited[branch] else self._rating_mw(period)[branch])

    @cached_property
    def peak_loading(self) -> np.ndarray:
        """The highest share of its limit that each branch carries; NaN if it has no limit or no rating."""
        start, end = (self._branch_series(port, port) for port in ("p0", "p1"))
        # A line's loss counts against its rating. Each end holds half of it.
        flow = np.where(self.is_link, start, np.abs(start - end) / 2 + start + end)
        rating = self._by_snapshot(self._rating_mw)
        backward = np.abs(self._branch_series("s_max_pu", "p_min_pu"))
        with np.errstate(invalid="ignore", divide="ignore"):
            limit = np.where(flow < 0, backward, self._branch_series("s_max_pu", "p_max_pu")) * rating
            share = np.where(np.isfinite(limit) & (limit > 0), np.abs(flow) / limit, np.nan)
        return np.fmax.reduce(share, axis=(0, 1))

    def setpoints(self, device: devices.Device) -> tuple[np.ndarray, np.ndarray]:
        """The branches with this device, new or not, and its set-point by scenario, snapshot and branch.

        It is NaN before the device is built.
        """
        where = np.flatnonzero((self.units(device.kind) > 0) | self.installed(device.kind))
        values = self.table.series(device.setpoint, self.snapshots)[..., where]
        stands = (self._by_snapshot(partial(self._standing, device.kind)) > 0) | self.installed(device.kind)
        values = np.nan_to_num(values) * wording.SETPOINTS[device.acts_on][2]
        return where, np.where(stands[..., where], values, np.nan)

    def moment_named(self, text: str) -> str:
        """A readable label for a snapshot that was stored as text."""
        return wording.moment(next((when for when in self.snapshots if str(when) == text), text))

    def span(self) -> str:
        """What the results cover."""
        text = wording.counted(len(self.snapshots), "snapshot")
        if len(self.basis.periods) > 1:
            text += f" over {len(self.basis.periods)} periods"
        if self.n.has_scenarios:
            text += f" in {wording.counted(len(self.n.scenarios), 'scenario')}"
        return f"{text}, weighted to {self.basis.hours_text()}"
