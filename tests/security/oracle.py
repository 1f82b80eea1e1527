"""Secure planning with a bus-angle copy of the grid for every state. It uses nothing of tnep_pp."""

import highspy
import networkx as nx
import numpy as np
import pandas as pd

#: Radians across an open circuit: far more than the test grids can reach.
OPEN = 20.0


def column(lines, name, default):
    return lines[name].astype(float).fillna(default) if name in lines else pd.Series(default, lines.index)


def without(lines, names):
    """Each of these rows loses one of its circuits."""
    circuits = column(lines, "circuits", 1)
    kept = (1 - lines.index.isin(names) / circuits)[lambda share: share > 0]
    return lines.loc[kept.index].assign(x=lambda left: left.x / kept, kept=kept)


def islands(lines, buses):
    graph = nx.Graph(lines[["bus0", "bus1"]].to_numpy().tolist())
    graph.add_nodes_from(buses)
    return sum(bool(island & buses) for island in nx.connected_components(graph))


def outages(n, lines, settings):
    """The names of the lines in each outage that does not split the grid, with every candidate built."""
    asked = lines.index if settings.contingencies == "all" else settings.contingencies
    used = {*n.loads.bus, *n.generators.bus, *n.storage_units.bus}
    groups = lines.get("outage_group", pd.Series("", lines.index)).fillna("")
    for group, names in lines.groupby(groups).groups.items():
        if group and len(names) > 1 and islands(without(lines, names), used) == islands(lines, used):
            yield from [list(names)] * int(names.isin(asked).any())
            continue
        for name in names.intersection(asked):
            if islands(without(lines, [name]), {*n.buses.index}) == islands(lines, {*n.buses.index}):
                yield [name]


def secure_cost(n, settings):
    """The optimum for lines, generators, loads and lossless storage units; inf if there is none."""
    h = highspy.Highs()
    for option, value in {
        "output_flag": False,
        "mip_rel_gap": 1e-9,
        "mip_feasibility_tolerance": 1e-8,
    }.items():
        h.setOptionValue(option, value)
    lines = n.lines.assign(
        x=n.lines.x / n.lines.bus0.map(n.buses.v_nom) ** 2,
        kept=1.0,
        emergency=column(n.lines, "emergency_rating", settings.emergency_rating),
    )
    by_period = isinstance(n.snapshots, pd.MultiIndex)
    years = n.investment_period_weightings["objective"].to_dict() if by_period else {np.inf: 1.0}
    units = _investments(h, lines, settings, years)
    available, demand = (
        n.get_switchable_as_dense(*key) for key in (("Generator", "p_max_pu"), ("Load", "p_set"))
    )
    stored = dict.fromkeys(n.storage_units.index, 0.0)
    for snapshot, hours in n.snapshot_weightings["objective"].items():
        period = snapshot[0] if by_period else np.inf
        weight = hours * years[period]
        injection = {bus: h.expr() for bus in n.buses.index}
        for unit in n.generators.itertuples():
            most = unit.p_nom * available.loc[snapshot, unit.Index]
            injection[unit.bus] += h.addVariable(0, most, weight * unit.marginal_cost)
        for load in n.loads.itertuples():
            injection[load.bus] -= float(demand.loc[snapshot, load.Index])
        for unit in n.storage_units.itertuples():
            power, level = (
                h.addVariable(-unit.p_nom, unit.p_nom),
                h.addVariable(0, unit.p_nom * unit.max_hours),
            )
            h.addConstr(level + float(hours) * power == stored[unit.Index])
            injection[unit.bus], stored[unit.Index] = injection[unit.bus] + power, level
        for bus in n.buses.index if settings.imbalance_cost is not None else ():
            for sign in (1, -1):
                injection[bus] += sign * h.addVariable(obj=weight * settings.imbalance_cost)
        standing = lines[lines.build_year <= period]
        _add_state(h, standing, settings, units[period], injection, intact=True)
        for lost in outages(n, standing, settings):
            _add_state(h, without(standing, lost), settings, units[period], injection, intact=False)
    # HiGHS keeps the thread count of its first solve, which other tests set.
    h.resetGlobalScheduler(True)
    h.run()
    h.resetGlobalScheduler(True)
    return h.getObjectiveValue() if h.getModelStatus() == highspy.HighsModelStatus.kOptimal else np.inf


