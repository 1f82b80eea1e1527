"""The cheapest plan by brute force, sharing no code or algebra with the planner.

Every plan is tried, with every direction of flow through each TCSC. Each trial is a small programme in bus
angles with no big-M, solved by SciPy. Keep to a few candidates and snapshots.
"""

import math
from dataclasses import dataclass
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

INF = math.inf


@dataclass(frozen=True)
class Answer:
    #: Infinite if no plan is feasible.
    objective: float
    #: Units by (kind, branch name), without what was already installed.
    built: dict

    def kinds(self):
        return {kind for kind, _ in self.built}


def _scenario(n, name):
    # After any solve, PyPSA 1.2 cannot split a network by scenario until its sub-networks are dropped.
    n = n.copy()
    n.c["SubNetwork"].static = pd.DataFrame(index=n.c["Bus"].static.index[:0])
    return n.get_scenario(name)


def solve(n, settings, snapshots=None):
    snapshots = n.snapshots if snapshots is None else snapshots
    odds = n.scenario_weightings["weight"].items() if n.has_scenarios else [(None, 1.0)]
    worlds = [(n if name is None else _scenario(n, name), weight) for name, weight in odds]
    runs = [[_moment(world, t, weight) for t in snapshots] for world, weight in worlds]
    first = runs[0][0]
    units = [*first.branches, *first.generators, *first.links]
    coupled = first.storage or any(
        getattr(unit, key, False)
        for unit in units
        for key in ("s_nom_extendable", "p_nom_extendable", "committable")
    )
    groups = [runs] if coupled else [[[moment]] for run in runs for moment in run]

    choices = {(kind, b.name): options for b in first.branches for kind, options in _options(b, settings)}
    best = Answer(INF, {})
    for picked in product(*choices.values()):
        plan = {key: count for key, (count, _, _) in zip(choices, picked, strict=True)}
        new = {key: count for key, (count, _, is_new) in zip(choices, picked, strict=True) if is_new}
        cost = sum(price for _, price, _ in picked)
        if not _obeys_rules(plan, new, cost, settings):
            continue
        cost += sum(_operate(group, plan, settings) for group in groups)
        if cost < best.objective:
            best = Answer(cost, new)
    return best


def _given(row, column, default):
    value = getattr(row, column, None)
    return default if value is None or pd.isna(value) else value


def _moment(n, t, odds):
    """Every active component, with its time series read at this snapshot."""

    def rows(component):
        found = []
        for name, row in n.c[component].static.iterrows():
            varying = {key: f.at[t, name] for key, f in n.c[component].dynamic.items() if name in f}
            found.append(SimpleNamespace(**{**row, **varying, "name": name, "component": component}))
        return [row for row in found if getattr(row, "active", True)]

    buses = {bus.name: bus for bus in rows("Bus")}
    branches = rows("Line") + rows("Transformer")
    for b in branches:
        b.is_ac = buses[b.bus0].carrier == "AC"
        if b.component == "Line":
            b.radians_per_mw = (b.x if b.is_ac else b.r) / buses[b.bus0].v_nom ** 2
        else:
            b.radians_per_mw = b.x * b.tap_ratio / b.s_nom
    return SimpleNamespace(
        odds=odds,
        weight=odds * n.snapshot_weightings.at[t, "objective"],
        elapsed=n.snapshot_weightings.at[t, "stores"],
        buses=buses,
        branches=branches,
        generators=rows("Generator"),
        loads=rows("Load"),
        links=rows("Link"),
        storage=rows("StorageUnit"),
    )


def _step(b, settings):
    share = settings.upgrade_step_pu
    return _given(b, "upgrade_step_mw", share * b.s_nom if share else settings.upgrade_step_mw)


