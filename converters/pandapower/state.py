"""One snapshot of a PyPSA network as plain tables, ready to be written as a pandapower net."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.errors import InputError, name_some
from converters.pandapower.source import connected_parts

BRANCHES = ("Line", "Transformer")
_UNITS = ("Generator", "StorageUnit", "Store")
_CONVERTERS = ("Link", "Process")
_COMPONENTS = ("Bus", *BRANCHES, *_UNITS, *_CONVERTERS, "Load", "ShuntImpedance")
_FLOWS = ("p", "p0")
_ELECTRIC_CARRIERS = ("AC", "DC", "")
_FROM_TYPE = {
    "Line": ["r", "x", "b"],
    "Transformer": ["r", "x", "g", "b", "s_nom", "phase_shift", "tap_side", "tap_ratio"],
}


@dataclass
class GridState:
    """Copies of the static tables, by component, with each series' value at the snapshot as a column.

    Branches also have `rating`, in MVA before `s_max_pu`. `couplings` are
    pairs of buses that the caller will join in the net.
    """

    name: str
    f_hz: float
    tables: dict[str, pd.DataFrame]
    is_solved: bool
    notes: list[str] = field(default_factory=list)
    couplings: list[tuple[str, str]] = field(default_factory=list)

    def column(self, component: str, attribute: str, default: float = 0.0) -> pd.Series:
        """A column of numbers that may be missing, wholly or in part."""
        table = self.tables[component]
        if attribute not in table:
            return pd.Series(default, table.index, dtype=float)
        return table[attribute].astype(float).fillna(default)

    def note(self, names: Any, what: str) -> None:
        if len(names):
            self.notes.append(f"{what}: {name_some(names, 3)}")

    def append(self, component: str, rows: pd.DataFrame) -> None:
        """Add components. Attributes that `rows` lacks are NaN."""
        table = self.tables[component]
        clashes = rows.index.intersection(table.index)
        if len(clashes):
            raise InputError(f"{component} {name_some(clashes)}: the export needs this name. Rename it.")
        if len(rows):
            self.tables[component] = (
                pd.concat([table, rows])
                if len(table)
                else rows.reindex(columns=table.columns.union(rows.columns))
            )

    def islands(self) -> pd.Series:
        """The number of each bus's synchronous area."""
        buses = self.tables["Bus"].index
        wired = [self.tables[c].loc[self.tables[c].active, ["bus0", "bus1"]] for c in BRANCHES]
        ends = np.vstack([*wired, *self.couplings])
        return pd.Series(connected_parts(len(buses), *map(buses.get_indexer, ends.T)), buses)

    def capacity(self, component: str, attribute: str) -> pd.Series:
        """The optimised capacity, or the given one where no optimiser has set it."""
        table = self.tables[component]
        optimised = self.column(component, f"{attribute}_opt")
        has_run = any(self.column(c, a).any() for c in self.tables for a in ("p_nom_opt", "s_nom_opt"))
        is_set = (optimised > 0) | (self.column(component, f"{attribute}_extendable").astype(bool) & has_run)
        return optimised.where(is_set & self.is_solved, table[attribute].astype(float))


def find_snapshot(n: pypsa.Network, snapshot: Any) -> int:
    """The position of a snapshot. None stands for the only one."""
    if snapshot is None and len(n.snapshots) == 1:
        return 0
    try:
        is_text_date = isinstance(n.snapshots, pd.DatetimeIndex) and isinstance(snapshot, str)
        position = n.snapshots.get_loc(pd.Timestamp(snapshot) if is_text_date else snapshot)
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        position = None
    if not isinstance(position, int | np.integer):
        raise InputError(f"{snapshot!r} is not one of the network's snapshots: {name_some(n.snapshots, 3)}.")
    return int(position)


def has_results(n: pypsa.Network) -> bool:
    """Whether an optimisation or a power flow has left results for any snapshot."""
    series = [c.dynamic[flow] for c in _components(n) for flow in _FLOWS if flow in c.dynamic]
    return any(np.nan_to_num(values.to_numpy(dtype=float)).any() for values in series)


def _components(n: pypsa.Network) -> list[Any]:
    return [n.components[name] for name in _COMPONENTS]


def state_at(n: pypsa.Network, snapshot: Any, scenario: str | None = None) -> GridState:
    """Read one snapshot of one scenario. `n` is not changed."""
    if not isinstance(n, pypsa.Network):
        raise InputError(f"Expected a PyPSA network, not {type(n).__name__}.")
    position = find_snapshot(n, snapshot)
    if n.has_scenarios and scenario not in n.scenarios:
        raise InputError(f"Give one of the network's scenarios: {name_some(n.scenarios)}.")
    if scenario is not None and not n.has_scenarios:
        raise InputError(f"There is no scenario {scenario!r}: the network has no scenarios.")
    tables = {c.name: _table_at(c, position, scenario) for c in _components(n)}
    if n.has_periods:
        period = n.snapshots[position][0]
        for table in tables.values():
            if "build_year" in table:
                table["active"] &= (table.build_year <= period) & (period < table.build_year + table.lifetime)
    state = GridState(n.name, float(n.meta.get("f_hz", 50.0)), tables, is_solved=False)
    state.is_solved = any(state.column(c, flow).any() for c in tables for flow in _FLOWS)
    _check_buses(state)
    _apply_types(state, n, scenario)
    _prepare_branches(state)
    return state


