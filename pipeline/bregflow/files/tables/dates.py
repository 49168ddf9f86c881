"""Dates and clock times in their usual spellings, read and written again the same way.

A spelling is a pattern with a named group for each field. A new time is written by changing the fields of
a neighbouring cell, which keeps whatever lies between them. `strptime` cannot do that: it has no way to
write 1/2/2024 without zeros, or a fraction of three digits.
"""

import re
from calendar import isleap
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache, cached_property
from zoneinfo import ZoneInfo

import numpy as np

from bregflow.arrays import Array

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
# Joins the cells of a time that is spread over columns. It counts as white space.
JOINT = "\x1f"
ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = datetime(1970, 1, 1)
# Spelt out because the calendar module follows the locale.
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NUMBERS = {name[:3]: number for number, name in enumerate(MONTHS, 1)}
# Two-digit years from here on are in the 1900s, as spreadsheets read them.
_CENTURY_PIVOT = 50
# Days that are counted without a year are put in this one, which has all 366.
LEAP_YEAR = 2000

_Y4, _Y = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)"
_M, _D = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?P<ordinal>st|nd|rd|th)?"
_NAME = rf"(?P<name>(?:{'|'.join(_MONTH_NUMBERS)})[a-z]{{0,6}})\.?"
_WEEKDAY = rf"(?:(?P<weekday>(?:{'|'.join(day[:3] for day in WEEKDAYS)})[a-z]{{0,6}}),?\s+)?"
_MARK, _GAP = r"(?:[-/.年月]\s?|\x1f)", r"[-/.,\s]{0,2}"
_FRACTION = r"[.,](?P<fraction>\d{1,9})"
ZONE_NAME = r"Z|UTC|[A-Z]{2,4}T|MES?Z|[A-Za-z]+/[A-Za-z_/-]+"
_ZONE = (
    rf"(?:\s?(?P<half>[ap])\.?m\.?)?(?:\s?Uhr)?(?:\s?[(\[]?(?P<zone>{ZONE_NAME})[)\]]?)?"
    rf"(?:\s?(?P<offset>[-+]\d\d?(?::?\d\d)?)(?:\s?[(\[]?(?:{ZONE_NAME})[)\]]?)?)?"
)
_HMS = r"(?P<hour>\d{{1,3}})(?:{0})(?P<minute>\d\d?)(?:(?:{1})(?P<second>\d\d?))?"
_NOT_OF_MINUTES = r"(?(minute)(?(second)|(?!)))"
_CLOCK = _HMS.format(*[r"[:\x1f]"] * 2) + rf"(?:{_NOT_OF_MINUTES}{_FRACTION})?{_ZONE}"
# After a date, 14h05, 14.05.00 and 14-05-00 are clocks too.
_LATER_HMS = _HMS.format(r"[:h\x1f]|[.-](?=\d\d[.-]\d\d)", r"[:\x1f]|(?<=[.-]\d\d)[.-]")
# An hour, hhmm or hhmmss. Only in a column of its own may it lack its zeros, or be a decimal hour.
_DIGITS = (
    r"(?P<digits>(?<=\x1f)\d{1,6}|\d{6}|[0-2]\d[0-5]\d(?![.,])"
    r"|(?:(?<=[\dT_])|(?<=\d{8}\s))\d\d(?![.,])|\d\d?(?=\s?[ap]\.?m))"
)
_ANY_CLOCK = rf"(?:{_LATER_HMS}|{_DIGITS})(?:{_NOT_OF_MINUTES}[.,:](?P<fraction>\d{{1,9}}))?{_ZONE}"
_THEN_CLOCK = rf"(?:(?:[T_:-]|,?\s+){_ANY_CLOCK})?"
_SETTLED = (
    rf"{_Y4}{_MARK}{_M}{_MARK}{_D}日?{_THEN_CLOCK}",
    rf"{_Y4}{_MARK}{_M}{_MARK}{_D}[T\s](?P<hour>\d\d?)",
    rf"{_Y4}(?P<month>\d\d)(?P<day>\d\d)(?:(?:[T_:-]|,?\s*){_ANY_CLOCK})?",
    rf"{_Y4}-(?P<doy>\d{{3}}){_THEN_CLOCK}",
    rf"{_WEEKDAY}{_D}{_GAP}{_NAME}{_GAP}{_Y}{_THEN_CLOCK}",
    rf"{_NAME}{_GAP}{_Y}",
    rf"{_WEEKDAY}{_NAME}{_GAP}{_D}[-/,\s]{{1,2}}{_Y}{_THEN_CLOCK}",
    rf"{_WEEKDAY}{_NAME}\s+{_D}\s{_CLOCK}\s{_Y4}",
    rf"{_Y4}{_GAP}{_NAME}(?:{_GAP}{_D}{_THEN_CLOCK})?",
    rf"{_Y4}[-/M年\x1f]{_M}月?",
    rf"{_Y4}(?P<month>\d\d)",
    rf"{_M}[-/]{_Y4}",
    rf"{_Y4}[-\s]?Q(?P<quarter>[1-4])",
    rf"Q(?P<quarter>[1-4])[-\s]?{_Y4}",
    rf"\[?{_CLOCK}\]?",
    r"(?P<digits>\d\d?) ?(?P<half>(?-i:[AP]))M",
    rf"(?P<minute>\d+):(?P<second>\d\d){_FRACTION}",
)
_ORDINAL = rf"(?:{_Y4}\x1f)?(?P<doy>\d{{1,3}}){_THEN_CLOCK}"
_DIGITS_ALONE = rf"(?P<digits>\d{{1,6}})(?:{_FRACTION})?{_ZONE}"
_BY_ORDER = {
    "dmy": rf"{_WEEKDAY}{_D}{_MARK}{_M}{_MARK}{_Y}{_THEN_CLOCK}",
    "mdy": rf"{_WEEKDAY}{_M}{_MARK}{_D}{_MARK}{_Y}{_THEN_CLOCK}",
    "ymd": rf"(?P<year>\d\d){_MARK}{_M}{_MARK}{_D}{_THEN_CLOCK}",
}
_YEARLESS = rf"{_D}{_GAP}(?:{'|'.join((*MONTHS, *_MONTH_NUMBERS))})"
# In Jun 14 05:00:00, as system logs write it, the hour would pass for the year.
_YEARLESS_TIME = rf"(?:\d\d?{_GAP}[a-z]+|[a-z]+\s+\d\d?),?\s+\d\d:\d\d(?::\d\d)?(?![\d:]).*"
_HAS_DIGIT = re.compile(r"\d")


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


