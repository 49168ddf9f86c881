"""Daylight saving. A local clock skips an hour in spring and repeats one in autumn; neither is a gap."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.tables.dates import HOUR, SECOND, Dates, UnreadableDateError, is_summer, moment_of

# One zone for each of the widespread rules. North America changes at the same local time in all its zones.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)
# A skipped hour may be an ordinary gap. It is put down to daylight saving if under this share of the other
# intervals are as long, or under the second share if the times pass an autumn without a repeated hour.
_CHANCE, _CHANCE_WITHOUT_AUTUMN = 0.1, 0.002


def localized(dates: Dates, asked: str | None, guess: bool) -> tuple[Dates, str | None]:
    """The dates as true instants, and a note on what was assumed.

    The zone is the one `asked` for, else the one that the cells name, else, with `guess`, one whose changes
    of daylight saving the times show. Raises UnreadableDateError for a time that the zone skips.
    """
    names = sorted(set(filter(None, dates.zone_names)), key=_summer_last)
    zone = _named(asked or names[0]) if asked or (names and "/" in names[0]) else None
    if not dates.has_calendar or dates.fields(0).groupdict().get("offset"):
        return dates, None
    intervals = np.diff(dates.elapsed) * (np.sign(dates.elapsed[-1]) or 1)
    step = float(np.median(intervals))
    odd = np.flatnonzero(np.abs(intervals - step) > min(step, HOUR) / 2)
    if step <= 0 or (step > HOUR * 1.5 and not (np.abs(np.abs(intervals - step) - HOUR) < HOUR / 4).any()):
        return dates, None  # Such long steps keep to the local clock.
    if len(names) == 2:
        dates = replace(dates, seasons=(names[0], names[1]))
        zone = zone or next(_fitting_names(dates), None)
    if zone:
        return _in_zone(dates, zone), None
    if dates.seasons:
        row = dates.zone_names.index(names[dates.zone_names[0] == names[0]])
        raise UnreadableDateError(row, "changes the zone's name when no zone does, so it needs --time-zone")
    return _guessed(dates, intervals, odd) if guess and not names else (dates, None)


def _guessed(dates: Dates, intervals: Array, odd: Array) -> tuple[Dates, str | None]:
    """Try the usual zones on the intervals, of which those at `odd` are not one step."""
    step, note = float(np.median(intervals)), None
    for zone in map(ZoneInfo, _USUAL_ZONES):
        changes = np.array([_change(zone, dates, row) for row in odd])
        steps = (intervals[odd] - changes) / step
        explained = (changes != 0) & (np.abs(steps - np.rint(steps)) < 0.25) & (steps > 0.5)
        explained &= steps < max(1, HOUR / step) + 0.5
        with suppress(UnreadableDateError):
            if explained.any():
                local = _in_zone(dates, zone)
                chance = np.count_nonzero(intervals[odd][~explained] > HOUR + step / 2) / len(intervals)
                limit = _CHANCE if abs(local.elapsed[-1]) < abs(dates.elapsed[-1]) else _CHANCE_WITHOUT_AUTUMN
                if (changes[explained] < 0).any() or chance ** explained.sum() < limit:
                    return local, (
                        f"the clock is taken to follow daylight saving as in {zone.key}, so the hour that it "
                        "skips or repeats is no gap (--time-zone UTC, or another zone, changes that)"
                    )
        if changes.any() and not note:
            note = (
                "a gap spans a change of daylight saving; if the clock follows it, give its zone, such as "
                f"--time-zone {zone.key}"
            )
    return dates, note


def _named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name.upper() if name.lower() == "utc" else name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"there is no time zone {name!r}; --time-zone takes names like Europe/Berlin"
        ) from None


@cache
def _all_zones() -> list[ZoneInfo]:
    return [*map(ZoneInfo, (*_USUAL_ZONES, *sorted(available_timezones())))]


def _summer_last(name: str) -> tuple[bool, int, bool]:
    """Sorts EST before EDT, CET before CEST, and GMT before BST."""
    return name.upper().endswith("DT"), len(name), name.upper().endswith("ST")


def _fitting_names(dates: Dates) -> Iterator[ZoneInfo]:
    """The zones in which it is summer just where the cells say so, those that use the same names first."""
    assert dates.seasons
    names, start = dates.zone_names, moment_of(dates.instants[0])
    rows = {near for row in range(1, len(names)) if names[row] != names[row - 1] for near in (row - 1, row)}
    for zone in sorted(_all_zones(), key=lambda zone: zone.tzname(start) != names[0]):
        summer = {row: names[row] == dates.seasons[1] for row in rows}
        moments = {row: moment_of(dates.instants[row]).replace(fold=not summer[row]) for row in rows}
        if all(is_summer(zone, moments[row]) == summer[row] and _exists(zone, moments[row]) for row in rows):
            yield zone


def _offset(zone: ZoneInfo, moment: datetime, fold: int) -> int:
    """`fold` is 1 for the second time that the clock shows this."""
    return (zone.utcoffset(moment.replace(fold=fold)) or timedelta()) // timedelta(seconds=1) * SECOND


def _exists(zone: ZoneInfo, moment: datetime) -> bool:
    return _offset(zone, moment, 0) >= _offset(zone, moment, 1)


def _change(zone: ZoneInfo, dates: Dates, row: int) -> int:
    """How far the clock was put forward between the local times of a row and the next."""
    before, after = map(moment_of, dates.instants[row : row + 2][:: -1 if dates.elapsed[-1] < 0 else 1])
    return _offset(zone, after, 1) - _offset(zone, before, 0)


def _in_zone(dates: Dates, zone: ZoneInfo) -> Dates:
    """In the repeated hour, a time's zone name tells which pass it is, or else the order of the rows."""
    instants, previous = list(dates.instants), None
    for row in range(len(instants))[:: -1 if dates.elapsed[-1] < 0 else 1]:
        moment = moment_of(instants[row])
        first, second = (instants[row] - _offset(zone, moment, fold) for fold in (0, 1))
        if first > second:
            raise UnreadableDateError(row, f"is in the hour that daylight saving skips in {zone.key}")
        if dates.seasons:
            again = dates.zone_names[row] == dates.seasons[0]
        else:
            again = previous is not None and first <= previous
        previous = instants[row] = second if again else first
    return replace(dates, instants=instants, zone=zone)