def _of_scenario(data: Any, scenario: str | None) -> Any:
    if not isinstance(data.index, pd.MultiIndex):
        return data
    return data[data.index.get_level_values(0) == scenario].droplevel(0)


def _table_at(component: Any, position: int, scenario: str | None) -> pd.DataFrame:
    table = _of_scenario(component.static, scenario).copy()
    for attribute, series in component.dynamic.items():
        if series.empty or attribute.startswith("mu_"):
            continue
        values = _of_scenario(series.iloc[position], scenario)
        is_varying = table.index.isin(values.index)
        table[attribute] = values.reindex(table.index).where(is_varying, table.get(attribute, np.nan))
    return table


def _check_buses(state: GridState) -> None:
    buses = state.tables["Bus"]
    if buses.empty:
        raise InputError("The network has no buses.")
    for component, table in state.tables.items():
        for column in {"bus", "bus0", "bus1"}.intersection(table.columns):
            unknown = table.index[~table[column].isin(buses.index)]
            if len(unknown):
                raise InputError(f"{component} {name_some(unknown)}: {column} is not a bus of the network.")
    wired = np.concatenate([state.tables[c][end] for c in BRANCHES for end in ("bus0", "bus1")])
    is_electric = buses.carrier.isin(_ELECTRIC_CARRIERS) | buses.index.isin(wired)
    is_electric |= buses.carrier.isin(buses.carrier[is_electric]) | (not is_electric.any())
    state.note(buses.index[~is_electric], "buses of other carriers are left out, with all that is on them")
    buses = state.tables["Bus"] = buses[is_electric]
    if not (buses.v_nom > 0).all():
        raise InputError(f"Bus {name_some(buses.index[~(buses.v_nom > 0)])}: v_nom must be positive.")
    for component, table in state.tables.items():
        if "bus" in table:
            state.tables[component] = table[table.bus.isin(buses.index)].copy()


def _apply_types(state: GridState, n: pypsa.Network, scenario: str | None) -> None:
    """Let PyPSA fill in the parameters of standard types, on a scratch network."""
    for component, attributes in _FROM_TYPE.items():
        table = state.tables[component]
        typed = table[table["type"] != ""]
        if typed.empty:
            continue
        scratch = pypsa.Network()
        scratch.components[f"{component}Type"].static = _of_scenario(
            n.components[f"{component}Type"].static, scenario
        )
        scratch.add("Bus", state.tables["Bus"].index, v_nom=state.tables["Bus"].v_nom)
        inputs = typed.filter(["bus0", "bus1", "type", "length", "num_parallel", "tap_position"])
        scratch.add(component, typed.index, **inputs)
        try:
            scratch.calculate_dependent_values()
        except ValueError as error:
            raise InputError(f"{component}: {error}.") from error
        table.loc[typed.index, attributes] = scratch.components[component].static[attributes]


def _prepare_branches(state: GridState) -> None:
    lines, transformers = (state.tables[component] for component in BRANCHES)
    is_dc = lines.bus0.map(state.tables["Bus"].carrier) == "DC"
    state.note(lines.index[is_dc], "lines of a DC grid are AC lines with x = r, which gives the same flows")
    lines["x"] = lines.x.where(~is_dc, lines.r)
    has_base = np.isfinite(transformers.s_nom) & (transformers.s_nom > 0)
    if not has_base.all():
        names = name_some(transformers.index[~has_base])
        raise InputError(f"Transformer {names}: s_nom must be positive and finite, as the base of x.")
    if "phase_shift_opt" in transformers and state.is_solved:
        is_optimised = state.column("Transformer", "phase_shift_min") < state.column(
            "Transformer", "phase_shift_max"
        )
        shift = state.column("Transformer", "phase_shift_opt").where(is_optimised, transformers.phase_shift)
        state.tables["Transformer"]["phase_shift"] = shift
    for component in BRANCHES:
        table = state.tables[component]
        table["rating"] = state.capacity(component, "s_nom")
        unusable = table.index[table.active & ~(np.isfinite(table.x) & (table.x != 0))]
        if len(unusable):
            raise InputError(f"{component} {name_some(unusable)}: the reactance is zero or missing.")
        has_limit = table.filter(["v_ang_min", "v_ang_max"]).abs().lt(360).any(axis=1)
        state.note(table.index[has_limit], "pandapower has no angle limits")
