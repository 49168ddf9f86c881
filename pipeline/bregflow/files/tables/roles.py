"""Which columns of a table tell the time, which number the rows, and which are measurements."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.tables.cells import NUMERIC, CellKind, kind_of, unquote
from bregflow.files.tables.dates import ZONE_NAME
from bregflow.files.tables.heading import LEAST_TIMES_ACROSS, YEAR
from bregflow.files.tables.numbers import Numbers, decimals_of
from bregflow.files.tables.table import Table
from bregflow.files.tables.timeline import Timeline, read_timeline, time_texts

_UNIT = r"([\W_]+(in[\W_])?(s|secs?|seconds|[mµun]s|min|minutes|h|hours|d|days|utc|gmt|local)\W*)?"
_TIME = (
    r"(elapsed|unix|epoch|local|utc|sample|decimal)?[\W_]?"
    r"(t|ts|time|times|time[\W_]?stamp|date|date[\W_]?time|seconds?|secs?|ms|epoch|elapsed|year|week|day"
    rf"|zeit|datum|temps|fecha|tiempo|время|дата|时间|日期|時間|日付){_UNIT}"
)
_COUNTER = (
    r"index|idx|row|frame|n|no\.?|nr\.?|#|unnamed: 0|__index_level_0__"
    r"|(samples?|rec(ord)?|seq(uence)?|scan|line)([\W_]*(#|no\.?|nr\.?|nbr|num|number|index|id))?"
)
_AXIS = (
    r"[xzik]|.*(time|when|date|clock|epoch|zeit|step|sample"
    r"|position|distance|depth|wavelength|wavenumber|freq|angle).*"
)
_YEAR, _MONTH, _DAY = r"year|yr|yy(yy)?|jahr", r"month|mon?|mm|monat", r"day|dy|dd|tag"
_DAY_OF_YEAR = r"doy|ddd|[jy]day|day[\W_]?of[\W_]?(the[\W_])?year|julian([\W_]?day)?"
_CLOCK_PARTS = (r"hour|hr|hh|stunde", r"minute|min?|mn", r"second|sec|ss")
_PACKED_CLOCK = r"hh?mm(ss)?|hour[\W_]?min(ute)?"
_PACKED_DATE = re.compile(
    r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])(([0-2]\d|3[01])([T_ ]?([01]\d|2[0-4])([0-5]\d){0,2}Z?)?)?"
)
_WHOLE_NUMBER = re.compile(r"(\d{8,}|\d{2,3}(?:[.,\s]\d{3}){2,})(?:[.,]00?)?")
# A ramp in fewer rows than this may be chance.
_RAMP_ROWS = 4
_SPARSEST_RAMP = 10
# Any rising whole numbers lie on a grid, so a ramp is the time only if many of its rows are one step apart.
# This share is enough, by how many signs of an axis it has: no name, a start at 0 or 1, and a coarse step.
_SINGLE_STEPS = (0.9, 0.6, 0, 0)
# Numbers end in 00 to 59 by chance 0.6 of the time, so this many do once in 500.
_CLOCK_ROWS = 12


def find_timeline(table: Table, numbers: Numbers) -> Timeline | None:
    """The time: the columns asked for, else dates, else a column named so, else a ramp that comes first."""
    asked = table.options.time_column
    if (asked or "").lower() == "none" or table.options.layout in ("image", "rows"):
        return None
    if not asked and (table.width < 2 or len(table.rows) < 2):
        return None
    columns = tuple(table.find([asked])) if asked else _time_columns(table, numbers)
    if not columns:
        return _guessed_calendar(table, numbers) or _ramp(table, numbers)
    table.drop_empty_rows()
    if len(table.rows) < 2:
        return None
    dated = (
        len(columns) > 1 or table.kinds[columns[0]] not in NUMERIC or _is_packed(table, numbers, columns[0])
    )
    if _repeats(table, columns) and (dated or columns[0] in _parts(table, _YEAR)):
        named = _chain(table, _CLOCK_PARTS, columns) or tuple(_parts(table, _PACKED_CLOCK)[:1])
        if named and not _repeats(table, columns + named):
            return _read(table, numbers, columns + named)
        if timeline := _with_next_columns(table, numbers, columns):
            return timeline
    return _read(table, numbers, columns, dated or _is_clock(table, numbers, columns[0]))


def times_across(table: Table) -> list[int]:
    """The columns that are named by a date or a year, from the first with numbers to the last."""
    names = enumerate(table.heading.names)
    dated = [column for column, name in names if kind_of(name) is CellKind.DATE or YEAR.fullmatch(name)]
    filled = [column for column in dated if table.kinds[column] in NUMERIC]
    if len(filled) < LEAST_TIMES_ACROSS:
        return []
    return [column for column in dated if filled[0] <= column <= filled[-1]]


def bookkeeping(table: Table, numbers: Numbers, timeline: Timeline | None = None) -> list[int]:
    """The numeric columns that are further times or counters, by their names or by how they go."""
    found = [*_calendar(table), *_rising(table, numbers, _TIME), *counters(table, numbers)]
    if timeline and timeline.dated:
        parts = _parts(table, f"year|month|day|hour|minute|{_DAY_OF_YEAR}|{_PACKED_CLOCK}")
        found += [part for part in parts if all(map(str.isdecimal, _sample(table, part)))]
        numeric = (column for column, kind in enumerate(table.kinds) if kind is CellKind.NUMBER)
        found += [column for column in numeric if _is_respelt_date(table, column)]
        found += [column for column in range(table.width) if _looks_packed(table, column)]
        found += range(min(timeline.columns), max(timeline.columns)) if not table.heading.places else ()
    if (
        timeline and len(table.rows) >= _CLOCK_ROWS
    ):  # A cell in the first row alone is such as a serial number.
        found += [one for one, cells in enumerate(table.columns) if not any(map(unquote, cells[1:]))]
    if timeline and len(table.rows) >= _RAMP_ROWS:
        # A signal would jump where rows are absent or its cells are empty.
        for column in (column for column in range(table.width) if _counts_rows(table, column)):
            values = numbers.read(column)
            known = values[~np.isnan(values)]
            found += (
                [column]
                if _RAMP_ROWS <= len(known) <= timeline.places[-1] and (np.diff(known) == 1).all()
                else []
            )
    return found


def counters(table: Table, numbers: Numbers) -> list[int]:
    """The columns that number the rows, such as the nameless one that pandas and R put first."""
    names = table.heading.names
    nameless = not names[0] and any(names) and table.kinds[0] in NUMERIC and _is_monotone(numbers, 0)
    return [*([0] if nameless else []), *_rising(table, numbers, _COUNTER)]


def _read(table: Table, numbers: Numbers, columns: tuple[int, ...], dated: bool = True) -> Timeline:
    order = None
    if len(columns) > 1 and not set(columns) & set(_parts(table, _MONTH)[:1]):
        order = "ordinal" if set(columns[:2]) & set(_parts(table, f"{_DAY}|{_DAY_OF_YEAR}")) else None
    elif len(columns) > 1 and columns[0] in _parts(table, _YEAR):
        order = "ymd"
    if dated and (beside := max(columns) + 1) < table.width and table.kinds[beside] is CellKind.TEXT:
        words = set(map(unquote, set(table.columns[beside])))
        columns += (beside,) if len(words) == 2 and all(map(re.compile(ZONE_NAME).fullmatch, words)) else ()
    others = {*columns, *counters(table, numbers)}
    measured = [
        column
        for column, (kind, cells) in enumerate(zip(table.kinds, table.columns, strict=True))
        if kind in NUMERIC
        and column not in others
        and not _counts_rows(table, column)
        and len(set(cells)) > 1
    ]
    return read_timeline(table, numbers, columns, measured, dated, order)


def _labelled(table: Table, pattern: str) -> list[int]:
    labels, matches = table.heading.labels, re.compile(pattern, re.IGNORECASE).fullmatch
    return [column for column in range(table.width) if any(map(matches, labels[column]))]


def _parts(table: Table, pattern: str) -> list[int]:
    """The columns named as a part of the time. A unit, such as mm or min, is not a name."""
    matches = re.compile(rf"#?({pattern})(\W*(utc|gmt|lst|local)\W*)?", re.IGNORECASE).fullmatch
    labels = table.heading.labels
    return [
        column
        for column, name in enumerate(table.heading.names)
        if name and (matches(name) or matches(labels[column][0]))
    ]


def _rising(table: Table, numbers: Numbers, pattern: str) -> list[int]:
    """A capital T is as often a temperature as the time, so it counts as no name."""
    named = [column for column in _labelled(table, pattern) if table.heading.names[column] != "T"]
    return [column for column in named if table.kinds[column] in NUMERIC and _is_monotone(numbers, column)]


def _is_monotone(numbers: Numbers, column: int) -> bool:
    """Whether a column goes one way in nine steps of ten."""
    values = numbers.read(column).real
    signs = np.sign(np.diff(values[~np.isnan(values)]))
    moves = np.count_nonzero(signs)
    return bool(moves and abs(signs.sum()) >= moves - 2 * (moves // 10))


def _counts_rows(table: Table, column: int) -> bool:
    first, last = (unquote(table.columns[column][row]).removesuffix(".0") for row in (0, -1))
    if not (first.isdecimal() and last.isdecimal()):
        return False
    return int(last) - int(first) == len(table.rows) - table.columns[column].count("") - 1


def _repeats(table: Table, columns: tuple[int, ...]) -> bool:
    """Whether so many times are repeated that a finer part must be elsewhere."""
    return len(set(zip(*(table.columns[column] for column in columns), strict=True))) < 0.7 * len(table.rows)


def _time_columns(table: Table, numbers: Numbers) -> tuple[int, ...]:
    dated = [column for column, kind in enumerate(table.kinds) if kind is CellKind.DATE]
    clocks = [
        column for column in dated if re.match(r"\d{1,3}(:| ?[AP]M)", unquote(table.columns[column][0]))
    ]
    day = tuple(column for column in dated if column not in clocks)[:1] or _calendar(table)
    day = day or tuple(column for column in range(table.width) if _looks_packed(table, column))[:1]
    # A date that is the same in every row leaves the time to another column.
    if len(day) == 1 and not clocks and len(set(table.columns[day[0]])) == 1:
        finer = [column for column in _rising(table, numbers, _TIME) if not _is_clock(table, numbers, column)]
        day = tuple(finer[:1]) or day
    if day and clocks and len(day) <= 3 and ":" not in table.columns[day[0]][0]:
        return (*day, clocks[0])
    return day or tuple(clocks[:1]) or _named(table, numbers)


def _chain(table: Table, patterns: tuple[str, ...], taken: tuple[int, ...] = ()) -> tuple[int, ...]:
    """A column for each name, as far as there is one."""
    found: list[int] = []
    for pattern in patterns:
        # After hh, mm is the minute, and not the month or rain.
        minute = "|mm" if found and table.name(found[-1]).lower() == "hh" else ""
        if not (columns := [one for one in _parts(table, pattern + minute) if one not in (*taken, *found)]):
            break
        found.append(columns[0])
    # Where the hours already tell the rows apart, a varying min is a minimum.
    if found and table.name(found[-1]).lower() == "min" and len(set(table.columns[found[-1]])) > 2:
        coarser = [table.columns[column] for column in (*taken, *found[:-1])]
        found = found[: -1 if len(set(zip(*coarser, strict=True))) == len(table.rows) else None]
    return tuple(found)


def _calendar(table: Table) -> tuple[int, ...]:
    """Columns named year, month and day, or year and day of the year, then hour, minute and second."""
    day_of_year = f"{_DAY_OF_YEAR}|{_DAY}"
    for date, least in (((_YEAR, _MONTH, _DAY), 2), ((_YEAR, day_of_year), 2), ((day_of_year,), 2), ((), 3)):
        found = _chain(table, (*date, *_CLOCK_PARTS))
        if len(found) == len(date) > 0:
            found += tuple(_parts(table, _PACKED_CLOCK)[:1])
        if len(found) >= least and (_YEAR in date or not _parts(table, _MONTH)):
            return found
    return ()


def _named(table: Table, numbers: Numbers) -> tuple[int, ...]:
    # A column called date or time that cannot be read is an error, since absent rows would go unseen.
    plainly = _labelled(table, rf"date|time|date[\W_]?time|timestamp|{_PACKED_CLOCK}")
    named = _rising(table, numbers, _TIME) + [
        one for one in plainly if table.kinds[one] is not CellKind.MISSING
    ]
    others = [
        one for one, kind in enumerate(table.kinds) if kind is not CellKind.TEXT and one not in named[:1]
    ]
    return tuple(named[:1]) if others else ()


def _with_next_columns(table: Table, numbers: Numbers, columns: tuple[int, ...]) -> Timeline | None:
    """Take in the columns that follow, whatever their names, until the times differ and fill half their grid.

    A day of the year that comes before the month is passed over.
    """
    for first in (max(columns) + 1, max(columns) + 2):
        runs = ((*columns, *range(first, last + 1)) for last in range(first, min(first + 5, table.width - 1)))
        if longer := next((run for run in runs if not _repeats(table, run)), None):
            with suppress(InputError), table.unchanged_on_error():
                timeline = _read(table, numbers, longer)
                if timeline.places[-1] >= 2 * len(table.rows):
                    raise InputError("most rows would be absent")
                return timeline
    return None


def _guessed_calendar(table: Table, numbers: Numbers) -> Timeline | None:
    """A time that starts with a column of years, under no name that is known."""
    for column, cells in enumerate(table.columns[:_RAMP_ROWS]):
        if len(cells) >= _RAMP_ROWS and all(re.fullmatch(r"(19|20)\d\d", unquote(cell)) for cell in cells):
            return _with_next_columns(table, numbers, (column,)) if _repeats(table, (column,)) else None
    return None


def _sample(table: Table, column: int) -> Iterator[str]:
    cells = table.columns[column]
    return map(unquote, cells[:: -(-len(cells) // 200)])


def _looks_packed(table: Table, column: int) -> bool:
    """Whether a column is dates such as 19580329 or 202401311405, but for the odd mistake."""
    looks = [len(text) >= 8 and bool(_PACKED_DATE.fullmatch(text)) for text in _sample(table, column)]
    return sum(looks) >= 0.9 * len(looks)


def _is_respelt_date(table: Table, column: int) -> bool:
    """As a spreadsheet or pandas writes a packed one: 19,580,329 or 19580329.0."""
    matches = [_WHOLE_NUMBER.fullmatch(text) for text in _sample(table, column)]
    return all(match and _PACKED_DATE.fullmatch(re.sub(r"\D", "", match[1])) for match in matches)


def _is_packed(table: Table, numbers: Numbers, column: int) -> bool:
    """Whether numbers are dates. If so, spreadsheets' 19,580,329.0 is rewritten as one."""
    if _looks_packed(table, column):
        return True
    values = numbers.read(column).real
    known = values[~np.isnan(values)]
    if not known.size or (known % 1).any():
        return False
    texts = [f"{value:.0f}" for value in values]
    looks = [bool(_PACKED_DATE.fullmatch(f"{value:.0f}")) for value in known]
    if not (all(looks) or (looks[0] and column in _labelled(table, "date|datum"))):
        return False
    if time_texts(table, (column,)) != texts and known.size == values.size:
        table.columns[column] = texts
    return True


