"""The column of a table that tells time, and the rows that it shows to be absent."""

import calendar
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.limits import TABLE_ROWS, check_size
from bregflow.files.tables.cells import STARTS_AS_NUMBER, CellKind, kind_of, unquote
from bregflow.files.tables.date_writer import DateWriter
from bregflow.files.tables.dates import (
    DAY,
    HOUR,
    JOINT,
    ORDERS,
    SECOND,
    Dates,
    UnreadableDateError,
    readings,
)
from bregflow.files.tables.grids import grid_places, grid_times, off_grid
from bregflow.files.tables.numbers import Numbers, decimals_of
from bregflow.files.tables.table import Table
from bregflow.files.tables.zones import localized
from bregflow.wording import counted

_WAY_OUT = "name another with --time-column, or give --time-column none to take the rows as evenly spaced"
_SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "second": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "ns": 1e-9,
}
# Weekends are left out on purpose if this many rows have none.
_WORKING_DAYS = 10
# A gap is more likely a mistyped time if it is this many times as long as the table, or if it cuts off the
# first or last row and is this many times as long as any other.
_IMPLAUSIBLE = 10


@dataclass(frozen=True)
class Timeline:
    """Times on a regular grid.

    Attributes:
        places: The step of each row, from 0.
        spell: The cells of `columns` at an absent step, given the row before it.
        step: Its length, in words.
        dates: Of each row, if it has one: seconds since 1970 on the clock of the first.
        events: The lines of rows that have a time but are no sample, and where among the steps each lies.
    """

    columns: tuple[int, ...]
    places: Array
    spell: Callable[[int, int], list[str]]
    step: str
    sample_rate: float | None = None
    notes: tuple[str, ...] = ()
    dated: bool = True
    events: dict[int, float] = field(default_factory=dict)
    dates: Array | None = None


def read_timeline(
    table: Table,
    numbers: Numbers,
    columns: tuple[int, ...],
    measured: list[int],
    dated: bool,
    order: str | None,
) -> Timeline:
    """Raises InputError unless the columns hold regular times. Events are taken out of the table's rows.

    `measured` are the columns that an event leaves empty. `order` is that of dates, if their names give it.
    """
    candidates = _dates(table, columns, order) if dated else []
    times = candidates[0][0].elapsed if dated else numbers.read(columns[0]).real
    events = off_grid(times, _unmeasured(table, columns, measured))
    lines, kept = [table.rows[row] for row in events], np.delete(np.arange(len(times)), events)
    if events:
        table.keep_rows(kept.tolist())
        candidates = _dates(table, columns, order) if dated else []
    timeline = _from_dates(table, columns, candidates) if dated else _from_numbers(table, numbers, columns[0])
    _check_gaps(table, timeline)
    direction = np.sign(times[kept[-1]] - times[kept[0]])
    steps = np.interp(direction * times[events], direction * times[kept], timeline.places)
    return replace(timeline, events=dict(zip(lines, steps.tolist(), strict=True)))


def _unmeasured(table: Table, times: tuple[int, ...], measured: list[int]) -> dict[int, bool]:
    """The rows without any measurement, and whether each has text that the rows with one lack."""
    rows: Sequence[int] = range(len(table.rows) if measured else 0)
    for column in measured:
        cells = table.columns[column]
        rows = [row for row in rows if not STARTS_AS_NUMBER.match(cells[row])]
    found = dict.fromkeys(rows, False)
    for column in set(range(table.width) if found else ()) - set(times):
        cells = table.columns[column]
        words = {
            cell
            for cell in {cells[row] for row in rows}
            if kind_of(cell, table.options.missing) is CellKind.TEXT
        }
        words -= {cell for row, cell in enumerate(cells) if row not in found} if words else set()
        found.update((row, True) for row in rows if cells[row] in words)
    return found


def _check_gaps(table: Table, timeline: Timeline) -> None:
    """Refuse a gap that looks like a mistyped time, before any memory is spent on it."""
    gaps, count = np.diff(timeline.places) - 1, len(timeline.places)
    row = int(np.argmax(gaps))
    limit = table.options.max_gap
    if limit is None:
        alone = row in (0, count - 2) and count > 3
        limit = _IMPLAUSIBLE * (
            min(count, np.delete(gaps, row).max() + 1) if alone else max(count, _IMPLAUSIBLE)
        )
    if gaps[row] > limit:
        side = "before" if row else "after"
        problem = f"is {gaps[row] + 1:,} steps from the time {side} it, over the limit for this table"
        way_out = f"or give --max-gap {gaps[row]} if so many rows are absent"
        raise _fault(table, timeline.columns, row + (row > 0), problem, way_out)
    check_size(
        table.path, "steps from its first time to its last", (int(timeline.places[-1]) + 1,), TABLE_ROWS
    )


