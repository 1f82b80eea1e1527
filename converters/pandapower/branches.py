"""Lines and transformers of PyPSA from pandapower's branch elements. Buses are given by position."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from converters.errors import InputError
from converters.pandapower import internals
from converters.pandapower.library import empty_net, import_pandapower
from converters.pandapower.source import Source, Table, unique_names
from converters.pandapower.tcsc import reactance_range

# What pandapower's own converters write for a line without a rating.
UNLIMITED_KA = 99999.0
_SWITCH_R_TO_X = 2.0  # the default of rundcpp and runpp
_PLANNING_PREFIXES = ("upgrade_", "tcsc_", "sssc_", "build_", "emergency_rating")
_NO_CANDIDATE = {"upgrade_max_steps": 0.0, "tcsc_allowed": 0.0, "sssc_allowed": 0.0}
_WINDINGS = ("hv", "mv", "lv")


def read_lines(source: Source) -> list[pd.DataFrame]:
    return [_lines(source), _impedances(source), _tcscs(source), _impedance_switches(source)]


def _ends(source: Source, table: Table, column0: str, column1: str) -> dict[str, Any]:
    bus0, bus1 = source.positions(table, column0), source.positions(table, column1)
    active = table.in_service & source.is_live[bus0] & source.is_live[bus1]
    return {"bus0": source.node[bus0], "bus1": source.node[bus1], "active": active}


def _planning_columns(source: Source, table: Table) -> dict[str, pd.Series]:
    columns = [column for column in table.rows if str(column).startswith(_PLANNING_PREFIXES)]
    is_idle = table.numbers("build_cost", np.nan).notna() & ~table.in_service
    source.note(table, is_idle, "out of service, so no candidate despite its build_cost")
    return {column: table.numbers(column, np.nan) for column in columns}


def _loading_limit(source: Source, table: Table) -> pd.Series:
    """`max_loading_percent` per unit. As in rundcopp, a missing one or 0 is no limit."""
    default = (source.max_loading_percent or 0.0) * table.flags("rating_known", True)
    limit = table.numbers("max_loading_percent", default) / 100
    table.refuse(limit < 0, "max_loading_percent is negative")
    source.note(
        table,
        (limit == 0) & table.in_service & (table.numbers("max_i_ka", 0.0) < UNLIMITED_KA),
        "unlimited, as in rundcopp; set the column or the option max_loading_percent to enforce the rating",
    )
    return limit.where(limit > 0, np.inf)


def _with_outage_limit(source: Source, table: Table, limit: pd.Series) -> dict[str, pd.Series]:
    """The planning columns. Where they give no `emergency_rating`, `max_loading_percent_nminus1` does."""
    columns = _planning_columns(source, table)
    after = table.numbers("max_loading_percent_nminus1", np.nan) / 100
    table.refuse(after < 0, "max_loading_percent_nminus1 is negative")
    source.note(
        table,
        np.isinf(limit) & (after > 0) & np.isfinite(after) & table.in_service,
        "max_loading_percent_nminus1 is not read without a max_loading_percent",
    )
    factor = (after.mask(after == 0, np.inf) / limit).where(np.isfinite(limit))
    if factor.notna().any():
        columns["emergency_rating"] = columns.get("emergency_rating", factor).fillna(factor)
    return columns


def _lines(source: Source) -> pd.DataFrame:
    table = source.table("line")
    ends = _ends(source, table, "from_bus", "to_bus")
    ends["active"] &= ~source.is_open(table, "l", ["from_bus", "to_bus"])
    length, parallel = table.numbers("length_km"), table.numbers("parallel", 1.0)
    table.refuse((parallel <= 0) | (length < 0), "parallel must be positive and length_km not negative")
    current = table.numbers("max_i_ka", np.inf)
    current = current.where((current != 0) & (current < UNLIMITED_KA), np.inf)
    rating = np.sqrt(3) * source.kv[ends["bus0"]] * current * table.numbers("df", 1.0) * parallel
    table.refuse(~(rating > 0), "max_i_ka and df must be positive")
    limit = _loading_limit(source, table)
    is_limited = np.isfinite(limit)
    known_length = length.where(table.flags("length_known", True), 0.0)
    if len(table) > 1 and (known_length == 1).all():
        source.notes.append("every line is 1 km long, which looks like a placeholder: mind prices per km")
    omega = 2 * np.pi * float(source.net["f_hz"])
    return table.elements(
        **ends,
        r=table.numbers("r_ohm_per_km", 0.0) * length / parallel,
        x=table.numbers("x_ohm_per_km") * length / parallel,
        g=table.numbers("g_us_per_km", 0.0) * 1e-6 * length * parallel,
        b=table.numbers("c_nf_per_km", 0.0) * 1e-9 * omega * length * parallel,
        s_nom=rating.where(is_limited, np.inf),
        s_max_pu=limit.where(is_limited, 1.0),
        s_thermal=rating,
        length=known_length,
        num_parallel=parallel,
        circuits=parallel,
        outage_group=table.texts("outage_group"),
        **_with_outage_limit(source, table, limit),
    )


def _impedances(source: Source) -> pd.DataFrame:
    table = source.table("impedance")
    ends = _ends(source, table, "from_bus", "to_bus")
    rating = table.numbers("sn_mva")
    table.refuse(rating <= 0, "sn_mva must be positive")
    base_ohm = source.kv[ends["bus0"]] ** 2 / rating
    r, x = table.numbers("rft_pu", 0.0), table.numbers("xft_pu")
    is_asymmetric = (table.numbers("rtf_pu", r) != r) | (table.numbers("xtf_pu", x) != x)
    source.note(table, is_asymmetric, "asymmetric; the from-to values are used, as in rundcpp")
    return table.elements(
        **ends,
        r=r * base_ohm,
        x=x * base_ohm,
        g=(table.numbers("gf_pu", 0.0) + table.numbers("gt_pu", 0.0)) / base_ohm,
        b=(table.numbers("bf_pu", 0.0) + table.numbers("bt_pu", 0.0)) / base_ohm,
        s_nom=rating,
        **(_NO_CANDIDATE | _planning_columns(source, table)),
    )


def _tcscs(source: Source) -> pd.DataFrame:
    table = source.table("tcsc")
    x, dx_min, dx_max, is_cut = reactance_range(table)
    is_controllable = table.flags("controllable", True) & table.in_service
    source.note(table, is_controllable, "set_p_to_mw is not held, since the reactance is optimised")
    source.note(table, is_cut & table.in_service, "the firing angles cross resonance, so the range is cut")
    device = {"tcsc_allowed": 1.0, "tcsc_installed": 1.0, "tcsc_dx_min": dx_min, "tcsc_dx_max": dx_max}
    ends = _ends(source, table, "from_bus", "to_bus")
    return table.elements(**ends, x=x, s_nom=np.inf, **(_NO_CANDIDATE | device))


def _impedance_switches(source: Source) -> pd.DataFrame:
    table = source.switches_to("b")
    ends = _ends(source, table, "bus", "element")
    ends["active"] &= table.flags("closed", True)
    x = table.numbers("z_ohm", 0.0) / np.hypot(1, _SWITCH_R_TO_X)
    return table.elements(**ends, r=x * _SWITCH_R_TO_X, x=x, s_nom=np.inf, **_NO_CANDIDATE)[x > 0]


def read_transformers(source: Source) -> list[pd.DataFrame]:
    """Two-winding units, then each winding of the three-winding ones, whose star buses follow `net.bus`."""
    two, three = source.table("trafo"), source.table("trafo3w")
    if not len(two) + len(three):
        return []
    frames = [_two_winding(source, two), *_three_winding(source, three)]
    rows = pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
    model = _pi_models(source, two, three)
    rows = rows.assign(
        r=model["r"] * rows.s_nom,
        x=model["x"] * rows.s_nom,
        g=model["g"] / rows.s_nom,
        b=model["b"] / rows.s_nom,
        tap_ratio=model["tap_ratio"],
        phase_shift=model["phase_shift"],
        model="pi",
    )
    return [rows]


def _two_winding(source: Source, table: Table) -> pd.DataFrame:
    for column in ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"):
        table.refuse(~(table.numbers(column, np.nan) > 0), f"{column} must be positive")
    _check_short_circuit_voltage(table, "vk_percent", "vkr_percent")
    ends = _ends(source, table, "hv_bus", "lv_bus")
    ends["active"] &= ~source.is_open(table, "t", ["hv_bus", "lv_bus"])
    limit = _loading_limit(source, table)
    return table.elements(
        **ends,
        s_nom=table.numbers("sn_mva") * table.numbers("parallel") * table.numbers("df"),
        s_max_pu=limit,
        num_parallel=table.numbers("parallel"),
        circuits=table.numbers("parallel"),
        outage_group=table.texts("outage_group"),
        **_with_outage_limit(source, table, limit),
    )


def _three_winding(source: Source, table: Table) -> list[pd.DataFrame]:
    star = len(source.buses) + np.arange(len(table))
    limit = _loading_limit(source, table)
    names = table.texts("name")
    names = names.where(names != "", [f"trafo3w {index}" for index in table.index])
    group = table.texts("outage_group")
    group = group.where(group != "", unique_names(table.elements()).to_numpy())
    windings = []
    for side in _WINDINGS:
        for column in (f"sn_{side}_mva", f"vn_{side}_kv"):
            table.refuse(~(table.numbers(column, np.nan) > 0), f"{column} must be positive")
        _check_short_circuit_voltage(table, f"vk_{side}_percent", f"vkr_{side}_percent")
        bus = source.positions(table, f"{side}_bus")
        windings.append(
            table.elements(
                name=names + f" {side}",
                bus0=source.node[bus] if side == "hv" else star,
                bus1=star if side == "hv" else source.node[bus],
                active=table.in_service & source.is_live[bus] & ~source.is_open(table, "t3", [f"{side}_bus"]),
                s_nom=table.numbers(f"sn_{side}_mva"),
                s_max_pu=limit,
                outage_group=group,
                **_with_outage_limit(source, table, limit),
            )
        )
    return windings


def _check_short_circuit_voltage(table: Table, total: str, real: str) -> None:
    is_valid = table.numbers(total, np.nan).abs() > table.numbers(real, np.nan).abs()
    table.refuse(~is_valid, f"it has no reactance, since {total} must be given and exceed {real}")
    for column in ("pfe_kw", "i0_percent"):
        table.refuse(table.numbers(column, np.nan).isna(), f"{column} is missing")


def _pi_models(source: Source, two: Table, three: Table) -> dict[str, np.ndarray]:
    """pandapower's own equivalents on 1 MVA, so that each kind of tap changer means what it does there."""
    pp = import_pandapower()
    scratch = empty_net(sn_mva=1.0)
    pp.create_buses(scratch, len(source.kv), source.kv)
    for table, sides in ((two, ("hv", "lv")), (three, _WINDINGS)):
        if len(table):
            buses = {f"{side}_bus": source.positions(table, f"{side}_bus") for side in sides}
            scratch[table.kind] = table.rows.assign(in_service=True, **buses).reset_index(drop=True)
            pp.create_ext_grid(scratch, buses["hv_bus"][0])
    for kind in ("trafo_characteristic_table", "characteristic"):
        if kind in source.net:
            scratch[kind] = source.net[kind].copy()
    try:
        return internals.branch_models(scratch)
    except (UserWarning, ArithmeticError, LookupError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"pandapower cannot model the net's transformers: {error}") from error