def _options(b, settings):
    """For each kind of investment on this branch, its choices as (units, cost, counts as new)."""
    by_default = b.component == "Line" or settings.transformer_candidates
    most = int(_given(b, "upgrade_max_steps", settings.upgrade_max_steps * by_default))
    if most and math.isfinite(b.s_nom * b.s_max_pu):
        per_mw = settings.upgrade_cost_per_mw
        per_mw = settings.upgrade_cost_per_mw_km * b.length if per_mw is None else per_mw
        price = _given(b, "upgrade_cost", per_mw * _step(b, settings))
        least = int(_given(b, "upgrade_min_steps", 0))
        yield "upgrade", [(steps, steps * price, steps > 0) for steps in range(least, most + 1)]

    def all_or_nothing(kind, allowed, price):
        if _given(b, f"{kind}_forced", False):
            return [(1, price, True)]
        return [(0, 0, False), (1, price, True)][: 2 if _given(b, f"{kind}_allowed", allowed) else 1]

    if _given(b, "build_cost", None) is not None:
        yield "build", all_or_nothing("build", True, b.build_cost)
    for kind in ("tcsc", "sssc"):
        price = _given(b, f"{kind}_cost", (getattr(settings, f"{kind}_cost_per_mva") or 0) * b.s_nom)
        if _given(b, f"{kind}_installed", False):
            yield kind, [(1, 0, False)]
        elif b.is_ac and (kind, settings.formulation) != ("tcsc", "tnep"):
            yield kind, all_or_nothing(kind, by_default and getattr(settings, f"{kind}_allowed"), price)


def _obeys_rules(plan, new, cost, settings):
    devices = sum(kind in ("tcsc", "sssc") for kind, _ in new)
    return (
        all(plan.get(("build", name), 1) for _, name in new)
        and cost <= _given(settings, "budget", INF)
        and devices <= _given(settings, "max_devices", INF)
    )


class _Programme:
    def __init__(self):
        self.columns, self.rows, self.constant, self.sizes = [], [], 0.0, {}

    def variable(self, low=-INF, high=INF, cost=0.0, whole=False):
        self.columns.append([low, high, cost, whole])
        return len(self.columns) - 1

    def require(self, low, terms, high):
        self.rows.append((low, terms, high))

    def size(self, unit, rating):
        """The unit's capacity as a variable that all snapshots and scenarios share."""
        key, standing = (unit.component, unit.name), getattr(unit, rating)
        if key not in self.sizes and getattr(unit, f"{rating}_extendable"):
            ends = getattr(unit, f"{rating}_min"), getattr(unit, f"{rating}_max")
            self.sizes[key] = self.variable(*ends, unit.capital_cost)
            self.constant -= unit.capital_cost * standing
        elif key not in self.sizes:
            self.sizes[key] = self.variable(standing, standing)
        return self.sizes[key]

    def share_of(self, size, low, high, cost=0.0):
        """A variable between low * size and high * size."""
        value = self.variable(cost=cost)
        self.require(0, [(value, 1), (size, -low)], INF)
        self.require(-INF, [(value, 1), (size, -high)], 0)
        return value

    def minimum(self):
        matrix = np.zeros((len(self.rows), len(self.columns)))
        for i, (_, terms, _) in enumerate(self.rows):
            for column, weight in terms:
                matrix[i, column] += weight
        low, high, cost, whole = np.array(self.columns, float).T
        limits = LinearConstraint(matrix, [row[0] for row in self.rows], [row[2] for row in self.rows])
        found = milp(
            cost, constraints=limits, bounds=Bounds(low, high), integrality=whole, options={"mip_rel_gap": 0}
        )
        assert found.status in (0, 2), found.message
        return INF if found.status == 2 else found.fun + self.constant


def _operate(runs, plan, settings):
    devices = sum(count for (kind, _), count in plan.items() if kind == "tcsc")
    cheapest = INF
    for directions in product((1, -1), repeat=devices * sum(map(len, runs))):
        p, directions = _Programme(), iter(directions)
        for run in runs:
            supply = [{bus: [] for bus in moment.buses} for moment in run]
            _add_generators(p, run, supply)
            _add_storage(p, run, supply)
            for moment, terms in zip(run, supply, strict=True):
                _add_branches(p, moment, terms, plan, directions, settings)
                _add_balance(p, moment, terms, settings)
        cheapest = min(cheapest, p.minimum())
    return cheapest


