"""Keep absolute paths out of a report: it is passed on, and they name its author's account and folders."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

#: An absolute path, POSIX or Windows. It may follow an option or a key, as in -o/x and costs=/x.
_START = r"(?:/(?=[^\s/])|[A-Za-z]:[\\/]|\\\\)"
_WHOLE = re.compile(rf"(-o|\S*?=[\[\"']*|)({_START}.*)", re.DOTALL)
#: In a sentence it needs a folder, so that a unit such as /MW stays.
_IN_TEXT = re.compile(rf"(?<![^\s,\"'(\[]){_START}[^\s,\"']*[\\/][^\s,\"')\]]*")


def without_absolute_paths(value: Any, home: str = "") -> Any:
    """A path inside the folder `home` becomes relative to it. Any other is cut to its last part."""
    if isinstance(value, Mapping):
        return {
            key: _command(item, home) if key == "command" else without_absolute_paths(item, home)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [without_absolute_paths(item, home) for item in value]
    if not isinstance(value, str | os.PathLike):
        return value
    if whole := _WHOLE.fullmatch(str(value)):
        return whole[1] + _shortened(whole[2], home)
    return _IN_TEXT.sub(lambda found: _shortened(found[0], home), str(value))


def _command(line: Any, home: str) -> Any:
    with suppress(ValueError):
        if isinstance(line, str) and shlex.join(words := shlex.split(line)) == line:
            return shlex.join(without_absolute_paths(words, home))
    return without_absolute_paths(line, home)


def _shortened(text: str, home: str) -> str:
    path = PurePosixPath(text) if text.startswith("/") else PureWindowsPath(text)
    # From the root, a relative path would tell as much.
    is_inside = len(type(path)(home).parts) > 1 and path.is_relative_to(home)
    return path.relative_to(home).as_posix() if is_inside else path.name
