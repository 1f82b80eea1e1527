"""Active lines and transformers as one validated set of arrays."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.errors import InputError, name_some
from tnep_pp.network.stars import without_negative_legs
from tnep_pp.network.tables import BRANCH_COMPONENTS
from tnep_pp.network.years import Periods
from tnep_pp.settings import Settings

logger = logging.getLogger(__name__)

EARTH_RADIUS_KM = 6371.0
_FLAG_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "": np.nan, "nan": np.nan, "none": np.nan}


def idle_branches(table: pd.DataFrame) -> np.ndarray:
    no_circuits = ((table["type"] != "") & (table["num_parallel"] == 0)) | (table["x"] == np.inf)
    if "tap_ratio" in table:
        # A transformer's impedance is per unit of its rating.
        no_circuits |= (table["type"] == "") & (table["s_nom"] == 0) & ~table["s_nom_extendable"].astype(bool)
    return (table["active"].astype(bool) & (no_circuits | (table["bus0"] == table["bus1"]))).to_numpy(bool)


class BranchTable:
    """The rows of the active branches, lines first, with checked access to optional columns."""

    def __init__(self, n: pypsa.Network) -> None:
        self.n = n
        #: Active, but unable to carry anything. They are left out like inactive ones.
        self.idle = {c: idle_branches(table) for c, table in self.tables.items()}
        self.active = {c: t["active"].to_numpy(bool) & ~self.idle[c] for c, t in self.tables.items()}
        self.names = np.concatenate(
            [t.index.to_numpy(object)[self.active[c]] for c, t in self.tables.items()]
        )
        self.component = np.repeat(BRANCH_COMPONENTS, [self.active[c].sum() for c in BRANCH_COMPONENTS])
        self.is_line = self.component == "Line"

    def __len__(self) -> int:
        return len(self.names)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Read anew each time: with scenarios these are copies, which would miss results written since."""
        return {c: network.static(self.n, c) for c in BRANCH_COMPONENTS}

    def by_component(
        self, where: np.ndarray | np.bool_ | bool = True
    ) -> Iterator[tuple[str, np.ndarray, pd.Index]]:
        """For lines and then transformers: positions and names of those selected, if any."""
        for c in BRANCH_COMPONENTS:
            positions = np.flatnonzero((self.component == c) & where)
            if positions.size:
                yield c, positions, pd.Index(self.names[positions], name="name")

    def refuse(self, where: np.ndarray | np.bool_, cause: str) -> None:
        for c, _, names in self.by_component(where):
            raise InputError(f"{c} {name_some(names)}: {cause}")

    def warn(self, where: np.ndarray, what: str) -> None:
        for c, _, names in self.by_component(where):
            logger.warning("%s %s: %s", c, name_some(names), what)

    def raw(self, column: str) -> np.ndarray:
        parts = []
        for c, table in self.tables.items():
            if column in table and self.n.has_scenarios and len(table):
                kinds = self.n.c[c].static[column].groupby(level="name").nunique(dropna=False)
                if (kinds > 1).any():
                    raise InputError(
                        f"{c} {name_some(kinds.index[kinds > 1])}: {column} differs between scenarios, which "
                        "is not supported. Among branch data only s_max_pu and phase_shift may differ"
                    )
            values = table[column].to_numpy(object) if column in table else np.full(len(table), np.nan)
            parts.append(values[self.active[c]])
        return np.concatenate(parts)

    def number(self, column: str, default: float | np.ndarray = np.nan) -> np.ndarray:
        """A column as floats, with the default where it is absent or empty."""
        raw = self.raw(column)
        try:
            values = raw.astype(float)
        except (TypeError, ValueError):
            given = pd.Series(raw, dtype=object)
            given = given.map(lambda v: _FLAG_WORDS.get(v.strip().lower(), v) if isinstance(v, str) else v)
            values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
            self.refuse(np.isnan(values) & given.notna().to_numpy(), f"{column} is not a number")
        return np.where(np.isnan(values), default, values)

    def amount(self, column: str, default: float | np.ndarray = np.nan) -> np.ndarray:
        given = self.number(column)
        self.refuse((given < 0) | np.isinf(given), f"{column} must be finite and at least 0")
        return np.where(np.isnan(given), default, given)

    def flag(self, column: str, default: bool | np.ndarray = False) -> np.ndarray:
        values = self.number(column, np.asarray(default, float))
        self.refuse((values != 0) & (values != 1), f"{column} must be true or false")
        return values == 1

    def given(self, *columns: str) -> np.ndarray:
        return np.any([~np.isnan(self.number(column)) for column in columns], axis=0)

    def series(self, attribute: str, snapshots: pd.Index) -> np.ndarray:
        parts = [network.series(self.n, c, attribute, snapshots)[..., self.active[c]] for c in self.tables]
        return np.concatenate(parts, axis=-1)

    def flow(self, snapshots: pd.Index) -> np.ndarray:
        """The flow at each branch's middle. With losses, a line's `p0` and `p1` each include half of them."""
        return (self.series("p0", snapshots) - self.series("p1", snapshots)) / 2

    def write_static(self, column: str, values: np.ndarray) -> None:
        """Store a result per branch; inactive branches get 0."""
        for c, table in self.tables.items():
            whole = np.zeros(len(table))
            whole[self.active[c]] = values[self.component == c]
            network.write_static(self.n, c, column, table.index, whole)

    def write_series(self, attribute: str, snapshots: pd.Index, values: np.ndarray) -> None:
        for c, table in self.tables.items():
            whole = np.zeros((*values.shape[:2], len(table)))
            whole[..., self.active[c]] = values[..., self.component == c]
            network.write_series(self.n, c, attribute, snapshots, whole)


