"""Numbers and names as people read them."""

from __future__ import annotations

import math
import re

from tnep_pp import devices

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
#: What a device's set-point means, by what it acts on: its name, its unit, and the factor to that unit.
SETPOINTS = {"reactance": ("Change of reactance", "%", 100.0), "angle": ("Injected angle", "°", 1.0)}


def kind_titles() -> dict[str, str]:
    return {"build": "new circuit", "upgrade": "upgrade", **{d.kind: d.title for d in devices.DEVICES}}


def printable(text: object, longest: int | None = None) -> str:
    clean = _UNPRINTABLE.sub(" ", str(text))
    return clean if longest is None or len(clean) <= longest else clean[: longest - 1] + "…"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str) -> str:
    ending = "" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{ending}"


def hours(count: float) -> str:
    text = number(count)
    return f"{text} hour{'' if text == '1' else 's'}"


def listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def some(names: list[str], most: int) -> str:
    """Such as "a, b and 5 more"."""
    return listed(names if len(names) <= most + 1 else [*names[:most], f"{len(names) - most:,} more"])


def moment(snapshot: object) -> str:
    """A snapshot, with its period or scenario, without the seconds that are nearly always 0."""
    parts = snapshot if isinstance(snapshot, tuple) else (snapshot,)
    return ", ".join(re.sub(r"(\d\d:\d\d):00$", r"\1", str(part)) for part in parts)


def number(value: float, decimals: int | None = None, *, signed: bool = False) -> str:
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else "unlimited"
    if decimals is None:
        size = round(abs(value), 2)
        decimals = 0 if size >= 100 or size % 1 == 0 else 1 if size >= 1 else 2
    value = round(float(value), decimals)
    sign = "\N{MINUS SIGN}" if value < 0 else "+" if signed and value > 0 else ""
    return f"{sign}{abs(value):,.{decimals}f}"


def money(value: float, currency: str, scale: float | None = None) -> str:
    """In millions if it is that large, or is not small beside `scale`, the largest in its table."""
    if not math.isfinite(value):
        return "n/a"
    size = round(abs(value), 2)
    if size >= 1e6 or (size >= 2e5 and (scale or 0) >= 1e6):
        digits = number(value / 1e6, 2) + "M"
    else:
        digits = number(value, 0 if size >= 100 or size % 1 == 0 else 2)
    symbol = f"{currency}\N{NO-BREAK SPACE}" if currency[-1:].isalpha() else currency
    return re.sub(r"\d", lambda first: symbol + first[0], digits, count=1)


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "n/a"
    size = abs(100 * share)
    if 0 < size < 0.001:
        return "under 0.001%" if size > 1e-7 else "0%"
    return (number(100 * share, 1) if size >= 1 else f"{100 * share:.2g}") + "%"
