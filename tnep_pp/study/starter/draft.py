"""A study being drafted: its keys, and what to tell its author."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Mapping
from datetime import date
from typing import Any

from tnep_pp.errors import InputError

_WIDTH = 110
_ORDER = ("", "network", "tables", "snapshots", "model", "settings", "annualise", "solver")


def toml_value(value: Any) -> str:
    """Text is always quoted and escaped, so no name can end its string or start another key."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return (
            f"{int(value):_}".replace("_", "_" * (abs(value) > 9999))
            if value % 1 == 0
            else repr(float(value))
        )
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, str):
        if re.search("[\ud800-\udfff]", value):
            raise InputError(f"{value!r} is not valid Unicode, so a study file cannot hold it. Rename it")
        quoted = json.dumps(value, ensure_ascii=False)
        return re.sub("[\x7f-\x9f\u2028\u2029]", lambda found: f"\\u{ord(found[0]):04x}", quoted)
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_assignment(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    raise InputError(f"A study file cannot hold the value {value!r}")


def _assignment(key: str, value: Any) -> str:
    return f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else toml_value(key)} = {toml_value(value)}"


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


class Draft:
    """Remarks are the project's own words, and hold no name from the network."""

    def __init__(self) -> None:
        self.found: list[str] = []
        self._assumed: list[tuple[str, str]] = []
        self._lacking: list[tuple[str, str]] = []
        self._tables: dict[str, list[str]] = {table: [] for table in _ORDER}
        self._entries: list[str] = []

    def set(self, table: str, **values: Any) -> None:
        self._tables[table] += [_assignment(key, value) for key, value in values.items()]

    def assume(self, remark: str, table: str, **values: Any) -> None:
        """Write keys under a remark on why they are as they are."""
        self._tables[table] += _comment(remark)
        self.set(table, **values)
        lines = (textwrap.shorten(_assignment(*pair), 70, placeholder=" ...") for pair in values.items())
        self._assumed.append((remark, f"[{table}] {'; '.join(lines)}"))

    def leave(self, remark: str, table: str, **values: Any) -> None:
        """Tell of an assumption that the study makes by leaving these keys out."""
        self._assumed.append((remark, f"to change that: [{table}] {_joined(values)}"))

    def lack(self, remark: str, table: str, **values: Any) -> None:
        """Tell what the data lacks, and write the keys that would supply it as a comment."""
        self._lacking.append((remark, f"[{table}] {_joined(values)}"))
        if table == "tables":
            lines = [f"# {_assignment(*pair)}" for pair in values.items()]
            # A key that two remarks share stands once, below both.
            known = self._tables[table]
            place = known.index(lines[0]) if lines[0] in known else len(known)
            known[place:place] = [
                *_comment(f"Lacking: {remark}"),
                *(line for line in lines if line not in known),
            ]

    def add_branches(self, remark: str, **values: Any) -> None:
        self._entries += [
            "",
            "[[branch]]",
            *_comment(remark),
            *(_assignment(*pair) for pair in values.items()),
        ]
        self._assumed.append((remark, "[[branch]] at the end of the file"))

    @property
    def text(self) -> str:
        lines = list(self._tables[""])
        for table in _ORDER[1:]:
            lines += ["", f"[{table}]", *self._tables[table]] if self._tables[table] else []
        return "\n".join([*lines, *self._entries, ""])

    @property
    def summary(self) -> str:
        lines = ["Found", *(f"  - {fact}" for fact in self.found)]
        for title, remarks in (("Assumed", self._assumed), ("Lacking", self._lacking)):
            lines += ["", title] if remarks else []
            for remark, keys in remarks:
                lines += textwrap.wrap(
                    remark,
                    _WIDTH - 10,
                    initial_indent="  - ",
                    subsequent_indent="    ",
                    break_long_words=False,
                    break_on_hyphens=False,
                )
                lines.append(f"      {keys}")
        return "\n".join(lines)


def _joined(values: Mapping[str, Any]) -> str:
    return "; ".join(_assignment(key, value) for key, value in values.items())


def _comment(remark: str) -> list[str]:
    return textwrap.wrap(
        remark,
        _WIDTH,
        initial_indent="# ",
        subsequent_indent="# ",
        break_long_words=False,
        break_on_hyphens=False,
    )
