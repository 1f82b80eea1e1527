"""Splits a RAW file into the records of each section, and keeps their line numbers."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike

from converters.errors import InputError
from converters.files.text import decode, read_bytes, unicode_encoding

VERSIONS = range(32, 36)
MAX_LINES = 2_000_000
MAX_LINE_LENGTH = 5_000

# The sections in their order, each with the ways in which closing comments spell it.
_SECTIONS = {
    "system-wide": "SYSTEMWIDE",
    "bus": "BUS",
    "load": "LOAD",
    "fixed shunt": "FIXED(BUS)?SHUNT",
    "generator": "GEN(ERATOR)?",
    "branch": "(NONTRANSFORMER)?BRANCH",
    "system switching device": "(SYSTEM)?SWITCHINGDEVICE",
    "transformer": "TRANSFORMER(BRANCH)?",
    "area": "AREA(INTERCHANGE)?",
    "two-terminal dc": "(TWO|2)TERMINALDC.*",
    "vsc dc line": "(VSC|VOLTAGESOURCE).*",
    "impedance correction": ".*IMPEDANCECORRECTION.*",
    "multi-terminal dc": "MULTITERMINALDC.*",
    "multi-section line": "MULTISECTIONLINE.*",
    "zone": "ZONE",
    "inter-area transfer": "INTERAREA.*",
    "owner": "OWNER",
    "facts device": "FACTS.*",
    "switched shunt": "SWITCHEDSHUNT",
    "gne device": "GNE.*",
    "induction machine": "INDUCTIONMACHINE",
    "substation": "SUBSTATION",
}
_ORDER = list(_SECTIONS)
# A name may hold an apostrophe, so a quote closes only before a separator.
_TOKEN = re.compile(r"""'.*?'(?=[\s,/]|$)|".*?"(?=[\s,/]|$)|/.*|,|[^\s,/]+""")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Row:
    """One line of a record. Its fields are as written, with their quotes."""

    source: str
    line: int
    fields: list[str]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}: {problem}.")

    def text(self, position: int, default: str = "") -> str:
        field = self.fields[position] if position < len(self.fields) else ""
        return (field[1:-1].strip() if is_quoted(field) else field) or default

    def number(self, position: int, default: float = 0.0) -> float:
        text = self.text(position)
        value = as_number(text) if text else default
        if value is None:
            raise self.error(f"field {position + 1} is {text[:40]!r}, which is not a number")
        return value

    def bus(self, position: int) -> str:
        """The name of a bus. A minus sign only marks the metered end."""
        number = abs(self.number(position))
        if number % 1 or not 0 < number < 1e15:
            raise self.error(f"field {position + 1} is {self.text(position)[:40]!r}, not a bus number")
        return f"{number:.0f}"


Record = list[Row]


def is_quoted(field: str) -> bool:
    return len(field) > 1 and field[0] == field[-1] and field[0] in "'\""


def as_number(text: str) -> float | None:
    value = float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan
    return value if math.isfinite(value) else None


class RawFile:
    """Sections are found by their order, which the comment on a closing 0 can override."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.source = str(path)
        data = read_bytes(path)
        # A code page matters only in names, so it is no reason to stop.
        self.is_unicode = unicode_encoding(data) is not None
        text = decode(data if self.is_unicode else data.decode("cp1252", "replace").encode(), path)
        if text.count("\n") > MAX_LINES:
            raise InputError(f"{path}: over the limit of {MAX_LINES:,} lines.")
        lines = enumerate(text.rstrip("\x1a").split("\n"), 1)
        first = next((found for found in self._rows(lines) if found[0].fields), None)
        if first is None:
            raise InputError(f"{path}: is empty.")
        self.header = first[0]
        self.version = _version(self.header)
        for _title in range(2):
            next(lines, None)
        self.sections: dict[str, list[Record]] = {name: [] for name in _SECTIONS}
        self._split(deque(self._rows(lines)))
        if not self.sections["bus"]:
            raise InputError(f"{path}: has no buses.")

    def _rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[Row, str]]:
        """Yield each line that holds data or commas, with its comment."""
        for number, line in lines:
            if line.lstrip().startswith("@"):
                continue
            row, comment, is_open = Row(self.source, number, []), "", True
            if len(line) > MAX_LINE_LENGTH:
                raise row.error(f"over the limit of {MAX_LINE_LENGTH:,} characters")
            for token in _TOKEN.findall(line):
                if token[0] == "/":
                    comment = token
                elif token != "," or is_open:
                    row.fields.append("" if token == "," else token)
                is_open = token == ","
            if row.fields:
                while row.fields and not row.fields[-1]:
                    row.fields.pop()
                yield row, comment

    def _split(self, rows: deque[tuple[Row, str]]) -> None:
        section, is_closed = "system-wide" if self.version >= 34 else "bus", False
        row = self.header
        while rows:
            row, comment = rows.popleft()
            if not row.fields:
                continue
            if row.fields in (["Q"], ["q"]):
                return
            is_closed = row.fields == ["0"]
            if is_closed:
                section = self._section_after(section, comment)
                continue
            if section == "system-wide" and as_number(row.fields[0]) is not None:
                section = "bus"
            self.sections[section].append(_record(section, row, rows))
        if not is_closed or _ORDER.index(section) <= _ORDER.index("vsc dc line"):
            raise row.error(f"the file ends within its {section} data, with no closing Q. Is it cut short?")

    def _section_after(self, section: str, comment: str) -> str:
        if begun := _named_section(comment, "BEGIN|START OF"):
            return begun
        ended = _named_section(comment, "END OF") or section
        following = _ORDER[min(_ORDER.index(ended) + 1, len(_ORDER) - 1)]
        return "transformer" if following == "system switching device" and self.version < 34 else following


