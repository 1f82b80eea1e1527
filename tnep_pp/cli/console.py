"""Results go to standard output; progress, warnings and errors go to standard error."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

MOST_ROWS = 60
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


def moment(row: Mapping[Any, Any]) -> str:
    """A row's snapshot, with its period and scenario if it has them."""
    parts = [row[key] for key in ("period", "snapshot", "scenario") if key in row]
    return ", ".join(str(item) for part in parts for item in (part if isinstance(part, tuple) else [part]))


def counted(count: int, thing: str, plural: str = "") -> str:
    return f"{count:,} {thing if count == 1 else plural or thing + 's'}"


@contextmanager
def status_line(first: str) -> Iterator[Callable[[str], None] | None]:
    """On a terminal, a function that rewrites one line. Else None."""
    console = _console(stderr=True)
    if not console.is_terminal or console.is_dumb_terminal:
        yield None
        return
    with console.status(first) as status:
        yield lambda line: status.update(_text(line, console))
