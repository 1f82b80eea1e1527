"""Strict parsing of a table's column of dates and times."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta

import pandas as pd

from converters.files.cells import parse_integers, refuse_cells

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_STAMP = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})[-/., ] ?(?P<c>\d{1,4})"
    r"(?:(?:t|,? +)(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)
_ADVICE = "Write it as 2024-01-31 13:00"


def parse_timestamps(table: pd.DataFrame, column: str) -> pd.DatetimeIndex:
    """Return a column as timestamps, in the table's order. Repeats and gaps are left to the caller.

    Understood: 2024-01-31, 2024/01/31, 31.01.2024, 31 Jan 2024 and Jan 31, 2024, with or without a time
    (24:00 and AM/PM too). 01/02/2024 is understood only if some row shows which part is the day. If the
    cells carry UTC offsets, all must, and the result is in UTC with its `tz` set; otherwise it has no
    time zone. Two-digit years and bare numbers, such as spreadsheet serials, are errors.
    """
    matches = [_STAMP.fullmatch(" ".join(cell.lower().split())) for cell in table[column]]
    refuse_cells(table, column, [match is None for match in matches], f"is not a date and time. {_ADVICE}")
    parts = [match for match in matches if match]
    zoned = [bool(part["zone"]) for part in parts]
    refuse_cells(
        table,
        column,
        [z != zoned[0] for z in zoned],
        "differs from the first row in having a UTC offset or not",
    )

    day_first, month_first = ([_moment(part, order) for part in parts] for order in (True, False))
    if None not in day_first and None not in month_first:
        differs = [one != other for one, other in zip(day_first, month_first, strict=True)]
        refuse_cells(table, column, differs, f"is ambiguous: the day or the month may come first. {_ADVICE}")
    moments = min(day_first, month_first, key=lambda reading: reading.count(None))
    refuse_cells(table, column, [m is None for m in moments], f"is not a valid date and time. {_ADVICE}")
    return pd.DatetimeIndex(moments, name=column).as_unit("ns")


def parse_dates(table: pd.DataFrame, year: str, month: str, day: str) -> pd.DatetimeIndex:
    """Return the dates that three columns of whole numbers give."""
    years, months, days = (parse_integers(table, column) for column in (year, month, day))
    refuse_cells(table, year, ~years.between(1700, 2200), "is not a year of four digits")
    refuse_cells(table, month, ~months.between(1, 12), "is not a month from 1 to 12")
    parts = pd.DataFrame({"year": years, "month": months, "day": days.clip(0, 32)})
    dates = pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
    refuse_cells(table, day, dates.isna(), "is not a day of that month")
    return dates.as_unit("ns")


def parse_day_steps(
    table: pd.DataFrame, column: str, dates: pd.DatetimeIndex, *, is_hour: bool
) -> pd.TimedeltaIndex:
    """Return the time of day at which each numbered step starts: 1 to 24, 0 to 23, 1 to 288 and so on.

    Hours must show, by a 0 or a 24, where they start. Other steps start at 1 unless there is a 0, and the
    highest ends the day. Up to 24 of them on a single date are hours.
    """
    steps = parse_integers(table, column)
    refuse_cells(table, column, steps < 0, "is negative")
    steps -= min(steps.min(), 1)
    count = 24 if is_hour or (steps.max() < 24 and dates.nunique() == 1) else steps.max() + 1
    refuse_cells(table, column, steps >= count, "is beyond the day's 24 hours. If clocks change, give times")
    is_last = steps == steps.max()
    refuse_cells(table, column, is_last & (1440 % count > 0), f"makes {count} steps, which fit no day evenly")
    if is_hour and parse_integers(table, column).between(1, 23).all():
        refuse_cells(table, column, is_last, "is the last, so hours may be counted from 0 or 1. Give times")
    return pd.to_timedelta(steps.to_numpy() * (1440 // count), unit="min")


def _moment(part: re.Match[str], day_first: bool) -> datetime | None:
    a, b, c = part["a"], part["b"], part["c"]
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif b.isalpha() or (a.isdigit() and (day_first or part["mark"] == ".")):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    try:
        moment = datetime(int(year), _MONTH_NUMBERS.get(month) or int(month), int(day)) + _time_of_day(part)
        if part["zone"]:
            offset = "Z" if part["zone"].isalpha() else part["zone"]
            moment = datetime.fromisoformat(moment.isoformat() + offset).astimezone(UTC)
    except (ValueError, OverflowError):
        return None
    return moment if pd.Timestamp.min.year < moment.year < pd.Timestamp.max.year else None


def _time_of_day(part: re.Match[str]) -> timedelta:
    hour, minute = int(part["hour"] or 0), int(part["minute"] or 0)
    second = float((part["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError("no such time of day")
    if part["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("no such hour on a 12-hour clock")
        hour = hour % 12 + (12 if part["half"] == "pm" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second)
