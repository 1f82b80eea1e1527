"""A PSS/E RAW file as a PyPSA network."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import pandas as pd
import pypsa

from converters.caveats import caveat, one_warning
from converters.errors import InputError, name_some
from converters.psse import library, units
from converters.psse.branches import Branches
from converters.psse.elements import ISOLATED
from converters.psse.records import RawFile
from converters.pypsa.building import Ratings, add_branches, add_carriers, add_table, nominal_voltages

_KM_PER_UNIT = {"km": 1.0, "mi": 1.609344}
_CONTROLS = {1: "PQ", 2: "PV", 3: "Slack", ISOLATED: "PQ"}
# Sections that are left out and change no flow, and what to call them.
_DESCRIPTIVE = {
    "system-wide": "solver settings",
    "area": "area names and interchange schedules",
    "multi-section line": "groups of line sections (each section is a branch of its own)",
    "zone": "zone names",
    "inter-area transfer": "transfers between areas",
    "owner": "owners",
    "substation": "substations with their nodes, breakers and coordinates",
}


def read_psse(
    path: str | PathLike[str],
    *,
    costs: str | PathLike[str] | None = None,
    rating: str = "A",
    emergency_rating: str | None = None,
    length_unit: str | None = None,
    ignore_taps: bool = False,
) -> pypsa.Network:
    """Read a RAW file of version 32 to 35.

    Buses are named by number, generators and loads "<bus>-<id>", and branches "<from>-<to>-<circuit>".
    What is out of service is kept, as inactive. A branch's flow is (angle difference - shift) / (x * tap).

    costs: a table with the columns `bus`, `id` and `marginal_cost`. Without it, every unit costs 1.
    rating: which of the ratings A, B and C limits the flows. From version 34 they are RATE1 to RATE3.
    emergency_rating: which of them holds after an outage. It fills the branch column `emergency_rating`.
    length_unit: "km" or "mi". Lines' lengths are read only if this is given, since the file has no unit.
    ignore_taps: set every tap ratio to 1, which gives the flows of PSS/E's own DC model.
    """
    ratings = Ratings(rating, emergency_rating)
    if length_unit not in (None, *_KM_PER_UNIT):
        raise InputError(f"The reader's option length_unit must be 'km' or 'mi', not {length_unit!r}.")
    if not isinstance(ignore_taps, bool):
        raise InputError(f"The reader's option ignore_taps must be true or false, not {ignore_taps!r}.")
    with one_warning(path):
        raw = RawFile(path)
        tables = library.parse(raw)
        buses = _buses(raw, tables)
        branches = Branches(raw, tables, buses)
        n = pypsa.Network(name=Path(path).stem)
        stars = buses.loc[list(branches.stars.values())].set_axis(list(branches.stars))
        every_bus = pd.concat([buses, stars.assign(control="PQ", label="")])
        add_table(n, "Bus", every_bus.drop(columns=["code", "voltage"]))
        units.add_generators(n, raw, tables, buses, costs)
        units.add_loads(n, raw, tables, buses)
        units.add_shunts(n, raw, tables, buses, _conductance(branches.table) * tables["base_mva"])
        units.add_dc_lines(n, raw, tables, buses)
        if len(branches.table):
            table = _with_taps(branches.table.drop(columns=["g0", "g1"]), ignore_taps)
            add_branches(n, ratings.apply(table.drop(columns="length")), tables["base_mva"])
            _set_lengths(n, table.length, length_unit)
        add_carriers(n)
        _name_what_is_left_out(raw)
    return n


def _buses(raw: RawFile, tables: library.Tables) -> pd.DataFrame:
    rows = {}
    for (row,), bus in zip(raw.sections["bus"], tables["buses"], strict=True):
        code = row.number(3, 1)
        if code not in _CONTROLS:
            raise row.error(f"the bus type {code:g} is not 1, 2, 3 or 4")
        if bus["base_kv"] < 0:
            raise row.error(f"the base voltage {bus['base_kv']:g} is negative")
        rows[row.bus(0)] = {
            "v_nom": bus["base_kv"],
            "v_mag_pu_min": bus["vmin"],
            "v_mag_pu_max": bus["vmax"],
            "control": _CONTROLS[int(code)],
            "area": row.number(4, 1.0),
            "zone": row.number(5, 1.0),
            "label": row.text(1),
            "code": code,
            "voltage": bus["vm"],
        }
    buses = pd.DataFrame.from_dict(rows, orient="index")
    if not raw.is_unicode and not "".join(buses.label).isascii():
        caveat("The file is not UTF-8: the accents in its names were read as Windows-1252.")
    return buses.assign(v_nom=nominal_voltages(buses.v_nom))


def _conductance(branches: pd.DataFrame) -> pd.Series:
    """Sum, by bus, the line shunts and magnetising conductance of the branches in service."""
    if branches.empty:
        return pd.Series(dtype=float)
    active = branches[branches.active]
    return (
        pd.concat([active.g0.set_axis(active.bus0), active.g1.set_axis(active.bus1)]).groupby(level=0).sum()
    )


def _with_taps(branches: pd.DataFrame, ignore_taps: bool) -> pd.DataFrame:
    if ignore_taps:
        return branches.assign(tap_ratio=1.0)
    if (branches.tap_ratio[branches.active] != 1).any():
        caveat("Flows follow the tap ratios, unlike in PSS/E's own DC model. To match it, set ignore_taps.")
    return branches


def _set_lengths(n: pypsa.Network, lengths: pd.Series, unit: str | None) -> None:
    lines = n.c["Line"].static
    if unit is not None:
        lines["length"] = lengths[lines.index] * _KM_PER_UNIT[unit]
    elif lengths.any():
        caveat("Lines' lengths have no unit in a RAW file. To read them, set length_unit to 'km' or 'mi'.")


def _name_what_is_left_out(raw: RawFile) -> None:
    def first_fields(section: str) -> list[str]:
        """Only the first line of a device starts with a name."""
        rows = [record[0] for record in raw.sections[section]]
        return [row.text(0) for row in rows if row.fields[0][:1] in ("'", '"')] or [r.text(0) for r in rows]

    devices = {
        "Multi-terminal DC lines": first_fields("multi-terminal dc"),
        "FACTS devices": first_fields("facts device"),
        "GNE devices": first_fields("gne device"),
        "Induction machines": [f"at bus {bus}" for bus in first_fields("induction machine")],
    }
    for kind, names in devices.items():
        if names:
            caveat(f"{kind} are left out, with any power that they carry or draw: {name_some(names)}.")
    if unread := [words for section, words in _DESCRIPTIVE.items() if raw.sections[section]]:
        caveat(f"Not read: {'; '.join(unread)}.")
