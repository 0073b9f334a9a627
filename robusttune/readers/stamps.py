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


def _stamp(cell: str, day_first: bool) -> tuple[float, float]:
    """Its day and its time in seconds, apart, as their sum would round away the milliseconds."""
    found = _STAMP.fullmatch(cell)
    if not found:
        raise ValueError(cell)
    a, b, c = map(int, re.split(r"[-/.]", found["date"]))
    year, month, day = (
        (a, b, c) if a > 31 else (c % 2000 + 2000, *((b, a) if day_first else (a, b)))
    )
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


def elapsed_seconds(cells: Sequence[object], lines: Sequence[int], hint: str) -> Array:
    """`hint` is the heading, or the unit given, which may say what a time like 01:30 means."""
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
                "time_column_unit = "
                '"hh:mm" or "mm:ss" in [task].'
            )
        seconds = np.array([_clock_seconds(text, minutes_first) for text in texts])
        return (
            seconds - seconds[0] + DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY / 2)
        )
    readings = []
    for day_first in (True,) if "." in texts[0][:6] else (True, False):
        try:
            parts = np.array([_stamp(text, day_first) for text in texts])
        except (ValueError, OverflowError):
            continue
        readings.append((parts - parts[0]).sum(axis=1))
    if not readings or not np.array_equal(readings[0], readings[-1]):
        raise InputError(
            f"the dates, from {texts[0]} on, are not valid or could start with the day or the "
            "month. Write them year first, as 2024-02-01 10:00:00."
        )
    return readings[0]
