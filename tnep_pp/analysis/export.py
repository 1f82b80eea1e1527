"""A planned snapshot as a pandapower net."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.errors import InputError
from converters.pandapower.library import import_pandapower, quiet_pandapower
from converters.pandapower.outbound import build_net, warn_of_notes
from converters.pandapower.state import BRANCHES, GridState, find_snapshot, has_results, state_at
from converters.pandapower.tcsc import sized_for
from tnep_pp.devices import DEVICES
from tnep_pp.plan.results import without_stale_plan

_FLOW_TOLERANCE_MW = 1e-3
# A transformer needs some reactance, so an SSSC's phase shifter takes this share of its line's.
_SHIFTER_SHARE = 0.01
# A smaller change of reactance is a bypassed device: so short a branch would spoil the AC solution.
_LEAST_DX = 1e-4
_RESULTS = {"Line": ("line", "p_from_mw"), "Transformer": ("trafo", "p_hv_mw")}


def to_pandapower(
    n: pypsa.Network, snapshot: Any = None, *, tcsc_elements: bool = False, scenario: str | None = None
) -> Any:
    """Return one snapshot of `n` as a pandapower net, with element names kept. `n` is not changed.

    If `n` is solved the net carries the plan and its dispatch, and `rundcpp` gives the planned flows.
    Its losses are then loads, and with investment periods the grid is that of the snapshot's period.
    `snapshot` may be left out if there is only one. A network with scenarios needs `scenario`.

    A TCSC's set-point is part of its branch's reactance. With `tcsc_elements` it is one of pandapower's
    `tcsc` elements in series instead, which `runpp` solves and `rundcpp` does not.
    """
    n = without_stale_plan(n)
    net, state = planned_net(
        n, snapshot, tcsc_elements=tcsc_elements, scenario=scenario, for_dc=not tcsc_elements
    )
    if state.is_solved and net.tcsc.empty:
        _note_flow_mismatch(net, state)
    warn_of_notes(state)
    return net


def planned_net(
    n: pypsa.Network, snapshot: Any, *, tcsc_elements: bool, scenario: str | None, for_dc: bool = False
) -> tuple[Any, GridState]:
    """The net, and the tables that it was written from. An AC power flow finds the losses itself."""
    import_pandapower()
    state = state_at(n, snapshot, scenario)
    if not state.is_solved and has_results(n) and state.column("Load", "p_set").any():
        raise InputError(f"The network was solved, but not for the snapshot {snapshot!r}.")
    if state.is_solved and n.has_periods:
        _go_back_to(state, n.snapshots[find_snapshot(n, snapshot)][0])
    _drop_unbuilt(state)
    devices = pd.DataFrame()
    if state.is_solved:
        _add_imbalance(state)
        _separate_losses(state, as_loads=for_dc)
        devices = _insert_tcscs(state) if tcsc_elements else devices
        _set_reactances(state)
        _set_sssc_angles(state)
    net = build_net(state)
    _add_tcsc_elements(net, state, devices)
    return net, state


def _go_back_to(state: GridState, period: int) -> None:
    """The results describe all that is ever built. Leave what stands in this period."""
    for component in BRANCHES:
        table, steps = state.tables[component], state.column(component, "upgrade_opt")
        for kind in ("upgrade", "build", *(device.kind for device in DEVICES)):
            if f"{kind}_{period}_opt" in table:
                table[f"{kind}_opt"] = table[f"{kind}_{period}_opt"]
        later = steps - state.column(component, "upgrade_opt")
        table["rating"] -= ((table.rating - table.s_nom) * later / steps).where(later > 0, 0.0)


def _separate_losses(state: GridState, *, as_loads: bool) -> None:
    """Leave the flow itself in `p0`, which holds half of the loss too. Half is drawn at each end."""
    halves = []
    for component in BRANCHES:
        table, half = state.tables[component], state.column(component, "loss") / 2
        table["p0"] = state.column(component, "p0") - half
        halves += [half.set_axis(table[end]) for end in ("bus0", "bus1") if half.any()]
    if halves and as_loads:
        p = pd.concat(halves).groupby(level=0).sum().loc[lambda mw: mw > 1e-9]
        rows = pd.DataFrame({"bus": p.index, "p_set": p, "q_set": 0.0, "active": True})
        names = [f"losses {bus}" for bus in p.index]
        state.append("Load", rows.set_axis(names))
        state.note(names, "the plan's losses are loads; take them out before an AC power flow")


def _drop_unbuilt(state: GridState) -> None:
    for component in BRANCHES:
        is_candidate = state.column(component, "build_cost", np.nan).notna()
        # A plain PyPSA solve makes no choice, and uses every candidate.
        is_built = state.column(
            component, *(("build_opt", 1.0) if state.is_solved else ("build_forced", 0.0))
        )
        state.tables[component]["active"] &= ~is_candidate | (is_built > 0.5)


def _add_imbalance(state: GridState) -> None:
    """Unserved demand is a negative load, with the power factor of its bus."""
    loads = state.tables["Load"].query("active")
    demand = loads.groupby("bus")[["p_set", "q_set"]].sum()
    q_per_p = (demand.q_set / demand.p_set)[demand.p_set > 0]
    for kind, sign in (("unserved", -1.0), ("overserved", 1.0)):
        p = state.column("Bus", kind)
        p = sign * p[p.abs() > 1e-9]
        q = p * q_per_p.reindex(p.index, fill_value=0.0) if kind == "unserved" else 0.0
        rows = pd.DataFrame({"bus": p.index, "p_set": p, "q_set": q, "active": True})
        state.append("Load", rows.set_axis([f"{kind} {bus}" for bus in p.index]))


def _insert_buses(state: GridState, component: str, branches: pd.Index, device: str) -> pd.DataFrame:
    """Move each branch's `bus0` to a new bus. Return the gaps that this leaves, named for the device."""
    table = state.tables[component]
    prefix = device if component == "Line" else f"transformer {device}"
    names = pd.Index([f"{prefix} {branch}" for branch in branches], dtype=object)
    gaps = pd.DataFrame({"bus0": table.bus0[branches].to_numpy(), "bus1": names}, names)
    buses = state.tables["Bus"].loc[gaps.bus0].filter(["v_nom", "x", "y", "plot_x", "plot_y", "carrier"])
    state.append("Bus", buses.set_axis(names))
    table.loc[branches, "bus0"] = names
    return gaps.assign(kv=buses.v_nom.to_numpy(), flow=state.column(component, "p0")[branches].to_numpy())


