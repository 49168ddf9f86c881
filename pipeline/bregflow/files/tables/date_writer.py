"""New times in the spelling of a column's own."""

from datetime import datetime, timedelta

from bregflow.files.tables.dates import (
    DAY,
    HOUR,
    LEAP_YEAR,
    MONTHS,
    SECOND,
    WEEKDAYS,
    Dates,
    is_summer,
    moment_of,
)


class DateWriter:
    """Writes new times as a column spells its own."""

    # Enough rows to see whether fields are padded and names are short.
    _SAMPLE = 500

    def __init__(self, dates: Dates) -> None:
        self._dates = dates
        count = len(dates.texts)
        rows = {*range(min(count, self._SAMPLE)), *range(0, count, -(-count // self._SAMPLE))}
        self._seen: dict[str, set[str]] = {field: set() for field in dates.pattern.groupindex}
        for row in rows:
            for field, text in dates.fields(row).groupdict().items():
                self._seen[field].update([text] if text else [])
        # Some number the hours from 1 to 24, so that midnight ends a day.
        midnights = (
            row
            for row in range(count)
            if not (dates.instants[row] + dates.offset(row, dates.instants[row])) % DAY
        )
        midnight = dates.fields(next(midnights, 0)).groupdict()
        self._has_24 = dates.has_calendar and (
            midnight.get("hour") or midnight.get("digits") or ""
        ).startswith("24")
        # Some programs leave out a zero fraction, or the clock at midnight.
        self._fullest = max(rows, key=lambda row: len(dates.texts[row]))

    def moved(self, row: int, moment: datetime) -> str:
        """The time of a row, on another day."""
        shift = (moment - self._dates.local(row)) // timedelta(seconds=1)
        return self.spell(row, self._dates.instants[row] + shift * SECOND)

    def spell(self, row: int, instant: int) -> str:
        """A time, spelt like that of a row near it."""
        model, fullest = self._dates.fields(row), self._dates.fields(self._fullest)
        if model.groups().count(None) > fullest.groups().count(None) or self._seen.get("fraction"):
            model = fullest
        fields = model.groupdict()
        unit = 10 ** (9 - len(fields.get("fraction") or ""))
        local = (instant + self._dates.offset(row, instant) + unit // 2) // unit * unit
        values = self._values(local, fields)
        values["offset"] = self._dates.fields(row).groupdict().get("offset") or ""
        if (seasons := self._dates.seasons) and (zone := self._dates.zone):
            values["zone"] = seasons[is_summer(zone, self._dates.aware(instant))]
        text = model.string
        for field in sorted(values.keys() & fields.keys(), key=model.start, reverse=True):
            if fields[field] is not None:
                text = text[: model.start(field)] + values[field] + text[model.end(field) :]
        return text

    def _values(self, instant: int, model: dict[str, str | None]) -> dict[str, str]:
        ends_day = self._has_24 and not instant % DAY
        moment = moment_of(instant - DAY * ends_day)
        hour, minute = moment.hour + 24 * ends_day, moment.minute
        if "hour" not in model and "digits" not in model:
            minute = instant // (60 * SECOND)
        elif model.get("half"):
            hour = hour % 12 or 12
        elif not self._dates.has_calendar and max(map(int, self._seen.get("hour", ())), default=0) > 23:
            hour = instant // HOUR
        numbers = {
            "month": moment.month,
            "day": moment.day,
            "hour": hour,
            "minute": minute,
            "second": moment.second,
        }
        half = "p" if moment.hour >= 12 else "a"
        width, decimals = self._dates.clock_digits, len(model.get("fraction") or "")
        digits = f"{hour:02}{minute:02}{moment.second:02}"[:width]
        # A fraction is one of the last field, which may be the hour.
        last = SECOND * 60 ** (3 - width // 2 if model.get("digits") else 0)
        if last > SECOND:
            decimals = max(map(len, self._seen.get("fraction") or [""]))
        day_of_year = (moment - datetime(moment.year if model.get("year") else LEAP_YEAR, 1, 1)).days + 1
        return {
            **{field: str(number).zfill(self._width(field)) for field, number in numbers.items()},
            "year": f"{moment.year:04}"[-len(model.get("year") or "") :],
            "quarter": str((moment.month + 2) // 3),
            "fraction": f"{instant % last * SECOND // last:09}"[:decimals],
            "digits": str(int(digits)).zfill(min(map(len, self._seen.get("digits") or [""]))),
            "doy": str(day_of_year).zfill(min(map(len, self._seen.get("doy") or [""]))),
            "half": half.upper() if (model.get("half") or "").isupper() else half,
            "ordinal": {1: "st", 2: "nd", 3: "rd"}.get(moment.day % 10 * (moment.day // 10 != 1), "th"),
            "name": self._word("name", MONTHS[moment.month - 1]),
            "weekday": self._word("weekday", WEEKDAYS[moment.weekday()]),
        }

    def _width(self, field: str) -> int:
        """Whether a field is padded, by its own small values or else by those of its partner."""
        for name in (field, {"day": "month", "month": "day"}.get(field, field)):
            if small := [text for text in self._seen.get(name, ()) if int(text) < 10]:
                return min(map(len, small))
        return 2

    def _word(self, field: str, word: str) -> str:
        seen = self._seen.get(field) or {""}
        word = word[:3] if any(text.lower() not in (*MONTHS, *WEEKDAYS) for text in seen) else word
        example = min(seen)
        return word.upper() if example.isupper() else word if example.islower() else word.title()