def _investments(h, lines, settings, years):
    new = column(lines, "build_cost", np.nan).notna()
    offers = {
        "upgrade": (
            column(lines, "upgrade_max_steps", 0),
            settings.upgrade_cost_per_mw * settings.upgrade_step_mw,
        ),
        "tcsc": (column(lines, "tcsc_allowed", 0), settings.tcsc_cost_per_mva * lines.s_nom),
        "sssc": (column(lines, "sssc_allowed", 0), settings.sssc_cost_per_mva * lines.s_nom),
        "build": (pd.Series(1, lines.index), column(lines, "build_cost", 0)),
    }
    units, last = {}, {}
    for period, weight in years.items():
        units[period] = now = {}
        for kind, (most, price) in offers.items():
            for name, cost in pd.Series(price, lines.index).items():
                least = kind == "build" and not new[name]
                now[kind, name] = (
                    h.addIntegral(1.0 * least, most[name], weight * cost) if most[name] else None
                )
        for (kind, name), built in now.items():
            if built is not None and kind != "build":
                h.addConstr(built <= float(offers[kind][0][name]) * now["build", name])
            if built is not None and last:
                h.addConstr(built >= last[kind, name])
        last = now
    return units


def _add_state(h, lines, settings, units, injection, intact):
    angle = {bus: h.addVariable(-np.inf) for bus in injection}
    balance = {bus: 1.0 * power for bus, power in injection.items()}
    for line in lines.itertuples():
        upgrade, tcsc, sssc, built = (
            units[kind, line.Index] for kind in ("upgrade", "tcsc", "sssc", "build")
        )
        flow, factor = h.addVariable(-np.inf), 1.0 if intact else line.emergency * line.kept
        rating = line.s_nom * built + (0.0 if upgrade is None else settings.upgrade_step_mw * upgrade)
        _within(h, 1.0 * flow, factor * rating)
        across = angle[line.bus0] - angle[line.bus1]
        if intact and settings.max_angle_deg:
            _within(h, across, OPEN + (float(np.radians(settings.max_angle_deg)) - OPEN) * built)
        mismatch = across - line.x * flow
        if sssc is not None:
            added = h.addVariable(-np.inf)
            _within(h, 1.0 * added, float(np.radians(settings.sssc_max_deg)) * sssc)
            mismatch -= added
        if tcsc is not None:
            top = factor * (line.s_nom + 3 * settings.upgrade_step_mw)
            mismatch -= line.x * _change_of_reactance(h, flow, tcsc, top, settings)
        _within(h, 1e3 * mismatch, 1e3 * OPEN * (1 - built))
        balance[line.bus0] -= flow
        balance[line.bus1] += flow
    for power in balance.values():
        h.addConstr(power == 0)


def _within(h, value, limit):
    h.addConstr(value <= limit)
    h.addConstr(-1.0 * value <= limit)


def _change_of_reactance(h, flow, tcsc, top, settings):
    """dx * flow, from the two directions of the flow."""
    forward, parts, changes = h.addBinary(), [], []
    for chosen in (1.0 * forward, 1 - forward):
        part, change = h.addVariable(), h.addVariable(-np.inf)
        h.addConstr(part <= top * chosen)
        h.addConstr(change >= settings.tcsc_dx_min * part)
        h.addConstr(change <= settings.tcsc_dx_max * part)
        _within(h, 1.0 * change, top * tcsc)
        parts.append(part)
        changes.append(change)
    h.addConstr(flow == parts[0] - parts[1])
    return changes[0] - changes[1]