def _named_section(comment: str, opening: str) -> str | None:
    match = re.search(rf"(?:{opening}) ([^,]*?)(?: DATA|,|$)", comment.upper())
    words = re.sub(r"[\W_]", "", match[1]) if match else ""
    return next((name for name, pattern in _SECTIONS.items() if re.fullmatch(pattern, words)), None)


def _record(section: str, first: Row, rows: deque[tuple[Row, str]]) -> Record:
    """Take a record's further lines. A blank one counts only in a transformer that is short without it."""
    record, count = [first], _lines_of_record(section, first)
    while len(record) < count and rows and not _ends_record(section, rows[0][0]):
        record.append(rows.popleft()[0])
    if len(record) == count:
        return record
    if section != "transformer" or not rows or rows[0][0].line != first.line + count:
        raise first.error(f"the {section} record that starts here is cut short")
    written = {row.line: row for row in record}
    return [written.get(line, Row(first.source, line, [])) for line in range(first.line, first.line + count)]


def _ends_record(section: str, row: Row) -> bool:
    """Only a transformer's first line has names among its numbers."""
    starts_another = section == "transformer" and len(set(map(is_quoted, row.fields))) == 2
    return starts_another or row.fields in (["0"], ["Q"])


def _lines_of_record(section: str, first: Row) -> int:
    if section == "transformer":
        return 5 if first.number(2) else 4
    return 3 if section in ("two-terminal dc", "vsc dc line") else 1


def _version(header: Row) -> int:
    if header.text(0) not in ("", "0", "1") or as_number(header.text(1, "100")) is None:
        raise header.error("not a PSS/E RAW file, which starts with a line such as '0, 100.0, 33'")
    if header.number(1, 100.0) <= 0:
        raise header.error("the system base SBASE must be above 0")
    version = header.number(2)
    if version not in VERSIONS:
        stated = f"is of version {version:g}" if version else "states no version"
        raise header.error(f"the file {stated}. Save it as RAW version {VERSIONS[0]} to {VERSIONS[-1]}")
    return int(version)
