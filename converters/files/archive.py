"""Reads the files of a folder or a zip alike. Nothing is ever extracted, so no member can land anywhere."""

from __future__ import annotations

import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from converters.errors import InputError
from converters.files.text import check_size, read_bytes

MAX_FILES = 200_000
MAX_ZIP_BYTES = 4_000 * 10**6
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeDecodeError)


@dataclass(frozen=True)
class FileSet:
    """Files by relative name, with "/" between folders. `read` takes a name and a limit in bytes."""

    path: Path
    names: list[str]
    read: Callable[[str, int], bytes]


@contextmanager
def open_files(path: Path, *, depth: int) -> Iterator[FileSet]:
    """Open a zip, or a folder down to `depth` levels of subfolders."""
    if path.is_dir():
        yield FileSet(path, _walk(path, depth), lambda name, most: read_bytes(path / name, max_bytes=most))
        return
    if not path.is_file():
        raise InputError(f"{path}: no such file or folder.")
    check_size(path, path.stat().st_size, MAX_ZIP_BYTES)
    with _open_zip(path, path) as archive:
        members = {info.filename.replace("\\", "/"): info for info in archive.infolist() if not info.is_dir()}
        yield FileSet(path, list(members), partial(_read_member, archive, members))


def check_unpacked_size(data: bytes, source: object, max_bytes: int) -> None:
    """Refuse a zip-based file, such as a workbook, that would unpack to more than `max_bytes`."""
    with _open_zip(io.BytesIO(data), source) as archive:
        check_size(f"{source}, unpacked", sum(info.file_size for info in archive.infolist()), max_bytes)


def _open_zip(file: Path | io.BytesIO, source: object) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(file)
    except ZIP_ERRORS as error:
        raise InputError(f"{source}: damaged, incomplete or not a zip-based file ({error}).") from error
    if len(archive.infolist()) > MAX_FILES:
        archive.close()
        raise InputError(f"{source}: holds more than the limit of {MAX_FILES:,} files.")
    return archive


def _read_member(
    archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo], name: str, max_bytes: int
) -> bytes:
    source, info = f"{archive.filename}/{name}", members[name]
    check_size(source, info.file_size, max_bytes)
    # Only these two can be unpacked piece by piece, which holds a member to its declared size.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{source}: this compression method is not supported. Unpack the zip first.")
    try:
        with archive.open(info) as member:
            return member.read(info.file_size + 1)
    except ZIP_ERRORS as error:
        raise InputError(f"{source}: cannot be unpacked ({error}).") from error


def _walk(root: Path, depth: int) -> list[str]:
    names: list[str] = []
    seen = 0
    for folder, subfolders, files in os.walk(root, followlinks=True):
        parts = Path(folder).relative_to(root).parts
        subfolders[:] = [name for name in subfolders if name[0] != "." and len(parts) < depth]
        prefix = "".join(f"{part}/" for part in parts)
        names += [prefix + name for name in files]
        seen += len(files) + 1
        if seen > MAX_FILES:
            raise InputError(f"{root}: holds more than {MAX_FILES:,} files. Name the data's own folder.")
    return names
