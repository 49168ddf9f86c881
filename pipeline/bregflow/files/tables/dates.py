"""Dates and clock times in their usual spellings, read and written again the same way.

A spelling is a pattern with a named group for each field. A new time is written by changing the fields of
a neighbouring cell, which keeps whatever lies between them. `strptime` cannot do that: it has no way to
write 1/2/2024 without zeros, or a fraction of three digits.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache

SECOND = 10**9
DAY = 86_400 * SECOND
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

_Y4, _Y = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)"
_M, _D = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?P<ordinal>st|nd|rd|th)?"
_NAME = rf"(?P<name>(?:{'|'.join(_MONTH_NUMBERS)})[a-z]{{0,6}})\.?"
_WEEKDAY = rf"(?:(?P<weekday>(?:{'|'.join(day[:3] for day in WEEKDAYS)})[a-z]{{0,6}}),?\s+)?"
_MARK, _GAP = r"(?:[-/.年月]\s?|\x1f)", r"[-/.,\s]{0,2}"
_FRACTION = r"[.,](?P<fraction>\d{1,9})"
_ZONE = r"(?:\s?(?:Z|UTC|GMT|[A-Z]{1,3}[SD]?T))?(?:\s?(?P<offset>[-+]\d\d(?::?\d\d)?))?"
_CLOCK = (
    rf"(?P<hour>\d{{1,3}})[:\x1f](?P<minute>\d\d?)(?:[:\x1f](?P<second>\d\d?)(?:{_FRACTION})?)?"
    rf"(?:\s?(?P<half>[ap])\.?m\.?)?{_ZONE}"
)
_THEN_CLOCK = rf"(?:(?:T|_|,?\s+){_CLOCK})?"
_PACKED_CLOCK = rf"[T_\s]?(?P<hour>\d\d)(?:(?P<minute>\d\d)(?:(?P<second>\d\d)(?:{_FRACTION})?)?)?Z?"
_PACKED = rf"{_Y4}(?P<month>\d\d)(?P<day>\d\d)"
_SETTLED = (
    rf"{_Y4}{_MARK}{_M}{_MARK}{_D}日?{_THEN_CLOCK}",
    rf"{_Y4}{_MARK}{_M}{_MARK}{_D}[T\s](?P<hour>\d\d?)",
    rf"{_PACKED}{_THEN_CLOCK}",
    rf"{_PACKED}{_PACKED_CLOCK}",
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
    rf"(?P<minute>\d+):(?P<second>\d\d){_FRACTION}",
)
_BY_ORDER = {
    "dmy": rf"{_WEEKDAY}{_D}{_MARK}{_M}{_MARK}{_Y}{_THEN_CLOCK}",
    "mdy": rf"{_WEEKDAY}{_M}{_MARK}{_D}{_MARK}{_Y}{_THEN_CLOCK}",
    "ymd": rf"(?P<year>\d\d){_MARK}{_M}{_MARK}{_D}{_THEN_CLOCK}",
}
_YEARLESS = rf"{_D}{_GAP}(?:{'|'.join((*MONTHS, *_MONTH_NUMBERS))})"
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
    def __init__(self, row: int) -> None:
        self.row = row


@dataclass(frozen=True)
class Dates:
    """A column read in one spelling. `instants` are nanoseconds since 1970, in UTC where a zone is given."""

    texts: Sequence[str]
    pattern: re.Pattern[str]
    order: str | None
    instants: list[int]

    @property
    def has_calendar(self) -> bool:
        return "year" in self.pattern.groupindex

    def fields(self, row: int) -> re.Match[str]:
        match = self.pattern.fullmatch(self.texts[row])
        assert match is not None
        return match

    def local(self, row: int) -> datetime:
        """The time on the wall, which is the one that calendars count by."""
        return moment_of(self.instants[row] + offset_of(self.fields(row).groupdict()))


def readings(texts: Sequence[str], order: str | None) -> list[Dates]:
    """Every way to read the whole column: several where the order of day and month is open."""
    furthest = 0

    def attempts(spellings: Sequence[tuple[str | None, str]]) -> Iterator[Dates]:
        nonlocal furthest
        for label, pattern in spellings:
            try:
                yield _read(texts, _compiled(pattern), label)
            except UnreadableDateError as error:
                furthest = max(furthest, error.row)

    if settled := next(attempts([(None, pattern) for pattern in _SETTLED]), None):
        return [settled]
    if found := list(attempts([(label, _BY_ORDER[label]) for label in ([order] if order else ORDERS)])):
        return found
    raise UnreadableDateError(furthest)


def _read(texts: Sequence[str], pattern: re.Pattern[str], order: str | None) -> Dates:
    instants: list[int] = []
    wraps = "year" not in pattern.groupindex
    for row, text in enumerate(texts):
        match = pattern.fullmatch(text)
        try:
            if not match:
                raise ValueError(text)
            instant = _instant(match.groupdict())
        except ValueError:
            raise UnreadableDateError(row) from None
        if wraps and instants:  # A clock without a date starts again at midnight.
            instant += max(0, (instants[-1] - instant + DAY // 2) // DAY) * DAY
        instants.append(instant)
    return Dates(texts, pattern, order, instants)


def _instant(fields: dict[str, str | None]) -> int:
    get = fields.get
    hour, minute, second = int(get("hour") or 0), int(get("minute") or 0), int(get("second") or 0)
    if half := get("half"):
        hour = hour % 12 + 12 * (half.lower() == "p")
    days = 0
    if digits := get("year"):
        year = int(digits)
        if len(digits) == 2:
            year += 1900 if year >= _CENTURY_PIVOT else 2000
        if name := get("name"):
            month = _MONTH_NUMBERS[name[:3].lower()]
        else:
            month = int(get("month") or 3 * int(get("quarter") or 1) - 2)
        if hour > 24 or minute > 59 or second > 60:
            raise ValueError(fields)
        days = (datetime(year, month, int(get("day") or 1)) - _EPOCH).days
    fraction = int((get("fraction") or "").ljust(9, "0"))
    return days * DAY + (3600 * hour + 60 * minute + second) * SECOND + fraction - offset_of(fields)


def offset_of(fields: dict[str, str | None]) -> int:
    if not (text := fields.get("offset")):
        return 0
    minutes = 60 * int(text[1:3]) + int(text[3:].lstrip(":") or 0)
    return (-60 if text[0] == "-" else 60) * minutes * SECOND


def moment_of(instant: int) -> datetime:
    return _EPOCH + timedelta(seconds=instant // SECOND)
