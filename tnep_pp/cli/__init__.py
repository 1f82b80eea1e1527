"""The command `tnep-pp`. Imports wait until they are needed: help is quick, and Ctrl-C is handled early."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from typing import Any

from tnep_pp.cli import interrupts

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code: 0, 1 (no result), 2 (bad input) or 130 (Ctrl-C)."""
    given = list(sys.argv[1:] if arguments is None else arguments)
    return interrupts.watch(lambda: _run(given), is_program=arguments is None)


def _run(arguments: list[str]) -> int:
    from tnep_pp.cli import commands, console, messages
    from tnep_pp.errors import InputError

    try:
        with messages.plain_messages():
            commands.app(arguments, prog_name="tnep-pp", obj=arguments)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except Exception as error:
        if os.environ.get("TNEP_PP_DEBUG") or interrupts.pressed():
            raise
        console.note(f"Error: {messages.described(error, arguments)}", "red")
        return 2 if isinstance(error, InputError) else 1
    return 0


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from tnep_pp.cli.commands import app

    return app
