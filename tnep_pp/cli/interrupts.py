"""Ctrl-C ends a command with one exit code, whatever a library makes of it, and costs no finished result."""

from __future__ import annotations

import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Callable

EXIT_CODE = 130
#: A command that still runs this long after Ctrl-C has swallowed it, and is interrupted again.
_REPEAT_SECONDS = 3.0
_POLL_SECONDS = 0.25


class _CtrlC(KeyboardInterrupt):
    """If a plain KeyboardInterrupt passes through `exec`, as in a dataclass, Python kills itself at exit."""


class _Watch:
    def __init__(self) -> None:
        self.pressed_at: float | None = None
        #: There is a result to lose, so the first Ctrl-C is only noted.
        self.holding = False
        self.ended = False

    def handle(self, *_: object) -> None:
        is_first, self.pressed_at = self.pressed_at is None, time.monotonic()
        if not self.ended and not (self.holding and is_first):
            raise _CtrlC

    def repeat(self) -> None:
        while not (self.ended or self.holding):
            if self.pressed_at is not None and time.monotonic() > self.pressed_at + _REPEAT_SECONDS:
                _interrupt_main_thread()
            time.sleep(_POLL_SECONDS)


_watch = _Watch()


def pressed() -> bool:
    return _watch.pressed_at is not None


def hold() -> None:
    """From here on the first Ctrl-C raises nothing: the caller asks `pressed`, or is about to finish."""
    _watch.holding = True


def watch(command: Callable[[], int], *, is_program: bool) -> int:
    """The command's exit code, or 130 after Ctrl-C. `is_program` says that the process ends with it."""
    global _watch
    _watch = state = _Watch()
    is_ours = threading.current_thread() is threading.main_thread()
    is_ours &= signal.getsignal(signal.SIGINT) is signal.default_int_handler
    unraisable = sys.unraisablehook
    try:
        try:
            if is_ours:
                sys.unraisablehook = lambda event: None if pressed() else unraisable(event)
                signal.signal(signal.SIGINT, state.handle)
                threading.Thread(target=state.repeat, name="tnep-pp Ctrl-C", daemon=True).start()
            code = command()
        finally:
            state.ended = True
    except BaseException as error:
        # An interrupted import can surface as an ImportError, and an interrupted worker as a dead one.
        if not (pressed() or isinstance(error, KeyboardInterrupt)):
            raise
        code = EXIT_CODE
    finally:
        if is_ours and is_program:
            atexit.register(signal.signal, signal.SIGINT, signal.SIG_IGN)
        elif is_ours:
            sys.unraisablehook = unraisable
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if not pressed():
        return code
    if is_program:
        _limit_exit()
    else:
        _watch = _Watch()
    return EXIT_CODE


def _interrupt_main_thread() -> None:
    if hasattr(signal, "pthread_kill"):  # This also ends a wait in a system call.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)


def _limit_exit() -> None:
    """Python waits for its threads at exit, and a solver's may be deep in a step that cannot be stopped."""
    timer = threading.Timer(_REPEAT_SECONDS, os._exit, [EXIT_CODE])
    timer.daemon = True
    timer.start()