def _insert_tcscs(state: GridState) -> pd.DataFrame:
    frames = []
    for component in BRANCHES:
        table, dx = state.tables[component], state.column(component, "tcsc_dx")
        has_device = (state.column(component, "tcsc_opt") > 0.5) | (dx.abs() >= _LEAST_DX)
        # A branch that was a tcsc element to begin with is all device, and stays a line.
        has_device &= table.active & (table.get("pandapower_table", "") != "tcsc")
        chosen = table[has_device]
        gaps = _insert_buses(state, component, chosen.index, "TCSC")
        ohm = chosen.x.to_numpy()
        if component == "Transformer":
            ohm = ohm * (chosen.tap_ratio / chosen.s_nom).to_numpy() * gaps.kv.to_numpy() ** 2
        change = dx[has_device].to_numpy()
        is_bypassed = np.abs(change) < _LEAST_DX
        frames.append(gaps.assign(x=ohm * np.where(is_bypassed, 1.0, change), is_bypassed=is_bypassed))
        table["tcsc_dx"] = dx.where(~has_device | (dx.abs() < _LEAST_DX), 0.0)
    devices = pd.concat([frame for frame in frames if len(frame)] or frames[:1])
    state.couplings += list(zip(devices.bus0, devices.bus1, strict=True))
    return devices


def _set_reactances(state: GridState) -> None:
    for component in BRANCHES:
        state.tables[component]["x"] *= 1 + state.column(component, "tcsc_dx")


def _set_sssc_angles(state: GridState) -> None:
    """A pandapower line has no phase shift, so it gets a phase shifter in series."""
    state.tables["Transformer"]["phase_shift"] += state.column("Transformer", "sssc_angle")
    lines, angle = state.tables["Line"], state.column("Line", "sssc_angle")
    chosen = lines[(angle != 0) & lines.active]
    gaps = _insert_buses(state, "Line", chosen.index, "SSSC")
    base = chosen.rating.where(np.isfinite(chosen.rating) & (chosen.rating > 0), 100.0).to_numpy()
    shifters = gaps[["bus0", "bus1"]].assign(
        x=_SHIFTER_SHARE * chosen.x.to_numpy() * base / gaps.kv**2,
        phase_shift=angle[chosen.index].to_numpy(),
        p0=gaps.flow,
        s_nom=base,
        rating=base,
        s_max_pu=np.inf,
        tap_ratio=1.0,
        active=True,
        **dict.fromkeys(["r", "g", "b", "tap_side"], 0.0),
    )
    state.append("Transformer", shifters)
    lines.loc[chosen.index, "x"] *= 1 - _SHIFTER_SHARE


def _add_tcsc_elements(net: Any, state: GridState, devices: pd.DataFrame) -> None:
    pp = import_pandapower()
    for device in devices.itertuples():
        ends = state.tables["Bus"].index.get_indexer([device.bus0, device.bus1])
        pp.create_tcsc(
            net,
            *ends,
            **sized_for(device.x),
            set_p_to_mw=-device.flow,
            name=device.Index,
            controllable=False,
            in_service=not device.is_bypassed,
        )
        if device.is_bypassed:
            pp.create_switch(net, *ends, et="b", name=f"{device.Index} bypass")


def _note_flow_mismatch(net: Any, state: GridState) -> None:
    """Results can be stale, or come from a model without the phase shifts."""
    if net.ext_grid.empty and net.gen.empty:
        return
    trial = copy.deepcopy(net)
    with quiet_pandapower():
        import_pandapower().rundcpp(trial)
    for component, (element, column) in _RESULTS.items():
        planned = state.column(component, "p0") * state.tables[component].active
        error = (planned - trial[f"res_{element}"][column].fillna(0.0).to_numpy()).abs()
        state.note(
            error.index[error > _FLOW_TOLERANCE_MW],
            f"rundcpp differs from the network's {component} flows by up to {error.max():.3g} MW",
        )
