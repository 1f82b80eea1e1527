"""Converts a pandapower net to a PyPSA network with the same DC flows, limits and costs."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from converters.caveats import caveat
from converters.errors import InputError, name_some
from converters.pandapower import prices, units
from converters.pandapower.branches import read_lines, read_transformers
from converters.pandapower.geo import read_coordinates
from converters.pandapower.islands import UNSUPPLIED
from converters.pandapower.library import import_pandapower
from converters.pandapower.source import Source, connected_parts, text_of, unique_names
from converters.pypsa.building import add_table

# These carry active power in ways that the converter does not model.
_REFUSED = (
    *("asymmetric_load", "asymmetric_sgen", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("line_dc", "load_dc", "source_dc"),
)
_READ = {
    *("bus", "line", "trafo", "trafo3w", "impedance", "tcsc", "switch", "dcline", "ext_grid", "gen", "sgen"),
    *("load", "motor", "storage", "shunt", "ward", "xward", "poly_cost", "pwl_cost"),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
}
_BUS_COLUMNS = ("bus", "bus0", "bus1")

Parts = dict[str, pd.DataFrame]


def from_pandapower(net: Any, *, max_loading_percent: float | None = None) -> pypsa.Network:
    """Return a network of one snapshot. `net` is not changed.

    What cannot be carried over is listed in one `ConversionWarning`, and what would make the flows
    wrong raises `InputError`. The net's own dispatch is in the column `p_setpoint` of the generators
    and links, where it does not bind the optimiser.

    max_loading_percent: for the branches that state none. Without it they are unlimited, as in `rundcopp`.
    """
    if not isinstance(net, import_pandapower().pandapowerNet):
        raise InputError(f"Expected a pandapower net, not {type(net).__name__}.")
    percent = max_loading_percent
    if percent is not None and (
        isinstance(percent, bool) or not isinstance(percent, Real) or not percent > 0
    ):
        raise InputError(
            f"The reader's option max_loading_percent must be a number above 0, not {percent!r}."
        )
    source = Source(net, percent)
    _check_tables(source)
    prices.check_costs(source)
    links, link_losses = units.read_dclines(source)
    frames = {
        "Line": read_lines(source),
        "Transformer": read_transformers(source),
        "Generator": units.read_generators(source),
        "Load": [*units.read_loads(source), link_losses],
        "ShuntImpedance": units.read_shunts(source),
        "Link": [links],
    }
    parts = {component: _joined(source, component, tables) for component, tables in frames.items()}
    parts = {component: table for component, table in parts.items() if len(table)}
    buses = _buses(source, parts)
    _check_branches(source, parts)
    if "Generator" in parts:
        _switch_off_unsupplied(source, buses, parts)
        _settle_slacks(buses, parts)
        parts["Generator"] = units.with_segments(parts["Generator"])
    n = _network(source, buses, parts)
    if not (n.lines.active.all() and n.transformers.active.all()) or n.transformers.phase_shift.any():
        source.notes.append(
            "use tnep_pp.optimize: plain n.optimize() in PyPSA 1.2 ignores phase shifts, and ties the "
            "angles across inactive branches"
        )
    if source.notes:
        items = "".join(f"\n    - {note}" for note in dict.fromkeys(source.notes))
        caveat(f"Not everything in the pandapower net carries over as it stands:{items}")
    return n


def _check_tables(source: Source) -> None:
    for table in map(source.table, _REFUSED):
        table.refuse(table.in_service, "this kind of element is not supported; take it out of service")
    unread = [
        f"{kind} ({len(rows)})"
        for kind, rows in source.net.items()
        if isinstance(rows, pd.DataFrame) and len(rows)
        if kind not in _READ and not kind.startswith(("_", "res_"))
    ]
    unread += ["profiles"] if "profiles" in source.net else []
    if unread:
        source.notes.append(f"tables left out: {', '.join(unread)}")


def _joined(source: Source, component: str, frames: list[pd.DataFrame]) -> pd.DataFrame:
    frames = [frame for frame in frames if len(frame)]
    if not frames:
        return pd.DataFrame()
    rows = pd.concat(frames, ignore_index=True)
    repeated = rows["name"][(rows["name"] != "") & rows["name"].duplicated()].unique()
    if len(repeated):
        source.notes.append(f"repeated {component} names get their table and index: {name_some(repeated, 3)}")
    return rows.set_axis(unique_names(rows)).drop(columns="name")


def _buses(source: Source, parts: Parts) -> pd.DataFrame:
    """All of `net.bus` by position, then the star point of each three-winding transformer."""
    table, three = source.buses, source.table("trafo3w")
    buses = table.elements(
        v_nom=source.kv,
        v_mag_pu_min=table.numbers("min_vm_pu", 0.0),
        v_mag_pu_max=table.numbers("max_vm_pu", np.inf),
        zone=table.texts("zone"),
        in_service=source.is_live.astype(float),
        **read_coordinates(source, parts.get("Line", pd.DataFrame())),
    )
    names = three.texts("name")
    stars = buses.iloc[source.positions(three, "hv_bus")].assign(
        name=[f"{name or f'trafo3w {index}'} star" for index, name in names.items()],
        pandapower_table="trafo3w",
        pandapower_index=three.index,
        v_mag_pu_min=0.0,
        v_mag_pu_max=np.inf,
        in_service=three.in_service.to_numpy(dtype=float),
    )
    buses = _joined(source, "Bus", [buses, stars])
    setpoints = np.ones(len(buses))
    if "Generator" in parts:
        holders = parts["Generator"].query("active and vm_pu > 0").drop_duplicates("bus")
        setpoints[holders.bus] = holders.vm_pu
    return buses.assign(v_mag_pu_set=setpoints)


def _check_branches(source: Source, parts: Parts) -> None:
    for component in ("Line", "Transformer"):
        if component not in parts:
            continue
        branches = parts[component]
        is_loop = branches.active & (branches.bus0 == branches.bus1)
        if is_loop.any():
            source.notes.append(f"inactive, with both ends on one bus: {name_some(branches.index[is_loop])}")
            branches.loc[is_loop, "active"] = False
        unusable = branches.index[branches.active & ~(np.isfinite(branches.x) & (branches.x != 0))]
        if len(unusable):
            raise InputError(
                f"pandapower branch {name_some(unusable)}: the reactance is zero or undefined. "
                "Use a closed bus-bus switch for an ideal connection."
            )


def _active(parts: Parts, component: str, columns: list[str]) -> pd.DataFrame:
    table = parts.get(component)
    return pd.DataFrame(columns=columns, dtype=int) if table is None else table.loc[table.active, columns]


def _islands(buses: pd.DataFrame, parts: Parts) -> np.ndarray:
    ends = np.vstack([_active(parts, component, ["bus0", "bus1"]) for component in ("Line", "Transformer")])
    return connected_parts(len(buses), ends[:, 0], ends[:, 1])


def _switch_off_unsupplied(source: Source, buses: pd.DataFrame, parts: Parts) -> None:
    """pandapower leaves out every island without a slack. A net with no slack at all is kept whole."""
    slacks = parts["Generator"].query("active and control == 'Slack'")
    if slacks.empty:
        return
    island = _islands(buses, parts)
    is_supplied = np.isin(island, island[slacks.bus])
    for component, table in parts.items():
        reached = is_supplied[table[[c for c in _BUS_COLUMNS if c in table]].to_numpy()]
        is_cut_off = table.active & ~reached.all(axis=1)
        if component == "Link" and (is_half := is_cut_off & reached.any(axis=1)).any():
            raise InputError(
                f"pandapower dcline {name_some(table.index[is_half])}: one end is in an island without "
                "a slack. Give the island an ext_grid or a gen with slack=True."
            )
        if is_cut_off.any():
            table.loc[is_cut_off, "active"] = False
            table[UNSUPPLIED] = is_cut_off.astype(float)
            names = name_some(table.index[is_cut_off], 3)
            source.notes.append(f"inactive, since no slack supplies it: {component} {names}")


def _settle_slacks(buses: pd.DataFrame, parts: Parts) -> None:
    """Give each slack the output that rundcpp gives it, which holds the angles of all slack buses."""
    generators = parts["Generator"]
    slacks = generators.query("active and control == 'Slack'")
    if slacks.empty:
        return
    laplacian, injection = _dc_system(buses, parts)
    island = _islands(buses, parts)
    angle = np.zeros(len(buses))
    angle[slacks.bus[::-1]] = np.radians(slacks.va_degree[::-1])
    is_free = np.isin(island, island[slacks.bus])
    is_free[slacks.bus] = False
    if is_free.any():
        try:
            factors = splu(laplacian[is_free][:, is_free].tocsc())
        except RuntimeError:
            raise InputError("The net has no DC power flow: some of its reactances cancel.") from None
        angle[is_free] = factors.solve((injection - laplacian @ angle)[is_free])
    shortfall = (laplacian @ angle - injection)[slacks.bus] / np.bincount(slacks.bus)[slacks.bus]
    generators.loc[slacks.index, "p_setpoint"] += shortfall


def _dc_system(buses: pd.DataFrame, parts: Parts) -> tuple[Any, np.ndarray]:
    """B and p of B theta = p, at the set-points."""
    lines = _active(parts, "Line", ["bus0", "bus1", "x"])
    trafos = _active(parts, "Transformer", ["bus0", "bus1", "x", "s_nom", "tap_ratio", "phase_shift"])
    b = np.r_[buses.v_nom.to_numpy()[lines.bus0] ** 2 / lines.x, trafos.s_nom / trafos.x / trafos.tap_ratio]
    shift = np.r_[np.zeros(len(lines)), np.radians(trafos.phase_shift)]
    ends = (np.tile(np.arange(len(b)), 2), np.r_[lines.bus0, trafos.bus0, lines.bus1, trafos.bus1])
    incidence = coo_array((np.repeat([1.0, -1.0], len(b)), ends), shape=(len(b), len(buses))).tocsr()
    injection = incidence.T @ (b * shift)
    generators = _active(parts, "Generator", ["bus", "p_setpoint"])
    loads = _active(parts, "Load", ["bus", "p_set"])
    links = _active(parts, "Link", ["bus0", "bus1", "p_setpoint", "efficiency"])
    np.add.at(
        injection,
        np.r_[generators.bus, loads.bus, links.bus0, links.bus1],
        np.r_[generators.p_setpoint, -loads.p_set, -links.p_setpoint, links.p_setpoint * links.efficiency],
    )
    return (incidence.T @ diags_array(b) @ incidence).tocsr(), injection


def _network(source: Source, buses: pd.DataFrame, parts: Parts) -> pypsa.Network:
    n = pypsa.Network(name=text_of(source.net.get("name")))
    names = buses.index.to_numpy()
    fused = np.flatnonzero(source.node != np.arange(len(source.node)))
    n.meta = {"f_hz": float(source.net["f_hz"])}
    if not prices.has_costs(source):
        n.meta["assumed"] = ["costs"]
    if len(fused):
        n.meta["fused_buses"] = dict(zip(names[fused], names[source.node[fused]], strict=True))
        source.notes.append(f"buses fused into others by closed switches: {name_some(names[fused], 3)}")
    carriers = {carrier for table in parts.values() for carrier in table.get("carrier", [])}
    n.add("Carrier", sorted({"AC"} | {text_of(carrier) for carrier in carriers} - {""}))
    if "Line" in parts:
        parts["Line"]["carrier"] = "AC"
    for component, table in {"Bus": buses.drop(names[fused]), **parts}.items():
        table = table.assign(**{c: names[table[c].to_numpy(dtype=int)] for c in _BUS_COLUMNS if c in table})
        defaults = {"pandapower_table": "", "pandapower_index": -1}
        defaults |= n.components[component].defaults["default"].dropna().to_dict()
        table = table.assign(
            **{c: table[c].where(table[c].notna(), defaults[c]) for c in table if c in defaults}
        )
        add_table(n, component, table.astype({"pandapower_index": int}))
    return n
