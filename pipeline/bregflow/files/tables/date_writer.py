"""New times in the spelling of a column's own."""

from datetime import datetime, timedelta

from bregflow.files.tables.dates import MONTHS, SECOND, WEEKDAYS, Dates, moment_of, offset_of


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
        values = self._values((instant + offset_of(fields) + unit // 2) // unit * unit, fields)
        text = model.string
        for field in sorted(values.keys() & fields.keys(), key=model.start, reverse=True):
            if fields[field] is not None:
                text = text[: model.start(field)] + values[field] + text[model.end(field) :]
        return text

    def _values(self, instant: int, model: dict[str, str | None]) -> dict[str, str]:
        moment = moment_of(instant)
        hour, minute = moment.hour, moment.minute
        if "hour" not in model:
            minute = instant // (60 * SECOND)
        elif model.get("half"):
            hour = hour % 12 or 12
        elif not self._dates.has_calendar and max(map(int, self._seen["hour"])) > 23:
            hour = instant // (3600 * SECOND)
        numbers = {
            "month": moment.month,
            "day": moment.day,
            "hour": hour,
            "minute": minute,
            "second": moment.second,
        }
        half = "p" if moment.hour >= 12 else "a"
        return {
            **{field: str(number).zfill(self._width(field)) for field, number in numbers.items()},
            "year": f"{moment.year:04}"[-len(model.get("year") or "") :],
            "quarter": str((moment.month + 2) // 3),
            "fraction": f"{instant % SECOND:09}"[: len(model.get("fraction") or "")],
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
