"""The tables that an earlier release, or another PyPSA, made of the same files.

A stored fingerprint cannot be taken apart. So the changes since then are undone in every combination, until
one gives it. A reader that comes to give other tables for the same file adds its change here, and raises
`READERS`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from converters.demand import LOSS, SHUNT
from converters.pandapower.islands import UNSUPPLIED
from tnep_pp.network import BRANCH_COMPONENTS

#: The network's tables by name, and its `meta`.
Tables = dict[str, Any]
#: The revision of the readers: 1 in release a25fe3a, and 2 in 6b5cb97.
READERS = 3
#: What a change can alter: the plans that must survive outages, those under a limit on energy, and all.
OUTAGES, ENERGY, INJECTIONS = "outages", "energy limits", "loads or DC lines"

_MAINTENANCE = {"maintainable": 0, "maintenance_duration": 0, "maintenance_events": 1, "maintenance_pu": 1}


class _Change(NamedTuple):
    #: The first revision with it.
    since: float
    #: Returns the tables that were different before it.
    undo: Callable[[Tables], Tables]
    alters: str | None = None


def forms(tables: Tables, revision: int) -> Iterator[tuple[Tables, set[str]]]:
    """Today's tables, then each form that they may have had in that revision, with what has altered since."""
    found: list[tuple[Tables, set[str]]] = [(tables, set())]
    yield found[0]
    for change in _CHANGES:
        for form, altered in found[:] if change.since > revision else ():
            if replaced := change.undo(form):
                found.append((form | replaced, (altered | {change.alters}) if change.alters else altered))
                yield found[-1]


def _components(tables: Tables) -> list[tuple[str, Any]]:
    """The tables with a row for each component."""
    return [(name, table) for name, table in tables.items() if name[0].isupper() and " " not in name]


def _without_column(column: str, tables: Tables, *, beside: str | None = None) -> Tables:
    found = {name: table for name, table in _components(tables) if {column, beside or column} <= set(table)}
    return {name: table.drop(columns=column) for name, table in found.items()}


def _other_pypsa(components: tuple[str, ...], defaults: dict[str, int], tables: Tables) -> Tables:
    """Revision 1 hashed the columns at their defaults too, and PyPSA 1.2 lacks these."""
    replaced = {}
    for name in (name for name in components if len(tables[name])):
        table = tables[name]
        unused = [k for k, default in defaults.items() if k in table and (table[k] == default).all()]
        replaced[name] = table.drop(columns=unused).assign(
            **{k: default for k, default in defaults.items() if k not in table}
        )
    return replaced


def _energy_weighted_as_cost(tables: Tables) -> Tables:
    weights = tables["weightings"]
    is_same = (weights["generators"] == weights["objective"]).all()
    return {} if is_same else {"weightings": weights.assign(generators=weights["objective"])}


def _nothing_assumed(tables: Tables) -> Tables:
    meta = tables["meta"]
    return {"meta": {k: v for k, v in meta.items() if k != "assumed"}} if "assumed" in meta else {}


def _without_carriers(component: str, names: tuple[str, ...] | None, tables: Tables) -> Tables:
    table, carriers = tables[component], tables["Carrier"]
    given = table["carrier"] != "" if names is None else table["carrier"].isin(names)
    if not given.any():
        return {}
    return {
        component: table.assign(carrier=table["carrier"].mask(given, "")),
        "Carrier": carriers[~carriers.index.isin(table["carrier"][given])],
    }


def _without_unit_types(tables: Tables) -> Tables:
    units = tables["Generator"]
    return {"Generator": units.assign(type="")} if (units["type"] != "").any() else {}


def _wards_whole(tables: Tables) -> Tables:
    """A pandapower ward was one load, with its shunt."""
    loads, carriers = tables["Load"], tables["Carrier"]
    if "pandapower_table" not in loads:
        return {}
    is_part = loads["pandapower_table"].isin(["ward", "xward"]) & (loads["carrier"] == SHUNT)
    if not is_part.any():
        return {}
    whole = loads.groupby(["pandapower_table", "pandapower_index"], dropna=False)["p_set"].transform("sum")
    loads = loads.assign(p_set=whole.where(loads["pandapower_table"].isin(["ward", "xward"]), loads["p_set"]))
    is_unused = (carriers.index == SHUNT) & (SHUNT not in set(loads["carrier"][~is_part]))
    return {"Load": loads[~is_part], "Carrier": carriers[~is_unused]}


