"""Periods, losses and CVaR as one plain integer programme in bus angles. It shares no code with the planner.

Its big-M is a fixed number, which is ample for `tests.grids`. It knows lines, generators and loads.
"""

import math
from itertools import pairwise

from tests.oracle import INF, _given, _moment, _Programme, _scenario

#: Angles are in hundredths of a radian.
BIG = 500.0


def optimum(n, settings, transmission_losses=0, **_):
    p = _Programme()
    odds = n.scenario_weightings["weight"].items() if n.has_scenarios else [(None, 1.0)]
    alpha, omega = (n.risk_preference[key] for key in ("alpha", "omega")) if n.has_risk_preference else (0, 0)
    threshold, plan = p.variable(cost=omega), {}
    for name, chance in odds:
        world, spent = n if name is None else _scenario(n, name), []
        for t in n.snapshots:
            year = t[0] if n.has_periods else None
            weight = n.investment_period_weightings.at[year, "objective"] if n.has_periods else 1.0
            now = _moment(world, t, weight)
            now.branches, now.generators = (
                [unit for unit in units if year is None or 0 <= year - unit.build_year < unit.lifetime]
                for units in (now.branches, now.generators)
            )
            if year not in plan:
                plan[year] = {b.name: _invest(p, b, weight, settings) for b in now.branches}
            spent += _operate(p, now, plan[year], settings, transmission_losses)
        for column, cost in spent:
            p.columns[column][2] += (1 - omega) * chance * cost
        excess = p.variable(0, INF, omega * chance / (1 - alpha))
        p.require(0, [(excess, 1), (threshold, 1), *((column, -cost) for column, cost in spent)], INF)
    for before, after in pairwise(plan.values()):
        for name in before.keys() & after.keys():
            for earlier, later in zip(before[name], after[name], strict=True):
                p.require(0, [(later, 1), (earlier, -1)], INF)
    return p.minimum()


def _invest(p, b, weight, settings):
    """Whether the branch exists, its upgrades and its TCSC, in one period."""
    price = _given(b, "build_cost", None)
    exists = p.variable(1, 1) if price is None else p.variable(0, 1, weight * price, True)
    per_step = settings.upgrade_cost_per_mw * settings.upgrade_step_mw
    steps = p.variable(0, b.upgrade_max_steps, weight * per_step, True)
    device = p.variable(0, b.tcsc_allowed, weight * settings.tcsc_cost_per_mva * b.s_nom, True)
    p.require(0, [(exists, 10), (steps, -1), (device, -1)], INF)
    return exists, steps, device


def _loss_lines(r, span, option):
    """Slope and offset of each line under the loss, as PyPSA's manual defines them."""
    option = {"segments": option} if option is not True and isinstance(option, int) else option
    option = {} if option is True else option
    if "segments" in option:
        flows = [span * k / option["segments"] for k in range(1, option["segments"] + 1)]
        return [(2 * r * flow, -r * flow**2) for flow in flows]
    atol, rtol = option.get("atol", 1), option.get("rtol", 0.1)
    first = 2 * math.sqrt(atol / r)
    flows = [0, first]
    while flows[-1] < span:
        k = len(flows)
        flows.append(flows[-1] * max(k / (k - 1), 1 + 2 * rtol + 2 * math.sqrt(rtol * (1 + rtol))))
    return [(r * (a + b), -r * a * b) for a, b in pairwise(flows)]


def _operate(p, now, plan, settings, losses):
    angle, supply = {bus: p.variable() for bus in now.buses}, {bus: [] for bus in now.buses}
    for b in now.branches:
        exists, steps, device = plan[b.name]
        flow, loss, step = p.variable(), p.variable(0, 0), b.s_max_pu * settings.upgrade_step_mw
        if losses:
            r, span = b.r / now.buses[b.bus0].v_nom ** 2, b.s_max_pu * b.s_nom + step * b.upgrade_max_steps
            loss = p.variable(0, r * span**2)
            for slope, offset in _loss_lines(r, span, losses):
                for sign in (1, -1):
                    p.require(offset, [(loss, 1), (flow, sign * slope)], INF)
        supply[b.bus0] += [(flow, -1), (loss, -0.5)]
        supply[b.bus1] += [(flow, 1), (loss, -0.5)]

        # The angle is x * flow, plus a change that lies between dx_min and dx_max times that.
        x, change, forward = 100 * b.radians_per_mw, p.variable(), p.variable(0, b.tcsc_allowed, whole=True)
        limit = 100 * math.radians(settings.max_angle_deg)
        for sign in (1, -1):
            p.require(0, [(exists, b.s_max_pu * b.s_nom), (steps, step), (flow, sign), (loss, -1)], INF)
            across = [(angle[b.bus0], sign), (angle[b.bus1], -sign), (exists, BIG)]
            p.require(-INF, across, BIG + limit)
            p.require(-INF, [*across, (flow, -sign * x), (change, -sign)], BIG)
            p.require(0, [(device, BIG), (change, sign)], INF)
        for dx, sign in ((settings.tcsc_dx_min, -1), (settings.tcsc_dx_max, 1)) if b.tcsc_allowed else ():
            p.require(-INF, [(change, sign), (flow, -sign * dx * x), (forward, BIG)], BIG)
            p.require(-INF, [(change, -sign), (flow, sign * dx * x), (forward, -BIG)], 0)

    spent = []
    for g in now.generators:
        output = p.variable(g.p_min_pu * g.p_nom, g.p_max_pu * g.p_nom)
        supply[g.bus].append((output, 1))
        spent.append((output, now.weight * g.marginal_cost))
    for bus, terms in supply.items():
        slacks = [(p.variable(0), sign) for sign in (1, -1)]
        spent += [(column, now.weight * settings.imbalance_cost) for column, _ in slacks]
        demand = sum(load.p_set for load in now.loads if load.bus == bus)
        p.require(demand, terms + slacks, demand)
    return spent