def looks_like_date(text: str) -> bool:
    patterns = (*_SETTLED, *_BY_ORDER.values())
    return bool(_HAS_DIGIT.search(text)) and any(_compiled(pattern).fullmatch(text) for pattern in patterns)


def lacks_year(text: str) -> bool:
    """Whether this is a day and a month alone, as spreadsheets show them: 05-Jan."""
    return bool(_compiled(_YEARLESS).fullmatch(text))


class UnreadableDateError(ValueError):
    def __init__(self, row: int, problem: str = "is not a date, or not spelt like those above it") -> None:
        self.row, self.problem = row, problem


@dataclass(frozen=True)
class Dates:
    """A column read in one spelling.

    Attributes:
        instants: Nanoseconds since 1970, in UTC where an offset or the zone is known.
        clock_digits: What a clock without separators holds: 2 for hours, 4 for hhmm, 6 for hhmmss.
        zone_names: The name of the zone in each row, such as CET.
        seasons: The names for winter and for summer, if the rows have both.
    """

    texts: Sequence[str]
    pattern: re.Pattern[str]
    order: str | None
    instants: list[int]
    clock_digits: int
    zone_names: list[str | None]
    zone: ZoneInfo | None = None
    seasons: tuple[str, str] | None = None

    @property
    def has_calendar(self) -> bool:
        return "year" in self.pattern.groupindex

    @cached_property
    def elapsed(self) -> Array:
        return np.array([instant - self.instants[0] for instant in self.instants], np.float64)

    def fields(self, row: int) -> re.Match[str]:
        match = self.pattern.fullmatch(self.texts[row])
        assert match is not None
        return match

    def offset(self, row: int, instant: int) -> int:
        """How far the local clock is ahead at an instant near a row."""
        if self.zone is None:
            return offset_of(self.fields(row).groupdict())
        return (self.aware(instant).utcoffset() or timedelta()) // timedelta(seconds=1) * SECOND

    def aware(self, instant: int) -> datetime:
        return moment_of(instant).replace(tzinfo=UTC).astimezone(self.zone)

    def local(self, row: int) -> datetime:
        """The time on the local clock, which is the one that calendars count by."""
        return moment_of(self.instants[row] + self.offset(row, self.instants[row]))