def _add_generators(p, run, supply):
    was_on = {}
    for moment, terms in zip(run, supply, strict=True):
        for g in moment.generators:
            cost = moment.weight * g.marginal_cost
            if not g.committable:
                terms[g.bus].append((p.share_of(p.size(g, "p_nom"), g.p_min_pu, g.p_max_pu, cost), 1))
                continue
            on = p.variable(0, 1, moment.weight * g.stand_by_cost, whole=True)
            terms[g.bus].append((p.share_of(on, g.p_min_pu * g.p_nom, g.p_max_pu * g.p_nom, cost), 1))
            before = was_on[g.name] if g.name in was_on else p.variable(*[g.up_time_before > 0] * 2)
            p.require(0, [(p.variable(0, 1, moment.odds * g.start_up_cost), 1), (on, -1), (before, 1)], INF)
            was_on[g.name] = on


def _add_storage(p, run, supply):
    for i, unit in enumerate(run[0].storage):
        size = p.size(unit, "p_nom")
        levels = [p.share_of(size, 0, unit.max_hours) for _ in run]
        start = unit.state_of_charge_initial
        before = levels[-1] if unit.cyclic_state_of_charge else p.variable(start, start)
        for moment, terms, level in zip(run, supply, levels, strict=True):
            s = moment.storage[i]
            out = p.share_of(size, 0, s.p_max_pu, moment.weight * s.marginal_cost)
            into = p.share_of(size, 0, -s.p_min_pu)
            use = [
                (out, moment.elapsed / s.efficiency_dispatch),
                (into, -moment.elapsed * s.efficiency_store),
            ]
            p.require(0, [(level, 1), (before, -1), *use], 0)
            terms[s.bus] += [(out, 1), (into, -1)]
            before = level


def _add_branches(p, moment, terms, plan, directions, settings):
    # Angles are in hundredths of a radian, to keep coefficients near 1.
    per_degree = 100 * math.pi / 180
    angle = {bus: p.variable() for bus in moment.buses}
    for b in moment.branches:
        if not plan.get(("build", b.name), 1):
            continue
        if b.s_nom_extendable:
            flow = p.share_of(p.size(b, "s_nom"), -b.s_max_pu, b.s_max_pu)
        else:
            steps = plan.get(("upgrade", b.name), 0)
            limit = b.s_max_pu * (b.s_nom + (steps * _step(b, settings) if steps else 0))
            flow = p.variable(-limit, limit)
        terms[b.bus0].append((flow, -1))
        terms[b.bus1].append((flow, 1))

        difference = [(angle[b.bus0], 1), (angle[b.bus1], -1)]
        low, high = _given(b, "phase_shift_min", 0), _given(b, "phase_shift_max", 0)
        if low >= high:
            low = high = _given(b, "phase_shift", 0)
        if b.is_ac:
            everywhere, winding = _given(settings, "max_angle_deg", INF), min(max(low, 0), high)
            least = max(b.v_ang_min if math.isfinite(b.v_ang_min) else -b.v_ang_max, winding - everywhere)
            p.require(least * per_degree, difference, min(b.v_ang_max, winding + everywhere) * per_degree)

        reach = plan.get(("sssc", b.name), 0) * _given(b, "sssc_max_deg", settings.sssc_max_deg)
        across = [*difference, (p.variable(low - reach, high + reach), -per_degree)]

        x = 100 * b.radians_per_mw
        if not plan.get(("tcsc", b.name), 0):
            p.require(0, [*across, (flow, -x)], 0)
            continue
        # The angle is x * (1 + dx) * flow. With the sign of x * flow known, that is two linear limits.
        least, most = (1 + _given(b, key, getattr(settings, key)) for key in ("tcsc_dx_min", "tcsc_dx_max"))
        below, above = (least, most)[:: next(directions)]
        p.require(0, [*across, (flow, -x * below)], INF)
        p.require(-INF, [*across, (flow, -x * above)], 0)


def _add_balance(p, moment, terms, settings):
    for link in moment.links:
        sent = p.share_of(
            p.size(link, "p_nom"), link.p_min_pu, link.p_max_pu, moment.weight * link.marginal_cost
        )
        terms[link.bus0].append((sent, -1))
        terms[link.bus1].append((sent, link.efficiency))
    for name, bus in moment.buses.items():
        if settings.imbalance_cost is not None and bus.carrier in ("AC", "DC"):
            price = moment.weight * settings.imbalance_cost
            terms[name] += [(p.variable(0, INF, price), sign) for sign in (1, -1)]
        demand = sum(load.p_set for load in moment.loads if load.bus == name)
        p.require(demand, terms[name], demand)
