"""Reads users' files as bytes or text, within a size limit."""

from __future__ import annotations

import codecs
import re
from os import PathLike
from pathlib import Path

from converters.caveats import caveat
from converters.errors import InputError

MAX_FILE_BYTES = 256 * 10**6

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western words hold accents one or two at a time. Longer runs are another script, and a valid
# UTF-8 pair means a damaged UTF-8 file.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def check_size(source: object, size: int, max_bytes: int) -> None:
    """Refuse an input that is larger than its limit."""
    if size > max_bytes:
        raise InputError(f"{source}: {size / 1e6:,.1f} MB is over the limit of {max_bytes / 1e6:,g} MB.")


def read_bytes(path: str | PathLike[str], *, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's content. Raise `InputError` if it is missing, unreadable or too large."""
    file = Path(path)
    try:
        if not file.is_file():
            raise InputError(f"{file}: {'not a file' if file.exists() else 'no such file'}.")
        check_size(file, file.stat().st_size, max_bytes)
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}.") from error


def read_text(
    path: str | PathLike[str], *, encoding: str | None = None, max_bytes: int = MAX_FILE_BYTES
) -> str:
    """Return a file's text, with "\\n" for every line end and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Other text that looks Western is read as Windows-1252, with
    a `ConversionWarning`. Anything else is an `InputError`, unless `encoding` names its code page.
    """
    return decode(read_bytes(path, max_bytes=max_bytes), path, encoding=encoding)


def unicode_encoding(data: bytes) -> str | None:
    """Name the Unicode encoding of `data`, or return None if it is in some code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 4 and data[1] == data[3] == 0 and data[0]:
        return "utf-16-le"
    if len(data) >= 4 and data[0] == data[2] == 0 and data[1]:
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def decode(data: bytes, source: object, *, encoding: str | None = None) -> str:
    """Do what `read_text` does, on bytes. `source` names them in messages."""
    encoding = encoding or unicode_encoding(data) or _western_encoding(data, source)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"{source}: unknown encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{source}, line {line}: not valid {error.encoding} text. Save the file as UTF-8."
        ) from None
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{source}, line {line}: holds a NUL character, so this is not a text file.")
    return text


def _western_encoding(data: bytes, source: object) -> str:
    if b"\0" in data:
        raise InputError(f"{source}: holds binary data, not text.")
    foreign = _NOT_WESTERN.search(data)
    first = foreign or re.search(rb"[\x80-\xff]", data)
    line = data.count(b"\n", 0, first.start() if first else 0) + 1
    if foreign:
        raise InputError(f"{source}, line {line}: the text encoding cannot be told. Save the file as UTF-8.")
    caveat(
        f"{source} is not UTF-8 and was read as Windows-1252. If the accents from line {line} on look "
        "wrong, save it as UTF-8."
    )
    return "cp1252"
