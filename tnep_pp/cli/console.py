"""Results go to standard output; progress, warnings and errors go to standard error."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

INTERRUPTED = 130
MOST_ROWS = 60
#: In a log: the least seconds between lines, and the most while nothing changes.
_LOG_SECONDS, _QUIET_SECONDS = 5.0, 60.0
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def _text(value: object, console: Console, style: str = "") -> Text:
    """Names stay text: no markup, no control codes, and nothing that the stream cannot encode."""
    shown = _CONTROL.sub("?", str(value)).encode(console.encoding, "backslashreplace")
    return Text(shown.decode(console.encoding), style)


def say(message: str, style: str = "") -> None:
    console = _console()
    console.print(_text(message, console, style), soft_wrap=True)


def note(message: str, style: str = "") -> None:
    console = _console(stderr=True)
    console.print(_text(message, console, style), soft_wrap=True)


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table. A heading that starts with ">" is that of a column of figures."""
    console, rows = _console(), list(rows)
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        justify = "right" if heading.startswith(">") else "left"
        shown.add_column(_text(heading.removeprefix(">"), console), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows[:MOST_ROWS]:
        shown.add_row(*(_text(cell, console) for cell in row))
    say(f"\n{title}", "bold")
    console.print(shown)
    if len(rows) > MOST_ROWS:
        say(f"... and {len(rows) - MOST_ROWS:,} more")


def number(value: object, decimals: int | None = None) -> str:
    """Whole units where there are thousands, else two decimals; "-" for what is not known."""
    try:
        figure = float(value)  # type: ignore[arg-type]
    except TypeError:
        return "-"
    if not math.isfinite(figure):
        return "-"
    if decimals is None:
        decimals = 0 if abs(figure) >= 1000 or round(figure, 2).is_integer() else 2
    return f"{round(figure, decimals) + 0.0:,.{decimals}f}"


def percent(share: float) -> str:
    return f"{100 * share:.{4 if share < 0.01 else 2}f} %" if math.isfinite(share) else "-"


def counted(count: int, thing: str, plural: str = "") -> str:
    return f"{count:,} {thing if count == 1 else plural or thing + 's'}"


@contextmanager
def live_progress() -> Iterator[Callable[..., None]]:
    """A function for `optimize(progress=...)`: one line kept up to date on a terminal, else a short log."""
    console = _console(stderr=True)
    if console.is_terminal and not console.is_dumb_terminal:
        with console.status("Building the model") as status:
            yield lambda *state: status.update(_text(_state(*state), console))
        return
    last: tuple = (-math.inf, math.inf, -math.inf, "")

    def log(seconds: float, objective: float, bound: float, label: str = "") -> None:
        nonlocal last
        if seconds < last[0] or label != last[3]:
            last = (-math.inf, math.inf, -math.inf, label)
        waited, changed = seconds - max(last[0], 0), (objective, bound) != last[1:3]
        is_first_plan = math.isfinite(objective) and not math.isfinite(last[1])
        if is_first_plan or waited >= (_LOG_SECONDS if changed else _QUIET_SECONDS):
            last = (seconds, objective, bound, label)
            note(_state(*last))

    yield log


def _state(seconds: float, objective: float, bound: float, label: str = "") -> str:
    from tnep_pp.plan import relative_gap

    gap = percent(relative_gap(objective, bound)) if math.isfinite(objective) else "-"
    return f"{label}{seconds:5.0f} s  bound {number(bound)}  best plan {number(objective)}  gap {gap}"