def readings(texts: Sequence[str], order: str | None) -> list[Dates]:
    """Every way to read the whole column: several where the order of day and month is open.

    `order` is one of ORDERS, or "ordinal" for days that are counted through the year.
    """
    if _compiled(_YEARLESS_TIME).fullmatch(texts[0]):
        raise UnreadableDateError(0, "has no year")
    stages: list[Sequence[tuple[str | None, str]]] = [[(None, _ORDINAL)]]
    if order != "ordinal":
        # Parts without names may be a year and its day; digits alone may be a clock.
        last = (
            _DIGITS_ALONE if JOINT not in texts[0] and len(texts[0]) < 8 else _ORDINAL if not order else None
        )
        stages = [[(None, pattern)] for pattern in _SETTLED]
        stages.append([(label, _BY_ORDER[label]) for label in ([order] if order else ORDERS)])
        stages += [[(None, last)]] if last else []
    furthest = 0
    for spellings in stages:
        found = []
        for label, pattern in spellings:
            try:
                found.append(_read(texts, _compiled(pattern), label))
            except UnreadableDateError as error:
                furthest = max(furthest, error.row)
        if found:
            return found
    raise (
        UnreadableDateError(furthest, "has no year")
        if lacks_year(texts[furthest])
        else UnreadableDateError(furthest)
    )


def _read(texts: Sequence[str], pattern: re.Pattern[str], order: str | None) -> Dates:
    instants: list[int] = []
    names: list[str | None] = []
    wraps, digits = "year" not in pattern.groupindex, _clock_digits(texts, pattern)
    for row, text in enumerate(texts):
        match = pattern.fullmatch(text)
        try:
            if not match:
                raise ValueError(text)
            instant = _instant(fields := match.groupdict(), digits)
        except ValueError:
            raise UnreadableDateError(row) from None
        if wraps and instants:  # A clock without a date starts again at midnight.
            instant += max(0, (instants[-1] - instant + DAY // 2) // DAY) * DAY
        instants.append(instant)
        names.append(fields.get("zone"))
    return Dates(texts, pattern, order, instants, digits, names)


def _clock_digits(texts: Sequence[str], pattern: re.Pattern[str]) -> int:
    """The fewest digits that hold nine clocks in ten, so that one mistake does not decide."""
    # A prime step does not keep to one time of day.
    sample = map(pattern.fullmatch, texts[:: 1 if len(texts) < 2000 else 37][:2000])
    clocks = [match["digits"] for match in sample if match and match.groupdict().get("digits")]
    large = sorted(map(int, clocks))[len(clocks) * 9 // 10] if clocks else 0
    shortest = min(map(len, clocks), default=0)
    return 6 if large > 2400 or shortest > 4 else 4 if large > 24 or shortest > 2 else 2


def _instant(fields: dict[str, str | None], clock_digits: int) -> int:
    get = fields.get
    hour, minute, second = int(get("hour") or 0), int(get("minute") or 0), int(get("second") or 0)
    fraction = int((get("fraction") or "").ljust(9, "0"))
    if packed := get("digits"):
        whole = int(packed) * 10 ** (6 - clock_digits)
        hour, minute, second = whole // 10_000, whole // 100 % 100, whole % 100
        fraction *= 60 ** (3 - clock_digits // 2)
    if half := get("half"):
        hour = hour % 12 + 12 * (half.lower() == "p")
    days = 0
    if (packed or "year" in fields) and (hour > 24 or minute > 59 or second > 60):
        raise ValueError(fields)
    if "year" in fields:
        year = int(digits := get("year") or str(LEAP_YEAR))
        if len(digits) == 2:
            year += 1900 if year >= _CENTURY_PIVOT else 2000
        if name := get("name"):
            month = _MONTH_NUMBERS[name[:3].lower()]
        else:
            month = int(get("month") or 3 * int(get("quarter") or 1) - 2)
        days = (datetime(year, month, int(get("day") or 1)) - _EPOCH).days + int(get("doy") or 1) - 1
        if get("year") and not 0 < int(get("doy") or 1) <= 365 + isleap(year):
            raise ValueError(fields)
    return days * DAY + (3600 * hour + 60 * minute + second) * SECOND + fraction - offset_of(fields)


def is_summer(zone: tzinfo, moment: datetime) -> bool:
    """By the offset, since the zone database calls Ireland's winter its daylight saving."""
    offsets = [
        zone.utcoffset(time) or timedelta()
        for time in (moment, moment.replace(month=1, day=1), moment.replace(month=7, day=1))
    ]
    return offsets[0] > min(offsets)


def offset_of(fields: dict[str, str | None]) -> int:
    if not (text := fields.get("offset")):
        return 0
    digits = text[1:].replace(":", "")
    minutes = 60 * int(digits) if len(digits) <= 2 else 60 * int(digits[:-2]) + int(digits[-2:])
    return (-60 if text[0] == "-" else 60) * minutes * SECOND


def moment_of(instant: int) -> datetime:
    return _EPOCH + timedelta(seconds=instant // SECOND)
