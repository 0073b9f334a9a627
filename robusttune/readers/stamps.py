"""Dates and clock times, as seconds from the first row."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array

_CLOCK = re.compile(
    r"(?:(\d{1,5}) days?,? )?(\d{1,6}):(\d\d)(?::(\d\d))?([.,]\d+)?(?: ?([AP])M)?", re.IGNORECASE
)
_DATE = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)")
_STAMP = re.compile(
    r"(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})(?:[ T](?P<time>\d\d?:\d\d[^;|\t]{0,30}))?"
)
DAY = 86400.0


def is_clock(cell: object) -> bool:
    return isinstance(cell, str) and ":" in cell and bool(_CLOCK.fullmatch(cell))


def is_date(cell: object) -> bool:
    found = _DATE.fullmatch(cell) if isinstance(cell, str) else None
    return bool(found and 4 in (len(found[1]), len(found[4])))


def is_stamp(cell: object) -> bool:
    found = _STAMP.fullmatch(cell) if isinstance(cell, str) and ":" in cell else None
    return bool(found) or is_clock(cell) or is_date(cell)


def _clock_seconds(cell: str, minutes_first: bool) -> float:
    found = _CLOCK.fullmatch(cell)
    if not found:
        raise ValueError(cell)
    days, first, second, third, fraction, half = found.groups()
    hours, minutes, seconds = (
        (0, first, second) if minutes_first and not third else (first, second, third or 0)
    )
    hours = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
    whole = DAY * int(days or 0) + 3600 * hours + 60 * int(minutes) + int(seconds)
    return whole + float((fraction or ".0").replace(",", "."))


def _stamp(cell: str, order: str) -> tuple[float, float]:
    """Its day and its time in seconds, apart, as their sum would round away the milliseconds."""
    found = _STAMP.fullmatch(cell)
    if not found:
        raise ValueError(cell)
    fields = list(map(int, re.split(r"[-/.]", found["date"])))
    year, month, day = (fields[("ymd" if fields[0] > 31 else order).index(key)] for key in "ymd")
    year += 2000 * (year < 100)
    time, zone = re.fullmatch(
        r"(.*?) ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?", found["time"] or "0:00"
    ).groups()  # type: ignore[union-attr]
    offset = (
        datetime.fromisoformat(f"2000-01-01T00:00{zone}").utcoffset()
        if zone and zone != "UTC"
        else None
    )
    midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
    return midnight - (offset.total_seconds() if offset else 0.0), _clock_seconds(time, False)


def _since_first(texts: list[str], order: str) -> Array | None:
    """Seconds from the first, with day, month and year in this order. None if a date is invalid."""
    try:
        parts = np.array([_stamp(text, order) for text in texts])
    except (ValueError, OverflowError):
        return None
    return (parts - parts[0]).sum(axis=1)


def elapsed_seconds(
    cells: Sequence[object], lines: Sequence[int], hint: str, *, as_format_2: bool = False
) -> Array:
    """Seconds from the first. `hint` is the heading or the unit, which may say what 01:30 means."""
    for line, cell in zip(lines, cells, strict=True):
        if not is_stamp(cell) or is_clock(cell) != is_clock(cells[0]):
            raise InputError(
                f"line {line} holds {cell!r:.40} for its time. Write it as the others."
            )
    texts = list(map(str, cells))
    if is_clock(texts[0]):
        short = [text for text in texts if text.count(":") == 1 and text[-1] not in "Mm"]
        minutes_first = bool(re.search(r"mm?:ss", hint.lower())) or any(
            re.search("[.,]", t) for t in short
        )
        if short and not minutes_first and not re.search(r"hh?:mm", hint.lower()):
            raise InputError(
                f"the time {short[-1]} could be hours or minutes. Say which with "
                'time_column_unit = "hh:mm" or "mm:ss" in [task].'
            )
        seconds = np.array([_clock_seconds(text, minutes_first) for text in texts])
        return (
            seconds - seconds[0] + DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY / 2)
        )
    orders = ["dmy"] if "." in texts[0][:6] else ["dmy", "mdy"]
    readings = [found for order in orders if (found := _since_first(texts, order)) is not None]
    # A short year first is rare, so it counts only if it spans far less time: 25-03-01 to 25-03-02.
    if readings and not as_format_2 and not texts[0][:4].isdigit():
        year_first = _since_first(texts, "ymd")
        if year_first is not None and 2 * np.ptp(year_first) < np.ptp(readings[0]):
            readings.append(year_first)
    if not readings or not all(np.array_equal(readings[0], other) for other in readings):
        raise InputError(
            f"the dates, from {texts[0]} on, are not valid or could start with the day, the month "
            "or the year. Write them with the whole year first, as 2024-02-01 10:00:00."
        )
    return readings[0]