def _is_clock(table: Table, numbers: Numbers, column: int) -> bool:
    """Whether numbers are times of day such as 1655 and 1700."""
    values = numbers.read(column).real
    if column in _parts(table, _PACKED_CLOCK):
        return True
    if len(values) < _CLOCK_ROWS or not ((values % 1 == 0) & (values % 100 < 60) & (values >= 0)).all():
        return False
    minutes = set(values % 100)
    return bool(
        np.ptp(values // 100) and values.max() <= 240_000 and (len(minutes) > 2 or minutes == {0, 30})
    )


def _ramp(table: Table, numbers: Numbers) -> Timeline | None:
    """A counter, or a first column that goes in equal steps, whatever its name."""
    measured = [column for column, kind in enumerate(table.kinds) if kind in (*NUMERIC, CellKind.BOOLEAN)]
    if len(measured) < 2 or len(table.rows) < max(_RAMP_ROWS, 0 if table.heading.places else 2 * table.width):
        return None
    column = next(iter(counters(table, numbers)), measured[0])
    with suppress(InputError), table.unchanged_on_error():
        table.drop_empty_rows()
        if len(table.rows) >= _RAMP_ROWS and _is_monotone(numbers, column):
            timeline = _read(table, numbers, (column,), _is_packed(table, numbers, column))
            # Any few rising numbers fit some grid, so a sparser one takes more rows to be believed.
            dense = timeline.places[-1] < len(table.rows) * min(len(table.rows) / 3, _SPARSEST_RAMP)
            if dense and (timeline.dated or _is_axis(table, numbers, column, timeline.places)):
                return timeline
        raise InputError("no ramp")
    return None


def _is_axis(table: Table, numbers: Numbers, column: int, places: Array) -> bool:
    """Whether a ramp is more than a reading that rises, as that of a meter does."""
    if column in (*counters(table, numbers), *_labelled(table, _AXIS)):
        return True
    values = numbers.read(column).real
    decimals = decimals_of(values)
    # A step of several units of the last digit is no chance.
    coarse = decimals is None or np.ptp(values) / places[-1] > 1.5 * 10.0**-decimals
    signs = (table.heading.names[column] in ("", "T")) + (values[0] in (0, 1)) + int(coarse)
    return bool(np.mean(np.diff(places) == 1) >= _SINGLE_STEPS[signs])
