"""Reads the assignments of a MATPOWER case file. Nothing is run: any other MATLAB statement is refused."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from converters.errors import InputError

# Stands for a line end after "...": white space to the parser, but still counted as a line.
_CONTINUED = "\v"

_COMMENT_OR_STRING = re.compile(r"""[%#].*|\.\.\..*\n|'(?<![\w\])}.]')(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\"""")
_FUNCTION = re.compile(r"function\s+(?:\[?\s*(\w+)\s*\]?|\[[\w\s,]+\])\s*=\s*[\w.-]+(?:[ \t]*\([\w\s,]*\))?")
_ASSIGNMENT = re.compile(
    r"(?P<name>[A-Za-z][\w.]*)[ \t\v]*=[ \t\v]*"
    r"(?P<value>\[[^\[\]=]*\]|\{[^{}=]*\}|[^\s;,\[\]{}=]+)[ \t\v]*(?=[;,\n]|\Z)"
)
_GAP = re.compile(r"[\s;,]*")
_ENDING = re.compile(r"(?:(?:end|endfunction|return)\b[\s;,]*)*\Z")
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_FACTOR = rf"(?:{_DECIMAL}|sqrt\({_DECIMAL}\))"
_CONSTANT = re.compile(rf"[-+]?{_FACTOR}(?:[*/]{_FACTOR})*", re.ASCII)
_LITERAL = re.compile(rf"[\[{{].*|'\d+'|{_CONSTANT.pattern}|[-+]?(?:[Ii]nf|NaN|nan)|true|false", re.DOTALL)


@dataclass(frozen=True)
class Field:
    """One assignment. In `value`, each string is replaced by its quoted position in `strings`."""

    source: str
    name: str
    line: int
    value: str
    strings: list[str]
    column_names: list[str]

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.source}, line {line}: {self.name} {problem}.")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and entries."""
        number = self.line
        for line in self.value.strip("[]{}").replace(",", " ").split("\n"):
            yield from ((number, cells) for row in line.split(";") if (cells := row.split()))
            number += 1 + line.count(_CONTINUED)

    def texts(self) -> list[str]:
        """Return the first entry of each row, or all entries of a single row."""
        rows = [cells for _, cells in self.rows()]
        entries = rows[0] if len(rows) == 1 else [cells[0] for cells in rows]
        return [self.strings[int(e[1:-1])] if re.fullmatch(r"'\d+'", e) else e for e in entries]

    def matrix(self, *, ragged: bool = False) -> tuple[np.ndarray, list[int]]:
        """Return the numbers and each row's line. With `ragged`, short rows are filled with NaN."""
        lines, rows = [], []
        for line, cells in self.rows():
            rows.append(self._numbers(line, cells))
            lines.append(line)
            if not ragged and len(cells) != len(rows[0]):
                raise self.error(
                    line, f"has {len(cells)} values in this row, but {len(rows[0])} in its first"
                )
        width = max(map(len, rows), default=0)
        if len(rows) * width > 10 * len(self.value):
            raise self.error(self.line, "has rows of very different lengths")
        values = np.array([row + [math.nan] * (width - len(row)) for row in rows], dtype=float)
        return values.reshape(len(rows), width), lines

    def _numbers(self, line: int, cells: list[str]) -> list[float]:
        try:
            if "_" not in "".join(cells):  # Python alone reads 1_000
                return list(map(float, cells))
        except ValueError:
            pass
        return [self._constant(line, cell) for cell in cells]

    def _constant(self, line: int, cell: str) -> float:
        """Read a number, or a product such as 135/sqrt(3)."""
        if cell.lstrip("+-").lower() in ("inf", "nan") and len(cell) <= 4:
            return float(cell)
        if not _CONSTANT.fullmatch(cell):
            shown = "text" if cell.startswith("'") else repr(cell[:40])
            raise self.error(line, f"holds {shown}, which is not a number")
        value = -1.0 if cell[0] == "-" else 1.0
        for operator, root, digits in re.findall(rf"([*/]?)(sqrt\()?({_DECIMAL})", cell):
            factor = float(digits.lower().replace("d", "e")) ** (0.5 if root else 1)
            if operator == "/" and factor == 0:
                raise self.error(line, f"holds {cell!r}, a division by zero")
            value = value / factor if operator == "/" else value * factor
        return value


def parse_fields(text: str, source: str) -> dict[str, Field]:
    """Return a case's fields by name, without the leading "mpc."."""
    lines = text.replace(_CONTINUED, " ").split("\n")
    headings = [
        (number, line.strip().split("%")[2].replace(",", " ").split())
        for number, line in enumerate(lines, 1)
        if line.lstrip().lower().startswith("%column_names%")
    ][::-1]
    code, strings = _strip_comments(lines, source)
    position = _skip_gap(code, 0)
    prefix = "mpc."
    if function := _FUNCTION.match(code, position):
        # Version 1 returns the tables as separate variables.
        prefix = f"{function[1]}." if function[1] else ""
        position = _skip_gap(code, function.end())

    fields: dict[str, Field] = {}
    line, counted = 1, 0
    while not _ENDING.match(code, position):
        line += code.count("\n", counted, position) + code.count(_CONTINUED, counted, position)
        counted = position
        match = _ASSIGNMENT.match(code, position)
        name = match["name"].removeprefix(prefix) if match else ""
        if (
            not match
            or not match["name"].startswith(prefix)
            or name in fields
            or not _LITERAL.fullmatch(match["value"])
        ):
            raise _statement_error(source, line, lines[line - 1])
        column_names: list[str] = []
        while headings and headings[-1][0] < line:
            column_names = headings.pop()[1]
        fields[name] = Field(source, match["name"], line, match["value"], strings, column_names)
        position = _skip_gap(code, match.end())
    return fields


def _skip_gap(code: str, position: int) -> int:
    gap = _GAP.match(code, position)
    return gap.end() if gap else position


def _statement_error(source: str, line: int, text: str) -> InputError:
    shown = text.strip()[:60]
    if re.match(r"[\w.]+\s*=\s*[\[{][^\]}]*$", text.strip()):
        return InputError(
            f"{source}, line {line}: the table that starts with {shown!r} is not closed, is assigned twice "
            "or is changed by a MATLAB statement."
        )
    return InputError(
        f"{source}, line {line}: {shown!r} is not plain data. MATLAB statements are not run, and ignoring "
        "them could misread the case. In MATPOWER, write a data-only copy: savecase('copy.m', loadcase(...))."
    )


def _strip_comments(lines: list[str], source: str) -> tuple[str, list[str]]:
    """Drop comments and set strings aside, keeping every line in its place."""
    kept, opened = [], []
    for number, line in enumerate(lines, 1):
        mark = line.strip()
        if mark in ("%{", "#{"):
            opened.append(number)
        kept.append("" if opened else line)
        if mark in ("%}", "#}") and opened:
            opened.pop()
    if opened:
        raise InputError(f"{source}, line {opened[0]}: this block comment is never closed.")

    strings: list[str] = []

    def replace(match: re.Match[str]) -> str:
        token = match[0]
        if token[0] in "%#.":
            return _CONTINUED if token[0] == "." else ""
        strings.append(token[1:-1].replace(token[0] * 2, token[0]).strip())
        return f"'{len(strings) - 1}'"

    return _COMMENT_OR_STRING.sub(replace, "\n".join(kept)), strings
