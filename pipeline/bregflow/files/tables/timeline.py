"""The column of a table that tells time, and the rows that it shows to be absent."""

import calendar
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.limits import TABLE_ROWS, check_size
from bregflow.files.tables.cells import unquote
from bregflow.files.tables.date_writer import DateWriter
from bregflow.files.tables.dates import (
    DAY,
    JOINT,
    ORDERS,
    SECOND,
    Dates,
    UnreadableDateError,
    lacks_year,
    readings,
)
from bregflow.files.tables.grids import grid_places, grid_times
from bregflow.files.tables.numbers import Numbers, decimals_of
from bregflow.files.tables.table import Table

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


@dataclass(frozen=True)
class Timeline:
    """Times on a regular grid.

    Attributes:
        places: The step of each row, from 0.
        spell: The cells of `columns` at an absent step, given the row before it.
    """

    columns: tuple[int, ...]
    places: Array
    spell: Callable[[int, int], list[str]]
    sample_rate: float | None = None
    note: str | None = None


def read_timeline(table: Table, numbers: Numbers, columns: tuple[int, ...], dated: bool) -> Timeline:
    """Raises InputError unless the columns hold regular times."""
    timeline = _from_dates(table, columns) if dated else _from_numbers(table, numbers, columns[0])
    check_size(
        table.path, "steps from its first time to its last", (int(timeline.places[-1]) + 1,), TABLE_ROWS
    )
    return timeline


def time_texts(table: Table, columns: tuple[int, ...]) -> list[str]:
    return list(
        map(JOINT.join, zip(*(map(unquote, table.columns[column]) for column in columns), strict=True))
    )


def _fault(table: Table, columns: tuple[int, ...], row: int, problem: str) -> InputError:
    text = " ".join(unquote(table.columns[column][row]) for column in columns)
    return InputError(
        f"{table.where(table.rows[row])}: {text[:40]!r} in the time column {table.name(columns[0])} "
        f"{problem}; mend it, {_WAY_OUT}"
    )


def _irregular(table: Table, columns: tuple[int, ...], times: Array) -> InputError:
    intervals = np.diff(times)
    intervals = intervals * (np.sign(np.median(intervals)) or 1)
    if (intervals <= 0).any():
        return _fault(table, columns, int(np.argmax(intervals <= 0)) + 1, "is repeated or out of order")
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
    return Timeline(
        (column,), places, spell, _rate(step * unit, 10.0**-needed / (step * places[-1])) if unit else None
    )


def _written_decimals(cell: str) -> int:
    fraction = re.search(r"[.,](\d+)[^.,]*$", cell)
    return len(fraction[1]) if fraction else 0


def _rate(seconds: float, uncertainty: float) -> float:
    """The sample rate, as a whole number if the rounding of the times allows it."""
    rate = float(1 / seconds)
    return float(round(rate)) if abs(round(rate) - rate) <= min(uncertainty, 1e-3) * rate else rate


def _from_dates(table: Table, columns: tuple[int, ...]) -> Timeline:
    order = table.options.date_order
    if order not in (None, *ORDERS):
        raise InputError(f"the date order {order!r} is not one of {', '.join(ORDERS)}")
    texts = time_texts(table, columns)
    try:
        candidates = readings(texts, order)
    except UnreadableDateError as error:
        if lacks_year(texts[error.row]):
            raise _fault(table, columns, error.row, "has no year") from None
        raise _fault(table, columns, error.row, "is not a date, or not spelt like those above it") from None
    fits = [(dates, timeline) for dates in candidates if (timeline := _fit(dates, columns))]
    if not fits:
        raise _irregular(table, columns, _elapsed(candidates[0]))
    if len(fits) > 1:
        fits = _likeliest(table, fits)
    dates, timeline = fits[0]
    if len(candidates) == 1:
        return timeline
    note = (
        f"{table.path}: dates such as {dates.texts[0]} are read as {dates.order} (--date-order changes that)"
    )
    return Timeline(columns, timeline.places, timeline.spell, timeline.sample_rate, note)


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


def _elapsed(dates: Dates) -> Array:
    return np.array([instant - dates.instants[0] for instant in dates.instants], np.float64)


def _fit(dates: Dates, columns: tuple[int, ...]) -> Timeline | None:
    elapsed = _elapsed(dates)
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
    return Timeline(columns, places, spell, _rate(span / places[-1] / SECOND, resolution / span))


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

    return Timeline(columns, places, spell)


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

    return Timeline(
        columns, places, spell, note="no row falls on a weekend, so only working days are counted"
    )