def _loads_net_of_generation(tables: Tables) -> Tables:
    """A RAW file's generation behind a load was a unit, and was taken off the load too."""
    loads, units = tables["Load"], tables["Generator"]
    if "p_setpoint" not in units:
        return {}
    behind = units["p_setpoint"].reindex([f"{name} distributed" for name in loads.index]).fillna(0).to_numpy()
    return {"Load": loads.assign(p_set=loads["p_set"] - behind)} if behind.any() else {}


def _dc_lines_whole(tables: Tables) -> Tables:
    """A MATPOWER DC line with losses was one link, of one efficiency in both directions."""
    links = tables["Link"].copy()
    if "segment_of" not in links or "p_setpoint" not in links:
        return {}
    for name in [name for name in links.index if f"{name} reverse" in links.index]:
        reverse = links.loc[f"{name} reverse"]
        links.loc[name, "p_min_pu"] = reverse["p_min_pu"]
        links.loc[name, "p_setpoint"] += reverse["p_setpoint"]
        links = links.drop(index=reverse.name)
    links["efficiency"] = links["efficiency"].mask(links["efficiency"] > 1, 2 - links["efficiency"])
    return {"Link": links if (links["segment_of"] != "").any() else links.drop(columns="segment_of")}


def _without_words_for_gaps(tables: Tables) -> Tables:
    """In a CSV folder, the user's own text columns lost words such as the country "NA"."""
    found = {name: table.isin(["NA", "N/A", "None"]) for name, table in _components(tables)}
    return {name: tables[name].mask(is_gap, "") for name, is_gap in found.items() if is_gap.any(axis=None)}


def _numbers_as_times(tables: Tables) -> Tables:
    """The numbered snapshots of a CSV folder became nanoseconds of 1970."""
    snapshots = tables["weightings"].index
    if snapshots.dtype.kind != "i":
        return {}
    times = snapshots.to_numpy().astype("datetime64[ns]")
    series = [name for name in tables if (name == "weightings" or " " in name) and not tables[name].empty]
    return {name: tables[name].set_axis(times) for name in series if len(tables[name]) == len(times)}


def _as_pandas_2_reads(value: float) -> float:
    """Its CSV reader sums 17 digits as floats, leading zeros too, and so can miss the last."""
    if not math.isfinite(value):
        return value
    mantissa, _, power = repr(abs(value)).partition("e")
    whole, _, fraction = mantissa.partition(".")
    digits, number = (whole + fraction)[:17], 0.0
    for digit in digits:
        number = number * 10 + int(digit)
    exponent = int(power or 0) + len(whole) - len(digits)
    scale = float(f"1e{abs(exponent)}")
    return math.copysign(number * scale if exponent > 0 else number / scale, value)


def _rounded(is_chosen: Callable[[str], bool], tables: Tables) -> Tables:
    replaced = {}
    for name in filter(is_chosen, tables.keys() - {"meta", "LineType", "TransformerType"}):
        table = tables[name].copy()
        for column in table.select_dtypes(float):
            read = table[column].map(_as_pandas_2_reads)
            # A standard type's values are worked out, and not read.
            is_derived = name in BRANCH_COMPONENTS and column in ("r", "x", "g", "b")
            table[column] = read.where(table["type"] == "", table[column]) if is_derived else read
        if len(table) and not table.equals(tables[name]):
            replaced[name] = table
    return replaced


_CHANGES = (
    _Change(3, partial(_without_column, "outage_group"), OUTAGES),
    _Change(3, partial(_without_column, "circuits"), OUTAGES),
    _Change(3, partial(_without_column, "emergency_rating", beside="pandapower_index"), OUTAGES),
    _Change(3, _loads_net_of_generation, INJECTIONS),
    _Change(3, _dc_lines_whole, INJECTIONS),
    _Change(math.inf, partial(_rounded, lambda name: name != "weightings")),
    _Change(2, partial(_rounded, lambda name: name == "weightings")),
    _Change(2, _energy_weighted_as_cost, ENERGY),
    _Change(2, partial(_other_pypsa, ("Generator", "Link", "Process"), _MAINTENANCE)),
    _Change(2, partial(_other_pypsa, ("Transformer",), {"phase_shift_min": 0, "phase_shift_max": 0})),
    _Change(2, _without_words_for_gaps),
    _Change(2, _numbers_as_times),
    _Change(2, _nothing_assumed),
    _Change(2, partial(_without_column, UNSUPPLIED)),
    _Change(2, _wards_whole),
    _Change(2, partial(_without_carriers, "Load", (SHUNT, LOSS))),
    # From the further columns of MATPOWER's gen_name, and from more of pandapower's types.
    _Change(2, _without_unit_types),
    *(_Change(2, partial(_without_carriers, "Generator", c), ENERGY) for c in (None, ("wind",), ("solar",))),
)