@dataclass(frozen=True)
class Branches:
    """Electrical data per branch. Angles are in radians, reactances in radians per MW."""

    table: BranchTable
    buses: pd.DataFrame
    bus0: np.ndarray
    bus1: np.ndarray
    is_ac: np.ndarray
    #: Reactance, or resistance in a DC sub-network. It is 0 for a jumper.
    x: np.ndarray
    s_nom: np.ndarray
    extendable: np.ndarray
    #: The largest `s_nom` that PyPSA's own expansion can reach.
    s_nom_max: np.ndarray
    #: Series if a phase shift varies, else by branch.
    angle_min: np.ndarray
    angle_max: np.ndarray
    #: By scenario, snapshot and branch.
    s_max_pu: np.ndarray
    fixed_shift: np.ndarray
    shift_is_optimised: np.ndarray
    #: The largest magnitude that the phase shift takes.
    shift_reach: np.ndarray
    snapshots: pd.Index
    periods: Periods
    #: By period and branch: built, and not yet retired.
    in_period: np.ndarray

    def __len__(self) -> int:
        return len(self.x)

    @property
    def in_service(self) -> np.ndarray:
        """`in_period` as a series."""
        return self.periods.spread(self.in_period)

    @property
    def last_period(self) -> np.ndarray:
        """The position of the last period in which each is in service."""
        return self.periods.count - 1 - self.in_period[::-1].argmax(axis=0)

    @property
    def r(self) -> np.ndarray:
        """MW lost per MW of flow squared."""
        return without_negative_legs(self.table.n, self.table.number("r_pu_eff"), self.bus0, self.bus1)

    @property
    def x_size(self) -> np.ndarray:
        """|x|, to turn angles into MW. A jumper borrows the smallest of the others."""
        size = np.abs(self.x)
        return np.where(size > 0, size, size[size > 0].min(initial=1.0))

    @property
    def unlimited(self) -> np.ndarray:
        return np.isinf(self.s_nom) | np.isinf(self.s_max_pu).all(axis=(0, 1))

    def rating(self, s_nom: np.ndarray) -> np.ndarray:
        """MW allowed per scenario and snapshot at this nominal rating."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self.s_max_pu * s_nom, nan=0.0, posinf=np.inf)

    def length_km(self) -> np.ndarray:
        """The stated length, else the great-circle distance between the buses, else 0."""
        lon, lat = (self.buses[axis].to_numpy(float) for axis in "xy")
        placed = ((lon != 0) | (lat != 0)) & (np.abs(lon) <= 360) & (np.abs(lat) <= 90)
        # A lone bus at (0, 0) among placed ones is more likely unplaced than in the Gulf of Guinea.
        lon, lat = np.radians(lon), np.radians(lat)
        a, b = self.bus0, self.bus1
        haversine = np.sin((lat[a] - lat[b]) / 2) ** 2
        haversine += np.cos(lat[a]) * np.cos(lat[b]) * np.sin((lon[a] - lon[b]) / 2) ** 2
        distance = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))
        stated = self.table.amount("length", 0.0)
        return np.where(stated > 0, stated, np.where(placed[a] & placed[b], distance, 0.0))


def read_branches(n: pypsa.Network, snapshots: pd.Index, settings: Settings) -> Branches:
    n.calculate_dependent_values()
    table = BranchTable(n)
    # Reading a column checks that it is the same in every scenario.
    for column in ("active", "x", "tap_ratio"):
        table.raw(column)
    buses = network.static(n, "Bus")
    bus0, bus1 = (buses.index.get_indexer(table.raw(end)) for end in ("bus0", "bus1"))
    table.refuse((bus0 < 0) | (bus1 < 0), "one of its buses is not in the network")
    is_ac = (buses["carrier"] == "AC").to_numpy(bool)
    table.refuse(is_ac[bus0] != is_ac[bus1], "it joins an AC bus to another kind; use a link")
    is_ac = is_ac[bus0]

    s_nom, extendable = table.number("s_nom"), table.flag("s_nom_extendable")
    table.refuse(~(s_nom >= 0), "the rating s_nom is missing (NaN) or negative")
    x = np.where(is_ac, table.number("x_pu_eff"), table.number("r_pu_eff"))
    unrated = ~table.is_line & (s_nom == 0)
    if unrated.any():
        cause = (
            "s_nom is 0, which gives no impedance, and it lies on a loop. Give the rating that x refers to"
        )
        table.refuse(unrated & _on_loop(bus0, bus1), cause)
        x = np.where(unrated, 0.0, x)
    unusable = ~np.isfinite(x)
    table.refuse(unusable & is_ac, "the reactance x is missing (NaN)")
    table.refuse(unusable, "the resistance r is missing (NaN), and its buses are not AC")
    s_max_pu = table.series("s_max_pu", snapshots)
    table.refuse(~(s_max_pu >= 0).all(axis=(0, 1)), "s_max_pu is missing (NaN) or negative")

    lowest, highest = (np.radians(table.number(f"phase_shift_{end}", 0.0)) for end in ("min", "max"))
    optimised = lowest < highest
    shift = np.where(optimised, 0.0, np.radians(table.series("phase_shift", snapshots)))
    table.refuse(~np.isfinite(shift).all(axis=(0, 1)), "phase_shift is missing (NaN)")
    winding = np.where(optimised, np.clip(0, lowest, highest), shift)
    periods = Periods.of(n, snapshots)
    for column in ("build_year", "lifetime") if len(periods.years) else ():
        table.raw(column)
    in_period = np.hstack([periods.in_service(t)[:, table.active[c]] for c, t in table.tables.items()])
    return Branches(
        table,
        buses,
        bus0,
        bus1,
        is_ac,
        x,
        s_nom,
        extendable,
        np.where(extendable, table.number("s_nom_max", np.inf), s_nom),
        *_angle_limits(table, is_ac, winding, settings),
        s_max_pu,
        shift,
        optimised,
        np.where(optimised, np.maximum(-lowest, highest), np.abs(shift).max(axis=(0, 1))),
        snapshots,
        periods,
        in_period,
    )


def _on_loop(bus0: np.ndarray, bus1: np.ndarray) -> np.ndarray:
    ends = list(zip(bus0.tolist(), bus1.tolist(), strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
    return np.array([frozenset(pair) not in bridges for pair in ends])


def _angle_limits(
    table: BranchTable, is_ac: np.ndarray, winding: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """`v_ang_max` holds both ways, as in PyPSA, unless a finite `v_ang_min` gives the lower limit.

    The setting is a limit for the whole grid, so it is measured from each branch's fixed phase shift.
    """
    upper, lower = (
        np.radians(table.number("v_ang_max", np.inf)),
        np.radians(table.number("v_ang_min", -np.inf)),
    )
    lower = np.where(np.isfinite(lower), lower, -upper)
    everywhere = np.radians(settings.max_angle_deg or np.inf)
    if np.isinf(everywhere) or (winding == winding[0, 0]).all():
        winding = winding[0, 0]
    lower = np.where(is_ac, np.maximum(lower, winding - everywhere), -np.inf)
    upper = np.where(is_ac, np.minimum(upper, winding + everywhere), np.inf)
    closed = (lower > upper).any(axis=tuple(range(lower.ndim - 1)))
    table.refuse(closed, "its angle limits (v_ang_min, v_ang_max, max_angle_deg) leave no room")
    return lower, upper
