"""What PyPSA's own checks would say. The planner holds their log back, since most of it is noise."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from tnep_pp import network
from tnep_pp.errors import InputError, name_some

logger = logging.getLogger(__name__)

#: The rows of a table that are at fault, and the fault.
Findings = Iterator[tuple[pd.Series, str]]

_LEVELS = {"StorageUnit": ("state_of_charge", "cyclic_state_of_charge"), "Store": ("e", "e_cyclic")}
#: Inputs that no optimisation reads, or for which the planner has a rule of its own.
_MAY_BE_NAN = re.compile(r"q_set|v_ang_m..|phase_shift_m..|[rgb]|length|terrain_factor|weight|control")
_TOLERANCE = 1e-9


def _in_use(n: pypsa.Network) -> Iterator[tuple[str, pd.DataFrame]]:
    """The active rows of every scenario."""
    for component in ("Load", *network.RATINGS):
        table = n.c[component].static
        if len(table := table[table["active"].to_numpy(bool)]):
            yield component, table


def _said(component: str, findings: Findings) -> Iterator[str]:
    for where, what in findings:
        if where.any():
            yield f"{component} {name_some(where.index[where.to_numpy(bool)].unique(-1))}: {what}"


def refuse_inconsistencies(n: pypsa.Network) -> None:
    for component, table in _in_use(n):
        for message in _said(component, _unusable(n, component, table)):
            raise InputError(message)


def name_inconsistencies(n: pypsa.Network, snapshots: pd.Index) -> None:
    messages = list(_of_the_whole(n))
    for component, table in _in_use(n):
        for findings in (
            _gaps(n, component, table, snapshots),
            _crossed_limits(n, component, table, snapshots),
            _overruled(n, component, table),
            _rounded_times(n, table, snapshots),
        ):
            messages += _said(component, findings)
    for message in messages:
        logger.warning("%s", message)


def _unusable(n: pypsa.Network, component: str, table: pd.DataFrame) -> Findings:
    known = n.c[component].defaults.index
    if component == "Transformer":
        low, high = (_numbers(table, f"phase_shift_{end}") for end in ("min", "max"))
        yield low > high, "phase_shift_min is above phase_shift_max"
        yield (low < high) & np.isinf(high - low), "an optimised phase shift needs finite limits"
        yield (
            (low < high) & ("phase_shift_min" not in known),
            "an optimised phase shift needs PyPSA 1.3 or later",
        )
    if "overnight_cost" in table:
        for column in ("discount_rate", "lifetime"):
            yield table["overnight_cost"].notna() & table[column].isna(), f"overnight_cost needs a {column}"
    for column in table.filter(regex=r"^delay\d*$"):
        yield _numbers(table, column) < 0, f"{column} is negative"
    if (maintained := _numbers(table, "maintainable") != 0).any() and "committable" in known:
        yield maintained & ("maintainable" not in known), "maintenance needs PyPSA 1.3 or later"
        duration, events = table["maintenance_duration"], table["maintenance_events"]
        yield maintained & ~(duration > 0), "it is maintainable, so maintenance_duration must be above 0"
        yield maintained & ~(events > 0), "it is maintainable, so maintenance_events must be above 0"
        hours = n.snapshot_weightings["generators"].sum()
        yield (
            maintained & (duration * events > hours),
            f"its maintenance takes longer than the {hours:g} h of the snapshots' weighting 'generators'",
        )
        yield (
            maintained & table["p_nom_extendable"] & np.isinf(table["p_nom_max"]),
            "it is maintainable and extendable, so p_nom_max must be finite",
        )


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    """0 where it is empty or absent: PyPSA writes no column of defaults, and an older one adds none."""
    return (
        pd.to_numeric(table.get(column, pd.Series(0.0, table.index)), errors="coerce").astype(float).fillna(0)
    )


def _gaps(n: pypsa.Network, component: str, table: pd.DataFrame, snapshots: pd.Index) -> Findings:
    c = n.c[component]
    defaults = c.defaults["default"][c.defaults["status"].str.startswith("Input")]
    needed = [k for k, v in defaults.items() if pd.notna(v) and v != "" and not _MAY_BE_NAN.fullmatch(k)]
    empty = table[table.columns.intersection(needed)].isna()
    for attribute in empty.columns[empty.any()].union([k for k in needed if k in c.dynamic]):
        where, frame = empty.get(attribute, pd.Series(False, table.index)), c.dynamic.get(attribute)
        if frame is not None and frame.shape[1]:
            in_series = frame.reindex(snapshots).isna().any()
            where = where.mask(table.index.isin(frame.columns), table.index.isin(in_series.index[in_series]))
        yield (
            where,
            f"{attribute} is NaN, or lacks a snapshot. PyPSA may drop the limit or cost that it is in",
        )


def _crossed_limits(n: pypsa.Network, component: str, table: pd.DataFrame, snapshots: pd.Index) -> Findings:
    if component == "Load":
        return
    rating, so = network.RATINGS[component], "which can leave no solution"
    extendable = table[f"{rating}_extendable"].astype(bool)
    crossed = table[f"{rating}_min"] > table[f"{rating}_max"] + _TOLERANCE
    yield extendable & crossed, f"{rating}_min is above {rating}_max, {so}"
    if component == "Generator":
        yield table["e_sum_min"] > table["e_sum_max"] + _TOLERANCE, f"e_sum_min is above e_sum_max, {so}"
    if component not in network.BRANCH_COMPONENTS:
        low, high = (f"{rating[0]}_{end}_pu" for end in ("min", "max"))
        least, most = (network.series(n, component, attribute, snapshots) for attribute in (low, high))
        names = network.static(n, component).index[(least > most + _TOLERANCE).any(axis=(0, 1))]
        yield (
            (extendable | (table[rating] > 0)) & table.index.isin(names, level=-1),
            f"{low} is above {high} at times, which stops it or leaves no solution",
        )
    if "committable" in table:
        was_both = table["committable"] & (table["up_time_before"] > 0) & (table["down_time_before"] > 0)
        yield was_both, f"both up_time_before and down_time_before are above 0, {so}"


def _overruled(n: pypsa.Network, component: str, table: pd.DataFrame) -> Findings:
    if "overnight_cost" in table:
        has_both = table["overnight_cost"].notna() & (table["capital_cost"] != 0)
        yield has_both, "capital_cost is ignored, since overnight_cost takes its place"
    if "p_init" in table:
        was_down = table["committable"] & (table["up_time_before"] == 0)
        yield was_down & table["p_init"].notna(), "p_init is ignored, since up_time_before is 0"
    if component in _LEVELS:
        level, cyclic = _LEVELS[component]
        cycles, restarts = (
            table[f"{flag}_per_period"] & n.has_periods for flag in (cyclic, f"{level}_initial")
        )
        is_ignored = (cycles | (table[cyclic] & ~restarts)) & (table[f"{level}_initial"] != 0)
        yield is_ignored, f"{level}_initial is ignored, since the storage is cyclic"
        for flag, where in ((cyclic, cycles), (f"{level}_initial", restarts & ~cycles)):
            yield table[cyclic] & where, f"{cyclic} is ignored, since {flag}_per_period takes its place"
    if component in ("Generator", "StorageUnit"):
        limits, carriers = (n.c[name].static for name in ("GlobalConstraint", "Carrier"))
        is_unknown = ~table["carrier"].isin(["", *carriers.index.unique(-1)])
        yield (
            is_unknown & (limits["type"] == "primary_energy").any(),
            "its carrier is not defined, so no limit on emissions or primary energy counts it",
        )


def _rounded_times(n: pypsa.Network, table: pd.DataFrame, snapshots: pd.Index) -> Findings:
    """Delays and maintenance take whole snapshots, each as long as its weighting 'generators'."""
    delays, maintained = table.filter(regex=r"^delay\d*$"), _numbers(table, "maintainable") != 0
    if not (delays.to_numpy().any() or maintained.any()):
        return
    hours = n.snapshot_weightings["generators"].loc[snapshots]
    runs = [run for _, run in hours.groupby(level=0)] if n.has_periods else [hours]
    span, edges = min(run.sum() for run in runs), [np.r_[0, run.cumsum()] for run in runs]

    def longest(duration: float) -> float:
        """The most that whole snapshots add up to, where they just cover `duration`."""
        ends = ((starts, np.searchsorted(starts, starts + duration * (1 - 1e-6))) for starts in edges)
        return max((at[end[end < len(at)]] - at[end < len(at)]).max(initial=duration) for at, end in ends)

    for column in delays:
        delay = _numbers(table, column)
        yield (delay > 0) & (delay >= span), f"{column} is not below the {span:g} h of the snapshots"
        for given in delay[delay > 0].unique():
            is_rounded = longest(given) > given * (1 + 1e-6)
            yield (delay == given) & is_rounded, f"its {column} of {given:g} h is rounded to whole snapshots"
    for duration in _numbers(table, "maintenance_duration")[maintained].unique():
        if (lasts := longest(duration)) > 1.1 * duration:
            yield (
                maintained & (table["maintenance_duration"] == duration),
                f"its maintenance of {duration:g} h takes whole snapshots, and so lasts up to {lasts:g} h. "
                "Plan on consecutive hours, each with a weighting 'generators' of 1",
            )


def _of_the_whole(n: pypsa.Network) -> Iterator[str]:
    periods = n.c["GlobalConstraint"].static["investment_period"]
    is_stray = periods.notna() & ~periods.isin(n.periods)
    yield from _said(
        "GlobalConstraint", iter([(is_stray, "its investment_period is not one of the network's")])
    )
    carriers = n.c["Carrier"].static.index.unique(-1)
    suffixes = ["", *(f"_{year}" for year in n.periods)]
    for column in n.c["Bus"].static.filter(regex="^nom_"):
        if column not in {f"nom_{end}_{c}{s}" for end in ("min", "max") for c in carriers for s in suffixes}:
            yield (
                f"The bus column {column!r} is ignored: a limit is named nom_min_<carrier> or "
                "nom_max_<carrier>, for a carrier of the network, and may end in _<period>"
            )
    if not n.has_scenarios:
        return
    if abs((total := network.scenario_weights(n).sum()) - 1) > _TOLERANCE:
        yield f"The scenarios' weights add up to {total:.10g}, not 1"
    for component in ("LineType", "TransformerType"):
        kinds = n.c[component].static.groupby(level=-1).nunique(dropna=False)
        what = "it differs between scenarios, and the first scenario's values hold for all"
        yield from _said(component, iter([((kinds > 1).any(axis=1), what)]))
