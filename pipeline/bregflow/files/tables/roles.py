"""Which columns of a table are time, which are counters, and which are measurements."""

import re
from contextlib import suppress

import numpy as np

from bregflow.errors import InputError
from bregflow.files.tables.cells import Kind, unquote
from bregflow.files.tables.dates import UnreadableDateError, readings
from bregflow.files.tables.numbers import Numbers
from bregflow.files.tables.table import Table
from bregflow.files.tables.timeline import Timeline, read_timeline, time_texts

_UNIT = r"([\W_]+(in[\W_])?(s|secs?|seconds|[mµun]s|min|minutes|h|hours|d|days|utc|gmt|local)\W*)?"
_TIME = re.compile(
    r"(elapsed|unix|epoch|local|utc|sample|decimal)?[\W_]?"
    r"(t|ts|time|times|time[\W_]?stamp|date|date[\W_]?time|seconds|secs?|ms|epoch|elapsed|year|week|day"
    rf"|zeit|datum|temps|fecha|tiempo|время|дата|时间|日期|時間|日付){_UNIT}",
    re.IGNORECASE,
)
_COUNTER = re.compile(
    r"index|idx|row|frame|n|no\.?|#|samples?([\W_]*(#|no\.?|number|index))?|unnamed: 0", re.IGNORECASE
)
_CALENDAR = (r"year|yr|yyyy", r"month|mon?|mm", r"day|dy|dd", r"hour|hr|hh", r"minute|min?", r"second|sec|ss")
_PACKED_DATE = re.compile(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])(\d\d([T_ ]?\d{2,6}Z?)?)?")
# A ramp in fewer rows than this may be chance.
_RAMP_ROWS = 4
_SPARSEST_RAMP = 10
NUMERIC = (Kind.NUMBER, Kind.QUANTITY)


def find_timeline(table: Table, numbers: Numbers) -> Timeline | None:
    """The time column: the one asked for, else dates, else one named so, else a ramp that comes first."""
    asked = table.options.time_column
    if (asked or "").lower() == "none" or table.options.layout in ("image", "rows"):
        return None
    if not asked and (table.width < 2 or len(table.rows) < 2):
        return None
    columns = (
        tuple(table.find([asked])) if asked else _dated(table) or _calendar(table) or _named(table, numbers)
    )
    if columns:
        table.drop_empty_rows()
        if len(table.rows) < 2:
            return None
        dated = (
            len(columns) > 1
            or table.kinds[columns[0]] not in NUMERIC
            or _is_packed(table, numbers, columns[0])
        )
        return read_timeline(table, numbers, columns, dated)
    return _ramp(table, numbers)


def bookkeeping(table: Table, numbers: Numbers) -> list[int]:
    """The numeric columns that are named as times or counters, and behave so."""
    return [*_calendar(table), *_rising(table, numbers, _TIME), *counters(table, numbers)]


def counters(table: Table, numbers: Numbers) -> list[int]:
    """The columns that number the rows, such as the nameless one that pandas and R put first."""
    names = table.heading.names
    nameless = not names[0] and any(names) and table.kinds[0] in NUMERIC and _is_monotone(numbers, 0)
    return [*([0] if nameless else []), *_rising(table, numbers, _COUNTER)]


def _labelled(table: Table, pattern: re.Pattern[str] | str) -> list[int]:
    labels = table.heading.labels
    return [
        column
        for column in range(table.width)
        if any(re.fullmatch(pattern, label.lower()) for label in labels[column])
    ]


def _rising(table: Table, numbers: Numbers, pattern: re.Pattern[str]) -> list[int]:
    numeric = [column for column in _labelled(table, pattern) if table.kinds[column] in NUMERIC]
    return [column for column in numeric if _is_monotone(numbers, column)]


def _is_monotone(numbers: Numbers, column: int) -> bool:
    """Whether a column mostly goes one way, unlike a temperature that is also called T."""
    values = numbers.read(column).real
    signs = np.sign(np.diff(values[~np.isnan(values)]))
    moves = np.count_nonzero(signs)
    return bool(moves and abs(signs.sum()) >= moves - 2 * (moves // 10))


def _dated(table: Table) -> tuple[int, ...]:
    """The first column of dates, with the clock beside it if it has none of its own."""
    dated = [column for column, kind in enumerate(table.kinds) if kind is Kind.DATE]
    clocks = [column for column in dated if re.match(r"\d+:", unquote(table.columns[column][0]))]
    days = [column for column in dated if column not in clocks]
    if clocks and not days:
        days = [
            column
            for column in range(table.width)
            if _PACKED_DATE.fullmatch(unquote(table.columns[column][0]))
        ]
    if days and clocks and ":" not in table.columns[days[0]][0]:
        return days[0], clocks[0]
    return tuple((days or clocks)[:1])


def _calendar(table: Table) -> tuple[int, ...]:
    """Columns named year, month, day and so on."""
    found: list[int] = []
    for name in _CALENDAR:
        if not (columns := _labelled(table, name)):
            break
        found.append(columns[0])
    return tuple(found) if len(found) > 1 else ()


def _named(table: Table, numbers: Numbers) -> tuple[int, ...]:
    named = _rising(table, numbers, _TIME)
    # A column called date or time that cannot be read is an error, since absent rows would go unseen.
    named += [
        column
        for column in _labelled(table, "date|time|datetime|timestamp")
        if table.kinds[column] is not Kind.MISSING
    ]
    others = [
        column for column, kind in enumerate(table.kinds) if kind is not Kind.TEXT and column not in named[:1]
    ]
    return tuple(named[:1]) if others else ()


def _is_packed(table: Table, numbers: Numbers, column: int) -> bool:
    """Whether numbers are dates such as 19580329. If so, spreadsheets' 19,580,329.0 is rewritten as one."""
    values = numbers.read(column).real
    known = values[~np.isnan(values)]
    texts = [f"{value:.0f}" for value in values]
    looks = [_PACKED_DATE.fullmatch(f"{value:.0f}") for value in known]
    named_date = column in _labelled(table, "date|datum")
    if not known.size or (known % 1).any() or not (looks[0] if named_date else all(looks)):
        return False
    if not named_date:
        try:
            readings(texts, None)
        except UnreadableDateError:
            return False
    if time_texts(table, (column,)) != texts and known.size == values.size:
        table.columns[column] = texts
    return True


def _ramp(table: Table, numbers: Numbers) -> Timeline | None:
    """A counter, or a first column that rises in whole steps, whatever its name."""
    measured = [column for column, kind in enumerate(table.kinds) if kind in (*NUMERIC, Kind.BOOLEAN)]
    if len(measured) < 2 or len(table.rows) < max(_RAMP_ROWS, 0 if table.heading.places else 2 * table.width):
        return None
    column = next(iter(counters(table, numbers)), measured[0])
    rows, columns = table.rows, list(table.columns)
    table.drop_empty_rows()
    with suppress(InputError):
        if len(table.rows) >= _RAMP_ROWS and _is_monotone(numbers, column):
            timeline = read_timeline(table, numbers, (column,), _is_packed(table, numbers, column))
            # Any few rising numbers fit some grid, so a sparser one takes more rows to be believed.
            if timeline.places[-1] < len(table.rows) * min(len(table.rows) / 3, _SPARSEST_RAMP):
                return timeline
    table.rows, table.columns = rows, columns
    return None