def time_texts(table: Table, columns: tuple[int, ...]) -> list[str]:
    """The time of each row. A program may have written a part of it, such as the year, as 2024.0."""
    parts = [[*map(unquote, table.columns[column])] for column in columns]
    if len(parts) > 1:
        parts = [
            [text.removesuffix(".0") for text in part] if table.kinds[column] is CellKind.NUMBER else part
            for column, part in zip(columns, parts, strict=True)
        ]
    return list(map(JOINT.join, zip(*parts, strict=True)))


def _fault(
    table: Table, columns: tuple[int, ...], row: int, problem: str, way_out: str = _WAY_OUT
) -> InputError:
    text = " ".join(unquote(table.columns[column][row]) for column in columns)
    return InputError(
        f"{table.where(table.rows[row])}: {text[:40]!r} in the time column {table.name(columns[0])} "
        f"{problem}; mend it, {way_out}"
    )


def _irregular(table: Table, columns: tuple[int, ...], times: Array, dated: bool = False) -> InputError:
    times = times * (np.sign(np.median(np.diff(times))) or 1)
    intervals = np.diff(times)
    if (intervals <= 0).any():
        row = int(np.argmax(intervals <= 0)) + 1
        if dated and intervals[row - 1] >= -HOUR and 0 < np.median(intervals) <= HOUR:
            way_out = f"give --time-zone if daylight saving ended there, {_WAY_OUT}"
            return _fault(table, columns, row, "is repeated or out of order", way_out)
        # The time that is out of place is the earlier of the two if the others are in order without it.
        ahead = intervals[row - 1] < 0 and (times[row] > times[row - 2] if row > 1 else times[0] > times[-1])
        return _fault(table, columns, row - int(ahead), "is repeated or out of order")
    steps = intervals / np.quantile(intervals, 0.5, method="lower")
    row = int(np.argmax(np.abs(steps - np.maximum(1, np.rint(steps))))) + 1
    return _fault(table, columns, row, "is not a whole number of steps after the time before it")


def _from_numbers(table: Table, numbers: Numbers, column: int) -> Timeline:
    times = numbers.read(column).real
    if np.isnan(times).any():
        raise _fault(table, (column,), int(np.argmax(np.isnan(times))), "is not a time")
    places = grid_places(times)
    if places is None:
        raise _irregular(table, (column,), times)
    step = abs(times[-1] - times[0]) / places[-1]
    needed = decimals_of(times)
    # Times such as 0.30000000000000004 are taken as meant to nine digits of a step.
    needed = max(0, 9 - int(np.log10(step))) if needed is None else needed
    every = cache(lambda: grid_times(times, places, 10.0**-needed))

    fewest = cache(lambda: min(map(_written_decimals, table.columns[column])))

    def spell(row: int, place: int) -> list[str]:
        value = round(float(every()[place]), needed)
        decimals = next(count for count in range(needed + 1) if round(value, count) == value)
        return [
            numbers.spell_like(column, value, max(decimals, fewest()), unquote(table.columns[column][row]))
        ]

    label = " ".join([*table.heading.labels[column], unquote(table.columns[column][0])])
    unit = next(
        (_SECONDS[word] for word in re.findall(r"[^\W\d_]+", label.lower()) if word in _SECONDS), None
    )
    rate = _rate(step * unit, 10.0**-needed / (step * places[-1])) if unit else None
    return Timeline(
        (column,), places, spell, _duration(step * unit) if unit else f"{step:g}", rate, dated=False
    )


def _duration(seconds: float) -> str:
    units = {"d": 86_400, "h": 3600, "min": 60}
    whole = (
        f"{seconds / length:.0f} {name}"
        for name, length in units.items()
        if round(seconds / length, 3) % 1 == 0 and seconds > length / 2
    )
    return next(whole, f"{seconds:g} s")


def _written_decimals(cell: str) -> int:
    fraction = re.search(r"[.,](\d+)[^.,]*$", cell)
    return len(fraction[1]) if fraction else 0


def _rate(seconds: float, uncertainty: float) -> float:
    """The sample rate, as a whole number if the rounding of the times allows it."""
    rate = float(1 / seconds)
    return float(round(rate)) if abs(round(rate) - rate) <= min(uncertainty, 1e-3) * rate else rate


def _dates(table: Table, columns: tuple[int, ...], order: str | None) -> list[tuple[Dates, str | None]]:
    """Each way to read the dates, the one that spans the least time first, with any note on its time zone."""
    if table.options.date_order not in (None, *ORDERS):
        raise InputError(f"the date order {table.options.date_order!r} is not one of {', '.join(ORDERS)}")
    labels = " ".join(label for column in columns for label in table.heading.labels[column])
    fixed = re.search("utc|gmt|lst|standard", labels, re.IGNORECASE)
    try:
        found = readings(time_texts(table, columns), order or table.options.date_order)
        found.sort(key=lambda dates: np.ptp(dates.elapsed))
        candidates = [localized(found[0], table.options.time_zone, guess=not fixed)]
    except UnreadableDateError as error:
        raise _fault(table, columns, error.row, error.problem) from None
    for dates in found[1:]:
        with suppress(UnreadableDateError):
            candidates.append(localized(dates, table.options.time_zone, guess=not fixed))
    return candidates


