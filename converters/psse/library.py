"""Hands a RAW file to powerio, which brings its impedances, ratios and DC schedules to one basis."""

from __future__ import annotations

import importlib.util
import io
import json
from collections.abc import Iterator
from typing import Any

from converters.caveats import caveat
from converters.errors import InputError
from converters.psse.records import RawFile, Row, as_number, is_quoted

Tables = dict[str, Any]

# The sections that powerio gets. For each, the fields of a record's first line that hold text or a bus.
_TEXTS_AND_BUSES: dict[str, tuple[tuple[int, ...], tuple[int, ...]]] = {
    "bus": ((1,), (0,)),
    "load": ((1, 17), (0,)),
    "fixed shunt": ((1,), (0,)),
    "generator": ((1,), (0,)),
    "branch": ((2, 6), (0, 1)),
    "system switching device": ((2, 20), (0, 1)),
    "transformer": ((3, 10, 20), (0, 1)),
    "two-terminal dc": ((0, 8), ()),
    "impedance correction": ((), ()),
    "switched shunt": ((1, 8, 10), (0,)),
}
_FIELDS_OF_A_NAMED_BRANCH = 24
# About controls and other data that no flow depends on.
_HARMLESS = ("READ.PSSE.RETAINED_SOURCE_ONLY", "READ.PSSE.FIELD_DROPPED")
_MOST_FINDINGS = 5


def parse(raw: RawFile) -> Tables:
    """Return powerio's tables. Their rows are in the order of the file's records."""
    if importlib.util.find_spec("powerio") is None:
        raise InputError(f"{raw.source}: PSS/E files need: pip install 'tnep-pp[psse]'.")
    import powerio

    _check_buses(raw)
    try:
        module = powerio.parse(io.StringIO("\n".join(_plain_lines(raw))), format="psse")
        tables = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        _check_numbers(raw)  # powerio names no line
        raise InputError(f"{raw.source}: {error}.") from error
    # One with a winding out of service comes wrapped in a type of its own.
    tables["transformers_3w"] = [entry.get("value", entry) for entry in tables["transformers_3w"]]
    findings = [finding.message for finding in module.diagnostics if finding.code not in _HARMLESS]
    for message in findings[:_MOST_FINDINGS]:
        caveat(f"{message}.")
    if len(findings) > _MOST_FINDINGS:
        caveat(f"powerio has {len(findings) - _MOST_FINDINGS} more findings like these.")
    return tables


def _check_buses(raw: RawFile) -> None:
    known: set[str] = set()
    for (row,) in raw.sections["bus"]:
        if row.bus(0) in known:
            raise row.error(f"bus {row.bus(0)} occurs twice")
        known.add(row.bus(0))
    places = [
        (record[0], position)
        for section, (_, buses) in _TEXTS_AND_BUSES.items()
        for record in raw.sections[section]
        for position in buses
    ]
    places += [(record[0], 2) for record in raw.sections["transformer"] if record[0].number(2)]
    for record in raw.sections["two-terminal dc"] + raw.sections["vsc dc line"]:
        places += [(converter, 0) for converter in record[1:]]
    for row, position in places:
        if row.bus(position) not in known:
            raise row.error(f"bus {row.bus(position)} is not in the bus data")


def _check_numbers(raw: RawFile) -> None:
    for section, (texts, _) in _TEXTS_AND_BUSES.items():
        for record in raw.sections[section]:
            for row in record:
                for position, field in enumerate(row.fields):
                    if not is_quoted(field) and not (row is record[0] and position in texts):
                        row.number(position)


def _plain_lines(raw: RawFile) -> Iterator[str]:
    """Write the file in the one form that powerio reads whole. It drops unlabelled sections in silence."""
    yield from (f"0, {raw.header.number(1, 100.0)!r}, {raw.version}", "", "")
    for section, (_, buses) in _TEXTS_AND_BUSES.items():
        if section != "bus":
            yield f"0 / BEGIN {section.upper()} DATA"
        for first, *further in raw.sections[section]:
            fields = _plain_fields(first)
            for position in buses:
                fields[position] = first.bus(position)
            is_named = section == "branch" and raw.version >= 34 and as_number("".join(fields[6:7])) is None
            if is_named:
                fields += [""] * (_FIELDS_OF_A_NAMED_BRANCH - len(fields))
            yield ",".join(fields)
            yield from (",".join(_plain_fields(row)) for row in further)
    yield from ("0", "Q")


def _plain_fields(row: Row) -> list[str]:
    fields = []
    for field in row.fields:
        if is_quoted(field):
            field = "'" + field[1:-1].replace("'", " ") + "'"
        elif field.startswith(("'", '"')):
            raise row.error("a quotation mark is never closed")
        elif "d" in field.lower() and (number := as_number(field)) is not None:
            field = repr(number)
        fields.append(field.replace("'", "") if not is_quoted(field) else field)
    # powerio passes over a leading comma, which would shift the other fields.
    return [(fields and fields[0]) or "''", *fields[1:]]
