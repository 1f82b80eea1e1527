"""Reads the data and unit conversions of a MATPOWER .m file. Nothing is run: the rest is refused."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from converters.errors import InputError
from converters.matpower.conversions import DECIMAL, MAX_STATEMENT_LENGTH, Conversions, NotAConversionError
from converters.matpower.fields import Field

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
_STATEMENT = re.compile(rf"[^;\n]{{1,{MAX_STATEMENT_LENGTH + 1}}}")
_IF = re.compile(r"if\b([^;,\n]*)")
_KEYWORD = re.compile(r"\b(?:end\w*|else|elseif|if|for|parfor|while|switch|try|function|do|unwind_protect)\b")
_FACTOR = rf"(?:{DECIMAL}|sqrt\({DECIMAL}\))"
_CONSTANT = re.compile(rf"[-+]?{_FACTOR}(?:[*/]{_FACTOR})*", re.ASCII)
_LITERAL = re.compile(rf"[\[{{].*|'\d+'|{_CONSTANT.pattern}|[-+]?(?:[Ii]nf|NaN|nan)|true|false", re.DOTALL)


@dataclass(frozen=True)
class _WrittenField(Field):
    """One assignment. In `value`, each string is replaced by its quoted position in `strings`."""

    value: str
    strings: list[str]

    def is_empty(self) -> bool:
        return next(self.rows(), None) is None

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and entries."""
        number = self.line
        for line in self.value.strip("[]{}").replace(",", " ").split("\n"):
            yield from ((number, cells) for row in line.split(";") if (cells := row.split()))
            number += 1 + line.count(_CONTINUED)

    def text_rows(self) -> list[list[str]]:
        return [
            [self.strings[int(cell[1:-1])] if re.fullmatch(r"'\d+'", cell) else cell for cell in cells]
            for _, cells in self.rows()
        ]

    def matrix(self, *, ragged: bool = False) -> tuple[np.ndarray, list[int]]:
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
        for operator, root, digits in re.findall(rf"([*/]?)(sqrt\()?({DECIMAL})", cell):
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
    conversions = Conversions(fields, prefix)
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
            try:
                position = _skip_gap(code, _convert(conversions, code, position))
            except NotAConversionError as error:
                raise _statement_error(source, line, lines[line - 1], str(error)) from None
            except (ArithmeticError, ValueError) as error:
                reason = (
                    "its table is not a full matrix of numbers" if isinstance(error, InputError) else error
                )
                raise _statement_error(source, line, lines[line - 1], str(reason)) from None
            continue
        column_names: list[str] = []
        while headings and headings[-1][0] < line:
            column_names = headings.pop()[1]
        fields[name] = _WrittenField(source, match["name"], line, column_names, match["value"], strings)
        position = _skip_gap(code, match.end())
    return fields


def _convert(conversions: Conversions, code: str, position: int) -> int:
    """Apply the statement at `position`, or pass over a block that is switched off. Return its end."""
    if condition := _IF.match(code, position):
        closing = _KEYWORD.search(code, condition.end())
        if not (closing and closing[0] in ("end", "endif") and conversions.is_zero(condition[1])):
            raise NotAConversionError
        return closing.end()
    statement = _STATEMENT.match(code, position)
    if not statement:
        raise NotAConversionError
    conversions.apply(statement[0])
    return statement.end()


def _skip_gap(code: str, position: int) -> int:
    gap = _GAP.match(code, position)
    return gap.end() if gap else position


def _statement_error(source: str, line: int, text: str, reason: str) -> InputError:
    shown = text.strip()[:60]
    if re.match(r"[\w.]+\s*=\s*[\[{][^\]}]*$", text.strip()):
        return InputError(
            f"{source}, line {line}: the table that starts with {shown!r} is not closed, is assigned twice "
            "or is changed by a MATLAB statement."
        )
    return InputError(
        f"{source}, line {line}: {shown!r} is not plain data or a change of units"
        f"{f' ({reason})' if reason else ''}. MATLAB statements are not run, and ignoring them could misread "
        "the case. In MATPOWER, write a data-only copy: savecase('copy.m', loadcase(...))."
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