def _from_dates(
    table: Table, columns: tuple[int, ...], candidates: list[tuple[Dates, str | None]]
) -> Timeline:
    fits = [
        (dates, replace(timeline, notes=(*timeline.notes, note)) if note else timeline)
        for dates, note in sorted(candidates, key=lambda pair: pair[0].order or "")
        if (timeline := _fit(dates, columns))
    ]
    if not fits:
        raise _irregular(table, columns, candidates[0][0].elapsed, dated=True)
    dates, timeline = _likeliest(table, fits)[0]
    if dates.has_calendar:
        first = dates.instants[0] + dates.offset(0, dates.instants[0])
        timeline = replace(timeline, dates=(float(first) + dates.elapsed) / SECOND)
    note = f"dates such as {dates.texts[0]} are read as {dates.order} (--date-order changes that)"
    return replace(timeline, notes=(*timeline.notes, note)) if len(candidates) > 1 else timeline


def _likeliest(table: Table, fits: list[tuple[Dates, Timeline]]) -> list[tuple[Dates, Timeline]]:
    """Drop the orders that would make most of the table absent. The rest must agree on every row."""
    fewest = min(timeline.places[-1] for _, timeline in fits)
    fits = [fit for fit in fits if fit[1].places[-1] <= 4 * fewest]
    if any(not np.array_equal(timeline.places, fits[0][1].places) for _, timeline in fits):
        orders = " or ".join(f"--date-order {dates.order}" for dates, _ in fits)
        raise InputError(
            f"{table.where(table.rows[0])}: {fits[0][0].texts[0]!r} and the dates below it can be read in "
            f"several orders, which leave different rows absent; give {orders}"
        )
    return fits


def _fit(dates: Dates, columns: tuple[int, ...]) -> Timeline | None:
    elapsed = dates.elapsed
    shortest = np.abs(np.diff(elapsed)).min()
    by_calendar = None
    if dates.has_calendar and shortest >= 27 * DAY:
        by_calendar = _by_months(dates, columns)
    elif dates.has_calendar and shortest == DAY and len(elapsed) >= _WORKING_DAYS:
        by_calendar = _by_working_days(dates, columns)
    places = grid_places(elapsed)
    if by_calendar or places is None:
        return by_calendar
    writer = cache(lambda: DateWriter(dates))
    resolution = float(np.gcd.reduce(np.array([SECOND, *(instant % SECOND for instant in dates.instants)])))
    every = cache(lambda: grid_times(elapsed, places, resolution))

    def spell(row: int, place: int) -> list[str]:
        return writer().spell(row, dates.instants[0] + round(every()[place])).split(JOINT)

    span = abs(elapsed[-1])
    step = span / places[-1] / SECOND
    return Timeline(columns, places, spell, _duration(step), _rate(step, resolution / span))


def _by_months(dates: Dates, columns: tuple[int, ...]) -> Timeline | None:
    """Months, quarters and years differ in length, so they are counted on the calendar."""
    moments = [dates.local(row) for row in range(len(dates.texts))]
    at_ends = all(moment.day == calendar.monthrange(moment.year, moment.month)[1] for moment in moments)
    months = np.array([12 * moment.year + moment.month - 1 for moment in moments])
    places = grid_places(months)
    # The middle of a month is the 14th, 15th or 16th.
    if places is None or not (at_ends or np.ptp([moment.day for moment in moments]) <= 2):
        return None
    writer = cache(lambda: DateWriter(dates))

    def spell(row: int, place: int) -> list[str]:
        year, month = divmod(round(np.interp(place, places, months)), 12)
        last = calendar.monthrange(year, month + 1)[1]
        day = last if at_ends else min(last, moments[row].day)
        return writer().moved(row, moments[row].replace(year, month + 1, day)).split(JOINT)

    return Timeline(columns, places, spell, counted(round(np.ptp(months) / places[-1]), "month"))


def _by_working_days(dates: Dates, columns: tuple[int, ...]) -> Timeline | None:
    if any(dates.local(row).weekday() >= calendar.SATURDAY for row in range(len(dates.texts))):
        return None
    days = np.array([dates.local(row) for row in range(len(dates.texts))], "datetime64[D]")
    counts = np.busday_count(days.min(), days)
    places = grid_places(counts)
    if places is None:
        return None
    writer = cache(lambda: DateWriter(dates))

    def spell(row: int, place: int) -> list[str]:
        day = np.busday_offset(days.min(), round(np.interp(place, places, counts))).item()
        return writer().moved(row, dates.local(row).replace(day.year, day.month, day.day)).split(JOINT)

    note = "no row falls on a weekend, so only working days are counted"
    return Timeline(columns, places, spell, "1 working day", notes=(note,))
