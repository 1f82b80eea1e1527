"""The three models of Wu, Tanneau and Van Hentenryck, written a second time in Pyomo with bus angles.

"Strong Mixed-Integer Formulations for Transmission Expansion Planning with FACTS Devices". They read
networks from `tests.grids`: lines only, with one limit on every angle difference.
"""

import math
from types import SimpleNamespace

import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs


def solve(n, settings, *, relaxed=False, printed_big_m=False):
    """The optimum of `settings.formulation`, or of its linear relaxation."""
    lines = {row.Index: _line(n, row, settings) for row in n.lines.itertuples()}
    m = _model_1(n, lines, settings)
    sites = [name for name, line in lines.items() if line.is_site]
    m.psi = pyo.Var(sites, domain=pyo.Binary)
    m.cost.expr += sum(settings.tcsc_cost_per_mva * lines[name].s_nom * m.psi[name] for name in sites)
    if settings.formulation == "facets":
        _model_3(m, lines, sites)
    elif sites:
        _model_2(m, lines, sites, settings.formulation == "fbsm", printed_big_m)
    if relaxed:
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    solver = Highs()
    solver.config.mip_gap = 0
    return solver.solve(m).best_feasible_objective


def _line(n, row, settings):
    line = SimpleNamespace(**row._asdict())
    line.is_site = bool(row.tcsc_allowed) and settings.formulation != "tnep"
    # MW per hundredth of a radian.
    line.b = n.buses.v_nom[row.bus0] ** 2 / row.x / 100
    line.top = row.s_nom + row.upgrade_max_steps * settings.upgrade_step_mw
    changes = row.tcsc_dx_min, row.tcsc_dx_max
    line.db_min, line.db_max = sorted(line.b / (1 + dx) - line.b for dx in changes)
    line.angle_limit = 100 * math.radians(settings.max_angle_deg)
    line.tight_limit = min(line.angle_limit, line.top * (1 + row.tcsc_dx_max) / abs(line.b))
    line.siting_m = max(1, row.tcsc_dx_max) * line.top
    return line


def _model_1(n, lines, settings):
    m = pyo.ConcreteModel()
    m.times = pyo.Set(initialize=list(n.snapshots))
    names, buses, units = list(lines), list(n.buses.index), n.generators
    m.gamma = pyo.Var(names, domain=pyo.Integers, bounds=lambda _, name: (0, lines[name].upgrade_max_steps))
    m.theta = pyo.Var(buses, m.times)
    m.flow, m.df = pyo.Var(names, m.times), pyo.Var(names, m.times)
    m.short, m.excess = (pyo.Var(buses, m.times, domain=pyo.NonNegativeReals) for _ in range(2))
    available = n.generators_t.p_max_pu * units.p_nom
    m.output = pyo.Var(list(units.index), m.times, bounds=lambda _, g, t: (0, available.at[t, g]))
    m.rows = pyo.ConstraintList()

    cost = settings.upgrade_cost_per_mw * settings.upgrade_step_mw * sum(m.gamma.values())
    for t, hours in n.snapshot_weightings["objective"].items():
        cost += hours * sum(price * m.output[g, t] for g, price in units.marginal_cost.items())
        cost += hours * settings.imbalance_cost * sum(m.short[i, t] + m.excess[i, t] for i in buses)
        for i in buses:
            made = sum(m.output[g, t] for g in units.index[units.bus == i])
            sent = sum(((k.bus0 == i) - (k.bus1 == i)) * m.flow[name, t] for name, k in lines.items())
            demand = n.loads_t.p_set.loc[t, n.loads.bus == i].sum()
            m.rows.add(made - sent + m.short[i, t] - m.excess[i, t] == demand)
        for name, line in lines.items():
            rating = line.s_nom + settings.upgrade_step_mw * m.gamma[name]
            m.rows.add(m.flow[name, t] == line.b * _angle(m, line, t) + m.df[name, t])
            m.rows.add(m.flow[name, t] <= rating)
            m.rows.add(m.flow[name, t] >= -rating)
            m.rows.add((-line.angle_limit, _angle(m, line, t), line.angle_limit))
            if not line.is_site:
                m.df[name, t].fix(0)
    m.cost = pyo.Objective(expr=cost)
    return m


def _angle(m, line, t):
    return m.theta[line.bus0, t] - m.theta[line.bus1, t]


def _add_siting(m, name, t, big_m):
    m.rows.add(m.df[name, t] <= big_m * m.psi[name])
    m.rows.add(m.df[name, t] >= -big_m * m.psi[name])


def _model_2(m, lines, sites, shared, printed):
    sign_m = {k: (lines[k].db_max - lines[k].db_min) * lines[k].tight_limit for k in sites}
    siting_m = {k: lines[k].siting_m for k in sites}
    if printed:
        sign_m = siting_m = {k: lines[k].top for k in sites}
    if shared:
        sign_m, siting_m = (dict.fromkeys(sites, max(values.values())) for values in (sign_m, siting_m))
    m.z = pyo.Var(sites, m.times, domain=pyo.Binary)
    for (name, t), z in m.z.items():
        line, df, big_m = lines[name], m.df[name, t], sign_m[name]
        angle = _angle(m, line, t)
        m.rows.add(df >= line.db_min * angle - big_m * (1 - z))
        m.rows.add(df <= line.db_max * angle + big_m * (1 - z))
        m.rows.add(df >= line.db_max * angle - big_m * z)
        m.rows.add(df <= line.db_min * angle + big_m * z)
        _add_siting(m, name, t, siting_m[name])


def _model_3(m, lines, sites):
    m.up, m.down = (pyo.Var(sites, m.times, domain=pyo.Binary) for _ in range(2))
    for name, t in m.up:
        line, up, down, df = lines[name], m.up[name, t], m.down[name, t], m.df[name, t]
        angle, top, bottom = _angle(m, line, t), line.tight_limit, -line.tight_limit
        low, high = line.db_min, line.db_max
        m.rows.add(up + down == m.psi[name])
        m.rows.add(bottom * up + angle >= bottom)
        m.rows.add(top * down + angle <= top)
        m.rows.add(-top * low * up - bottom * high * down + df >= 0)
        m.rows.add(-top * high * up - bottom * low * down + df <= 0)
        m.rows.add(top * low * up + top * high * down + high * angle - df <= top * high)
        m.rows.add(top * high * up + top * low * down + low * angle - df >= top * low)
        m.rows.add(bottom * high * up + bottom * low * down + high * angle - df >= bottom * high)
        m.rows.add(bottom * low * up + bottom * high * down + low * angle - df <= bottom * low)
        _add_siting(m, name, t, line.siting_m)
