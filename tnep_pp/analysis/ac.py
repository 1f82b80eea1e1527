"""Runs pandapower's AC power flow on planned snapshots, to show what the DC model cannot see."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from converters.errors import InputError
from converters.pandapower.library import import_pandapower, quiet_pandapower
from converters.pandapower.state import GridState, find_snapshot
from tnep_pp.analysis.export import planned_net
from tnep_pp.plan.results import without_stale_plan

_DEFAULT_VOLTAGE_LIMITS = (0.9, 1.1)
_MAX_ITERATIONS = 30
_TOLERANCE_MVA = 1e-6
_ROUNDING = 1e-6
_SUMMARY = [
    *("converged", "losses_mw", "max_loading_percent", "min_vm_pu", "max_vm_pu"),
    *("overloads", "voltage_violations", "failure"),
]
_OVERLOADS = ["snapshot", "component", "name", "loading_percent", "limit_mva", "planned_mw", "p_mw", "q_mvar"]
_VIOLATIONS = ["snapshot", "bus", "vm_pu", "min_vm_pu", "max_vm_pu"]


@dataclass(frozen=True, eq=False)
class ACCheck:
    """The outcome of `ac_check`.

    Attributes:
        summary: A row for each snapshot. `failure` says why one did not converge.
        overloads: Each branch and snapshot above 100 % of the planned limit, worst first.
        voltage_violations: Each bus and snapshot outside the voltage limits.
        vm_pu: Voltage magnitudes, snapshots by buses. NaN where there is no solution.
    """

    summary: pd.DataFrame
    overloads: pd.DataFrame
    voltage_violations: pd.DataFrame
    vm_pu: pd.DataFrame

    @property
    def converged(self) -> bool:
        """Whether every snapshot has an AC solution."""
        return bool(self.summary.converged.all())

    @property
    def ok(self) -> bool:
        """Whether every snapshot converged within all limits."""
        return self.converged and self.overloads.empty and self.voltage_violations.empty

    def __repr__(self) -> str:
        return (
            f"AC check: {self.summary.converged.sum()} of {len(self.summary)} snapshots converged, "
            f"{len(self.overloads)} overloads, {len(self.voltage_violations)} voltage violations"
        )


def ac_check(
    n: pypsa.Network,
    snapshots: Any = None,
    *,
    voltage_limits: tuple[float, float] | None = None,
    distribute_losses: bool = True,
    enforce_q_limits: bool = False,
    scenario: str | None = None,
) -> ACCheck:
    """Run `runpp` on `to_pandapower(n, snapshot)` for one, some or all snapshots. `n` is not changed.

    Args:
        voltage_limits: Per unit, for all buses. By default each bus's own, or else 0.9 and 1.1.
        distribute_losses: Generators share the losses by their output. Otherwise the slack covers them.
        enforce_q_limits: A generator gives up its voltage at its `q_min` or `q_max`.
        scenario: Which one to check, if the network has scenarios.
    """
    if voltage_limits is not None and not (
        len(voltage_limits) == 2 and voltage_limits[0] < voltage_limits[1]
    ):
        raise InputError(f"voltage_limits must be (lowest, highest) in per unit, not {voltage_limits!r}.")
    n, chosen = without_stale_plan(n), _chosen_snapshots(n, snapshots)
    summary, overloads, violations, voltages = [], [], [], []
    for snapshot in chosen:
        net, state = planned_net(n, snapshot, tcsc_elements=False, scenario=scenario)
        buses = state.tables["Bus"].index.intersection(n.buses.index.unique("name"), sort=False)
        if failure := _run(net, state, distribute_losses, enforce_q_limits):
            summary.append({"converged": False, "failure": failure})
            voltages.append(pd.Series(np.nan, buses))
            continue
        branches, levels = _loadings(net, state), _voltages(net, state, voltage_limits).loc[buses]
        over = branches[branches.loading_percent > 100 + _ROUNDING]
        outside = levels[
            np.maximum(levels.min_vm_pu - levels.vm_pu, levels.vm_pu - levels.max_vm_pu) > _ROUNDING
        ]
        overloads += [{"snapshot": snapshot} | row for row in over.to_dict("records")]
        violations += [{"snapshot": snapshot} | row for row in outside.to_dict("records")]
        voltages.append(levels.vm_pu)
        losses = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
        extremes = (branches.loading_percent.max(), levels.vm_pu.min(), levels.vm_pu.max())
        summary.append(
            dict(zip(_SUMMARY, (True, losses, *extremes, len(over), len(outside), ""), strict=True))
        )
    return ACCheck(
        pd.DataFrame(summary, chosen, _SUMMARY),
        pd.DataFrame(overloads, columns=_OVERLOADS).sort_values(
            "loading_percent", ascending=False, ignore_index=True
        ),
        pd.DataFrame(violations, columns=_VIOLATIONS),
        pd.DataFrame(voltages).set_axis(chosen),
    )


def _chosen_snapshots(n: pypsa.Network, snapshots: Any) -> pd.Index:
    if not isinstance(n, pypsa.Network):
        raise InputError(f"Expected a PyPSA network, not {type(n).__name__}.")
    if snapshots is None:
        return n.snapshots
    is_single = isinstance(snapshots, str) or not isinstance(snapshots, Iterable)
    is_single |= isinstance(snapshots, tuple) and n.has_periods
    positions = [find_snapshot(n, snapshot) for snapshot in ([snapshots] if is_single else snapshots)]
    if not positions:
        raise InputError("The AC check needs at least one snapshot.")
    return n.snapshots[positions]


def _run(net: Any, state: GridState, distribute_losses: bool, enforce_q_limits: bool) -> str:
    """Solve the net in place. Return why that failed, or "" if it did not."""
    pp = import_pandapower()
    is_distributed = distribute_losses and _set_slack_weights(net, state)
    failure = ""
    for start in ("dc", "flat"):
        try:
            with quiet_pandapower(), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # overflows and singular matrices on the way to a failure
                pp.runpp(
                    net,
                    init=start,
                    calculate_voltage_angles=True,
                    max_iteration=_MAX_ITERATIONS,
                    tolerance_mva=_TOLERANCE_MVA,
                    distributed_slack=is_distributed,
                    enforce_q_lims=enforce_q_limits,
                )
        except pp.LoadflowNotConverged:
            failure = f"Newton-Raphson did not converge in {_MAX_ITERATIONS} iterations"
        except (UserWarning, ArithmeticError) as error:  # pandapower raises UserWarning as an error
            return str(error)
        else:
            return ""
    return failure


def _set_slack_weights(net: Any, state: GridState) -> bool:
    """Weight generators by output. Return False where pandapower cannot share a slack: among islands."""
    slacks = net.ext_grid[net.ext_grid.in_service]
    if len(slacks) + (net.gen.slack & net.gen.in_service).sum() != 1:
        return False
    if not (net.gen.in_service & (net.gen.p_mw > 0)).any():
        return False
    # An ext_grid has no set-point of its own to share from.
    for slack in slacks.itertuples():
        output = state.column("Generator", "p" if state.is_solved else "p_setpoint")
        segments = state.tables["Generator"].get("segment_of", "") == slack.name
        p_mw = output[segments | (output.index == slack.name)].sum()
        import_pandapower().create_gen(net, slack.bus, p_mw, slack.vm_pu, slack=True, name=slack.name)
    net.ext_grid["in_service"] = False
    net.gen["slack_weight"] = net.gen.p_mw.clip(lower=0) * net.gen.in_service
    return True


def _loadings(net: Any, state: GridState) -> pd.DataFrame:
    """Current at the busier end, in percent of what the planned limit allows at nominal voltage."""
    frames = []
    kv = state.tables["Bus"].v_nom
    for component, element, ends in (
        ("Line", "line", ("from", "to")),
        ("Transformer", "trafo", ("hv", "lv")),
    ):
        table = state.tables[component]
        if table.empty:
            continue
        result = net[f"res_{element}"].set_axis(table.index)
        mva = [np.sqrt(3) * result[f"i_{end}_ka"] * table[f"bus{k}"].map(kv) for k, end in enumerate(ends)]
        limit = table.rating * table.s_max_pu
        columns = {
            "component": component,
            "name": table.index,
            "loading_percent": 100 * np.maximum(*mva) / limit,
            "limit_mva": limit,
            "planned_mw": state.column(component, "p0") if state.is_solved else np.nan,
            "p_mw": result[f"p_{ends[0]}_mw"],
            "q_mvar": result[f"q_{ends[0]}_mvar"],
        }
        frames.append(pd.DataFrame(columns)[table.active])
    return pd.concat(frames) if frames else pd.DataFrame(columns=_OVERLOADS[1:], dtype=float)


def _voltages(net: Any, state: GridState, limits: tuple[float, float] | None) -> pd.DataFrame:
    low, high = state.column("Bus", "v_mag_pu_min"), state.column("Bus", "v_mag_pu_max", np.inf)
    own = (
        low.where(low > 0, _DEFAULT_VOLTAGE_LIMITS[0]),
        high.where(np.isfinite(high), _DEFAULT_VOLTAGE_LIMITS[1]),
    )
    lowest, highest = own if limits is None else limits
    columns = {
        "bus": low.index,
        "vm_pu": net.res_bus.vm_pu.to_numpy(),
        "min_vm_pu": lowest,
        "max_vm_pu": highest,
    }
    return pd.DataFrame(columns, low.index)
