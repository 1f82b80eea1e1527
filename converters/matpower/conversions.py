"""The few MATLAB statements with which a case changes its units. They are parsed, and never run.

    [A, B, ...] = idx_bus             also idx_brch and idx_gen; or define_constants
    name = scalar
    mpc.table(:, columns) = mpc.table(:, columns) * factor / factor ...

A scalar is made of numbers, names, mpc.baseMVA, mpc.table(row, column), + - * / ^, brackets and the
functions in `_FUNCTIONS`.
"""

from __future__ import annotations

import math
import re

import numpy as np

from converters.matpower.fields import ArrayField, Field

MAX_STATEMENTS = 200
MAX_STATEMENT_LENGTH = 1_000
_MAX_DEPTH = 20

DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(rf"{DECIMAL}|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|\S", re.ASCII)
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan")}


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's index functions return, in order. That is not always the order of the columns.
_INDICES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
}


class NotAConversionError(Exception):
    """A statement is outside the grammar. The message, if any, says why."""


class Conversions:
    """Applies statements, in the file's order, to `fields`: those assigned so far, without `prefix`."""

    def __init__(self, fields: dict[str, Field], prefix: str) -> None:
        self._fields, self._prefix = fields, prefix
        self._scalars: dict[str, float] = {}
        self._tokens: list[str] = []
        self._count = 0

    def apply(self, statement: str) -> None:
        self._start(statement)
        if self._accept("define_constants"):
            for indices in _INDICES.values():
                self._scalars |= indices
        elif self._accept("["):
            self._name_columns()
        elif self._tokens[-2:-1] == ["("]:
            self._scale_columns()
        else:
            name = self._new_name()
            self._expect("=")
            self._scalars[name] = self._sum(0)
        self._expect("")

    def is_zero(self, condition: str) -> bool:
        self._start(condition)
        value = self._sum(0)
        self._expect("")
        return value == 0

    def _start(self, text: str) -> None:
        self._count += 1
        if self._count > MAX_STATEMENTS or len(text) > MAX_STATEMENT_LENGTH:
            raise NotAConversionError(
                f"the limit is {MAX_STATEMENTS} statements of {MAX_STATEMENT_LENGTH:,} characters"
            )
        self._tokens = _TOKEN.findall(text)[::-1]

    def _next(self) -> str:
        return self._tokens.pop() if self._tokens else ""

    def _accept(self, *tokens: str) -> str:
        return self._next() if self._tokens and self._tokens[-1] in tokens else ""

    def _expect(self, *tokens: str) -> None:
        if any(self._next() != token for token in tokens):
            raise NotAConversionError

    def _new_name(self) -> str:
        name = self._next()
        is_taken = name == self._prefix[:-1] or name in _FUNCTIONS or self._is_field(name)
        if not name.isidentifier() or is_taken:
            raise NotAConversionError
        return name

    def _name_columns(self) -> None:
        names = []
        while not self._accept("]"):
            names.append(self._accept("~") or self._new_name())
            self._accept(",")
        self._expect("=")
        numbers = _INDICES.get(self._next(), {}).values()
        if not 0 < len(names) <= len(numbers):
            raise NotAConversionError
        self._scalars |= zip(names, numbers, strict=False)

    def _scale_columns(self) -> None:
        target, columns = self._columns()
        self._expect("=")
        origin, origin_columns = self._columns()
        if origin is not target or len(columns) != len(origin_columns):
            raise NotAConversionError
        values = target.values.copy()
        values[:, columns] = target.values[:, origin_columns] * self._factors(1.0, 0)
        self._store(target, values, target.lines)

    def _columns(self) -> tuple[ArrayField, list[int]]:
        table = self._table(self._next())
        self._expect("(", ":", ",")
        width = table.values.shape[1]
        if self._accept("["):
            columns = []
            while not self._accept("]"):
                columns.append(self._position(self._plain(self._next()), width))
                self._accept(",")
        else:
            columns = [self._position(self._sum(0), width)]
        self._expect(")")
        return table, columns

    def _is_field(self, name: str) -> bool:
        return name.startswith(self._prefix) and name.removeprefix(self._prefix) in self._fields

    def _table(self, name: str) -> ArrayField:
        if not self._is_field(name):
            raise NotAConversionError
        field = self._fields[name.removeprefix(self._prefix)]
        return field if isinstance(field, ArrayField) else self._store(field, *field.matrix())

    def _store(self, field: Field, values: np.ndarray, lines: list[int]) -> ArrayField:
        stored = ArrayField(field.source, field.name, field.line, field.column_names, values, lines)
        self._fields[field.name.removeprefix(self._prefix)] = stored
        return stored

    @staticmethod
    def _position(number: float, count: int) -> int:
        if number % 1 or not 1 <= number <= count:
            raise NotAConversionError(f"the table has no row or column {number:g}")
        return int(number) - 1

    def _sum(self, depth: int) -> float:
        if depth > _MAX_DEPTH:
            raise NotAConversionError("its brackets are nested too deeply")
        value = self._factors(self._signed(depth), depth)
        while operator := self._accept("+", "-"):
            value += self._factors(self._signed(depth), depth) * (-1 if operator == "-" else 1)
        return _finite(value)

    def _factors(self, value: float, depth: int) -> float:
        while operator := self._accept("*", "/", ".*", "./"):
            factor = self._signed(depth)
            value = value * factor if "*" in operator else value / factor
        return _finite(value)

    def _sign(self) -> int:
        return -1 if self._accept("+", "-") == "-" else 1

    def _signed(self, depth: int) -> float:
        sign, value = self._sign(), self._atom(depth)
        while self._accept("^", ".^"):
            value = math.pow(value, self._sign() * self._atom(depth))
        return sign * value

    def _atom(self, depth: int) -> float:
        token = self._next()
        if token == "(" or (token in _FUNCTIONS and self._accept("(")):
            value = _FUNCTIONS.get(token, float)(self._sum(depth + 1))
        elif self._is_field(token) and self._accept("("):
            values = self._table(token).values
            row = self._position(self._sum(depth + 1), values.shape[0])
            self._expect(",")
            value = float(values[row, self._position(self._sum(depth + 1), values.shape[1])])
        else:
            return self._plain(token)
        self._expect(")")
        return value

    def _plain(self, token: str) -> float:
        if re.fullmatch(DECIMAL, token, re.ASCII):
            return float(token.lower().replace("d", "e"))
        if self._is_field(token) and (values := self._table(token).values).size == 1:
            return float(values.item())
        if token in self._scalars:
            return self._scalars[token]
        if token == "pi":
            return math.pi
        raise NotAConversionError(f"{token!r} is not known" if token.isidentifier() else "")


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise NotAConversionError("it does not give a finite number")
    return value
