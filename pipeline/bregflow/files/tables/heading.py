"""Where a table's data begin, and what its columns are called."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from bregflow.errors import InputError
from bregflow.files.options import ReadOptions
from bregflow.files.tables.body import Body
from bregflow.files.tables.cells import CellKind, is_value, unquote
from bregflow.files.tables.dialect import (
    SPACES,
    Dialect,
    is_comment,
    is_declaration,
    uncomment,
)

# How far a header is looked for below lines such as "Rate,360", which pass for data.
_PREAMBLE_LINES = 60
# Group names, names and units.
_HEADER_LINES = 3
# Units that are no column's name, and those that may be one.
_SURE_UNIT = (
    r"[(\[].*[)\]]|units?|[mµμunk][sVAgm]|sec(onds?)?|volts?|amp(ere)?s?|pp[mb]|[hk]?Pa|mbar|k?Hz|k?Wh?|dB|TS|RN"
    r"|°.?|deg(rees?)?[ _]?\w?|%.{0,3}|-+|=+|1|\d+[sdn]|[a-zµμ]{1,4} ?/ ?[a-z]{1,3}\W?[23²³]?"
    r"|yr|yyyy.*|hh:mm.*"
)
_UNIT = re.compile(rf"{_SURE_UNIT}|[sVAgm]|", re.IGNORECASE)
YEAR = re.compile(r"(1[7-9]|2[01])\d\d")
# Fewer dates in a header may name separate recordings.
LEAST_TIMES_ACROSS = 6
_STRAY_NUMBER = re.compile(r"(^|[\s<>~≈])[-+]?\d+[.,]\d+\W*$")


@dataclass(frozen=True)
class Heading:
    """Where the data are, and what stands above them.

    Attributes:
        rows: The lines of data. Between values, these include the empty lines of a single column and rows
            of bare delimiters, since both can stand for missing samples.
        usual_width: How many cells most rows have. A header can add columns that most leave out.
        places: The lines of the header.
        labels: What each of those lines says about each column.
        names: The most telling label of each column, or nothing.
    """

    rows: list[int]
    width: int
    usual_width: int
    places: tuple[int, ...]
    labels: list[list[str]]
    names: list[str]


def find_heading(
    path: Path, lines: Sequence[str], dialect: Dialect, options: ReadOptions, header: int | None
) -> Heading:
    """`header` is the place of the line that the user named."""
    body = _Top(path, lines, dialect, options.missing, 0 if header is None else header + 1)
    if header is not None:
        start, places = body.extend_upward(body.first_row(), partial=True), [header]
    elif options.header == 0:
        start, places = body.extend_upward(body.first_row(), partial=True), []
    else:
        start, places = body.start_and_header()
    rows = [body.labels(place) for place in places]
    width = max([body.width, *map(len, rows)])
    rows = [[*row, *[""] * width][:width] for row in rows]
    if body.width > 2 and rows and not any(label for row in rows for label in row[1:]):
        while not lines[start].strip(" \t,;"):  # Under a title, a row of bare delimiters is only a margin.
            start += 1
    best = max(reversed(rows), key=_telling, default=[""] * width)
    labels = [[row[column] for row in rows if row[column]] for column in range(width)]
    names = [name or "".join(others[:1]) for name, others in zip(best, labels, strict=True)]
    return Heading(body.rows(start), width, body.width, tuple(places), labels, names)


def _telling(labels: list[str]) -> tuple[bool, int]:
    """How much a line of the header looks like names, as opposed to units or names of groups."""
    units = sum(bool(re.fullmatch(_SURE_UNIT, label, re.IGNORECASE)) for label in labels)
    return not all(map(_UNIT.fullmatch, labels)), len(set(labels) - {""}) - units


class _Top(Body):
    """The lines above the rows."""

    def _above(self, place: int) -> int | None:
        """The nearest line above that has cells."""
        return next((above for above in range(place - 1, self.top - 1, -1) if self.kinds_at(above)), None)

    def labels(self, place: int) -> list[str]:
        line = self.lines[place]
        labels = [unquote(cell) for cell in self.dialect.split(line)]
        if is_comment(line, self.dialect):
            bare = [unquote(cell) for cell in self.dialect.split(uncomment(line))]
            labels = bare if any(bare) else labels
        while len(labels) > self.width and not labels[-1]:
            labels.pop()
        while len(labels) < self.width and self.kinds[len(labels)] is CellKind.MISSING:
            labels.append("")
        # R names its columns but not its row labels.
        if len(labels) == self.width - 1 and line.startswith('"') and self.lines[place + 1].startswith('"'):
            labels.insert(0, "")
        return labels

    def _names_columns(self, place: int) -> bool:
        labels = self.labels(place)
        if self.dialect.delimiter == SPACES or is_comment(self.lines[place], self.dialect):
            fits = len(labels) == self.width
        else:
            fits = len(labels) >= self.width
        return fits and any(labels) and not self.agreement(place)[0] and not is_declaration(self.lines[place])

    def extend_upward(self, start: int, partial: bool) -> int:
        """Take in the rows above that are all missing and, if `partial`, those with a faulty cell."""
        while (above := self._above(start)) is not None:
            same, other = self.agreement(above)
            cells = set(map(unquote, self.dialect.split(self.lines[above])))
            units = self.width > 1 and cells - {""} == {"-"}
            whole = len(self.kinds_at(above)) == self.width
            if not (whole and not units and (not other or (partial and same))):
                break
            start = above
        return start

    def start_and_header(self) -> tuple[int, list[int]]:
        start = self._below_preamble(self.first_row())
        if self._counts_columns(start) or self._lists_years(start):
            self.top = start + 1
            return self.extend_upward(self.first_row(), partial=True), [start]
        start = self.extend_upward(start, partial=False)
        above = self._above(start)
        if above is not None and self.agreement(above)[0] and len(self.kinds_at(above)) == self.width:
            # Names may be numbers, as in "time,400,410"; below a header, the same look is a faulty row.
            higher = self._above(above)
            named = higher is not None and self._names_columns(higher)
            faulty = _STRAY_NUMBER.search(self.labels(above)[0])
            if not named and not faulty and self.kinds_at(above)[0] is CellKind.TEXT:
                return start, [above]
            start = self.extend_upward(start, partial=True)
        elif self.width == 1 and above and self._above(above) == above - 1:
            start = above if _STRAY_NUMBER.search(self.lines[above]) else start
        return start, self._header_above(start)

    def _below_preamble(self, start: int) -> int:
        """Pass over export details that look like rows, if a header follows them."""
        names_needed = min(2, sum(map(is_value, self.kinds)))
        for place in range(start, min(start + _PREAMBLE_LINES, len(self.lines))):
            same, other = self.agreement(place)
            if same > other and len(self.kinds_at(place)) == self.width and is_value(self.kinds[0]):
                break
            if self.width > 1 and other >= names_needed and self._names_columns(place):
                later = range(place + 1, len(self.lines))
                return next((row for row in later if self.agreement(row)[0]), start)
        return start

    def _counts_columns(self, place: int) -> bool:
        """Whether a line is the 0,1,2,… that pandas writes for columns without names."""
        labels = self.labels(place)
        indexed = labels[:1] == [""]
        if labels[indexed:] != [str(number) for number in range(self.width - indexed)]:
            return False
        below = self.dialect.split(self.lines[min(place + 1, len(self.lines) - 1)])
        if indexed:
            return below[:1] == ["0"]
        # Above whole numbers it could be a row, as could the 0 at the top of a single column.
        return (
            self.width > 1
            and len(below) == self.width
            and not any(cell.lstrip("-").isdecimal() for cell in below)
        )

    def _lists_years(self, place: int) -> bool:
        """Whether a line is labels and then years in equal steps, as above a row for each country."""
        kinds = self.kinds_at(place)
        labels = [label for label, kind in zip(self.labels(place), kinds, strict=False) if is_value(kind)]
        if len(labels) < LEAST_TIMES_ACROSS or is_value(kinds[0]) or not all(map(YEAR.fullmatch, labels)):
            return False
        steps = {int(later) - int(earlier) for earlier, later in pairwise(labels)}
        return len(steps) == 1 and 0 not in steps

    def _header_above(self, start: int) -> list[int]:
        above = self._above(start)
        if above is None or not self._names_columns(above):
            # A header in comments is their last lines, but for empty ones.
            places: list[int] = []
            for place in reversed(range(start)):
                if not (places or uncomment(self.lines[place]).strip()):
                    continue
                if len(places) == 2 or not (
                    is_comment(self.lines[place], self.dialect) and self._names_columns(place)
                ):
                    break
                places.insert(0, place)
            if not places:
                self._refuse_narrow_header(above, start)
            return places
        places = [above]
        while self.width > 1 and len(places) < _HEADER_LINES and places[0] > 0:
            # A blank line may part the units from the names.
            higher = places[0] - 1 if _telling(self.labels(places[0]))[0] else self._above(places[0])
            if higher is None or not self.kinds_at(higher) or not self._names_columns(higher):
                break
            places.insert(0, higher)
        return places

    def _refuse_narrow_header(self, above: int | None, start: int) -> None:
        if (
            above != start - 1
            or self.dialect.delimiter == SPACES
            or any(map(is_value, self.kinds_at(start - 1)))
        ):
            return
        if 1 < (count := len(self.labels(start - 1))) < self.width:
            raise InputError(
                f"{self.path}: line {start} has {count} names but the rows have {self.width} cells. Decimal "
                "commas need quotes or semicolons; if the line is a title, give --header 0"
            )
