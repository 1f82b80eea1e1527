"""The fields of a case in a MATLAB .mat file, which is checked before SciPy reads it."""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from itertools import islice

import numpy as np

from converters.errors import InputError, name_some
from converters.files.text import MAX_FILE_BYTES
from converters.matpower.fields import ArrayField, Field

MAX_ELEMENTS = 5_000_000
_MAX_DEPTH = 30
_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
# Types of data elements and classes of arrays, from MathWorks' "MAT-File Format".
_INT32, _UINT32, _MATRIX, _COMPRESSED = 5, 6, 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _UINT64, _OPAQUE = 4, 5, 15, 17
_IS_COMPLEX = 0x800
_TABLES = {"bus", "gen", "branch"}


def mat_fields(data: bytes, source: str) -> dict[str, Field]:
    """Return the fields of the file's one case: a struct of any name, or separate variables."""
    from scipy.io import loadmat

    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise InputError(
            f"{source}: not a .mat file of version 5 to 7. Version 7.3 and Octave's text files are not read: "
            "write the case with save('case.mat', 'mpc', '-v7')."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about objects, which are not read
            variables = loadmat(io.BytesIO(_Unpacker(source, order).checked(data)))
    except InputError:
        raise
    except Exception as error:  # SciPy passes on whatever its parts raise
        raise InputError(f"{source}: a damaged or incomplete .mat file ({error}).") from error
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = [name for name, value in variables.items() if _TABLES.issubset(_members(value))]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(
            f"{source}: holds several cases, {name_some(cases)}. Save one alone, or name it mpc."
        )
    if not cases:
        return {name: _field(source, name, value) for name, value in variables.items()}
    case = "mpc" if "mpc" in cases else cases[0]
    if variables[case].size != 1:
        raise InputError(f"{source}: {case} is an array of {variables[case].size} cases. Save one alone.")
    others = {f"variable {name}": _field(source, name, variables[name]) for name in variables if name != case}
    members = variables[case].flat[0]
    return {name: _field(source, f"{case}.{name}", members[name]) for name in members.dtype.names} | others


def _members(value: object) -> tuple[str, ...]:
    return (value.dtype.names or ()) if isinstance(value, np.ndarray) else ()


def _field(source: str, name: str, value: object) -> Field:
    # A sparse matrix is never expanded: its stated size costs the file nothing.
    values = np.atleast_1d(value if isinstance(value, np.ndarray) else np.array(None))
    return ArrayField(source, name, 0, [], values, [0] * len(values) if values.size else [])


class _Unpacker:
    """SciPy trusts the sizes and types that a file states: it allocates them, or crashes on them."""

    def __init__(self, source: str, order: str) -> None:
        self._source, self._order = source, order
        self._count = 0

    def checked(self, data: bytes) -> bytes:
        """Return the file without compression."""
        parts, size = [data[:_HEADER_BYTES]], 0
        for kind, body in self._elements(memoryview(data)[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(body, MAX_FILE_BYTES - size + 9)
                self._check_size(size + len(unpacked))
                ((kind, body),) = self._elements(memoryview(unpacked))
            size += len(body)
            self._check_size(size)
            if kind != _MATRIX:
                raise ValueError("a variable is not an array")
            self._check_array(body, 0)
            parts += [struct.pack(f"{self._order}II", kind, len(body)), bytes(body)]
        return b"".join(parts)

    def _check_size(self, size: int) -> None:
        if size > MAX_FILE_BYTES:
            raise InputError(
                f"{self._source}: unpacks to more than the limit of {MAX_FILE_BYTES / 1e6:g} MB."
            )

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        position = 0
        while position < len(data):
            self._count += 1
            if self._count > MAX_ELEMENTS:
                raise InputError(f"{self._source}: over the limit of {MAX_ELEMENTS:,} data elements.")
            kind, size = struct.unpack_from(f"{self._order}II", data, position)
            if kind >> 16:  # up to four bytes share the tag's eight
                kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            else:
                start = position + 8
                end = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(end, len(data)):
                raise ValueError("an element is cut short")
            yield kind, data[start : start + size]
            position = end

    def _check_array(self, body: memoryview, depth: int) -> None:
        if not body:
            return
        if depth > _MAX_DEPTH:
            raise ValueError("arrays are nested too deeply")
        elements = self._elements(body)
        (_, flag_bytes), (shape_type, shape), _name = islice(elements, 3)
        flags, _ = struct.unpack(f"{self._order}II", flag_bytes)
        array_class = flags & 0xFF
        if array_class not in (_SPARSE, _OPAQUE):
            lengths = struct.unpack(f"{self._order}{len(shape) // 4}I", shape)
            if shape_type not in (_INT32, _UINT32) or len(lengths) > 32 or math.prod(lengths) > len(body):
                raise ValueError("an array states more entries than it holds")
        holds_data = _CHAR <= array_class <= _UINT64
        plain = 0
        for kind, part in elements:
            if kind == _MATRIX and not holds_data:
                self._check_array(part, depth + 1)
            elif kind in _PLAIN_TYPES:
                plain += 1
            else:
                raise ValueError(f"an element has the unknown type {kind}")
        if holds_data and plain != (3 if array_class == _SPARSE else 1) + bool(flags & _IS_COMPLEX):
            raise ValueError("an array lacks its data")
