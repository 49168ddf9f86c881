"""Where a table's data begin, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bregflow.errors import InputError
from bregflow.files.options import ReadOptions
from bregflow.files.tables.cells import Kind, is_value, kind_of, unquote
from bregflow.files.tables.dialect import SPACES, Dialect, is_comment, is_declaration, is_enough, uncomment

# How far a header is looked for below lines such as "Rate,360", which pass for data.
_PREAMBLE_LINES = 60
# Group names, names and units.
_HEADER_LINES = 3
_UNIT = re.compile(r"[(\[].*[)\]]|units?|[mµμunk]?[sVAgm]|sec(onds?)?|volts?|ppm|°.|%|-|", re.IGNORECASE)
_STRAY_NUMBER = re.compile(r"(^|[\s<>~≈])[-+]?\d+[.,]\d+\W*$")


@dataclass(frozen=True)
class Heading:
    """The part above the data.

    Attributes:
        start: The place of the first line of data.
        usual_width: How many cells most rows have. A header can add columns that most leave out.
        places: The lines of the header.
        labels: What each of those lines says about each column.
        names: The most telling label of each column, or nothing.
    """

    start: int
    width: int
    usual_width: int
    places: tuple[int, ...]
    labels: list[list[str]]
    names: list[str]


def find_heading(
    path: Path, lines: Sequence[str], dialect: Dialect, options: ReadOptions, header: int | None
) -> Heading:
    """`header` is the place of the line that the user named."""
    body = _Body(path, lines, dialect, options.missing, 0 if header is None else header + 1)
    if header is not None:
        start, places = body.extend_upward(body.first_row(), partial=True), [header]
    elif options.header == 0:
        start, places = body.extend_upward(body.first_row(), partial=True), []
    else:
        start, places = body.start_and_header()
    rows = [body.labels(place) for place in places]
    width = max([body.width, *map(len, rows)])
    rows = [[*row, *[""] * width][:width] for row in rows]
    best = max(reversed(rows), key=_telling, default=[""] * width)
    labels = [[row[column] for row in rows if row[column]] for column in range(width)]
    names = [name or "".join(others[:1]) for name, others in zip(best, labels, strict=True)]
    return Heading(start, width, body.width, tuple(places), labels, names)


def _telling(labels: list[str]) -> tuple[bool, int]:
    distinct = {label for label in labels if label}
    return not all(map(_UNIT.fullmatch, labels)), len(distinct)


class _Body:
    """What the rows at the end of a file are like, by which the lines at its top are judged."""

    def __init__(
        self, path: Path, lines: Sequence[str], dialect: Dialect, missing: tuple[str, ...], top: int
    ) -> None:
        self.path, self.lines, self.dialect, self.missing, self.top = path, lines, dialect, missing, top
        sample = self._last_rows()
        if not sample:
            raise InputError(f"{path} has no rows of numbers; if it has, set --delimiter")
        widths = Counter(map(len, sample))
        self.width = max(widths, key=lambda width: (widths[width], width))
        if dialect.delimiter == SPACES and self.width == 1:
            self.width = min(2, max(widths))
        full = [kinds for kinds in sample if len(kinds) == self.width]
        self.kinds = [_usual(column) for column in zip(*full, strict=True)]

    def _last_rows(self) -> list[list[Kind]]:
        rows: list[list[Kind]] = []
        for place in reversed(range(self.top, len(self.lines))):
            if any(map(is_value, kinds := self._kinds(place))):
                rows.append(kinds)
                if is_enough(len(rows), self.lines[place]):
                    break
        return rows

    def _kinds(self, place: int) -> list[Kind]:
        line = self.lines[place]
        if not line.strip() or is_comment(line, self.dialect) or is_declaration(line):
            return []
        return [kind_of(cell, self.missing) for cell in self.dialect.split(line)]

    def _agreement(self, place: int) -> tuple[int, int]:
        """How many of a line's cells are values of their column's kind, and how many are something else."""
        pairs = [pair for pair in zip(self._kinds(place), self.kinds, strict=False) if is_value(pair[1])]
        same = sum(own is usual for own, usual in pairs)
        return same, sum(own is not Kind.MISSING for own, _ in pairs) - same

    def _above(self, place: int) -> int | None:
        """The nearest line above that has cells."""
        return next((above for above in range(place - 1, self.top - 1, -1) if self._kinds(above)), None)

    def labels(self, place: int) -> list[str]:
        line = self.lines[place]
        labels = [unquote(cell) for cell in self.dialect.split(line)]
        if is_comment(line, self.dialect):
            bare = [unquote(cell) for cell in self.dialect.split(uncomment(line))]
            labels = bare if any(bare) else labels
        while len(labels) > self.width and not labels[-1]:
            labels.pop()
        while len(labels) < self.width and self.kinds[len(labels)] is Kind.MISSING:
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
        return (
            fits and any(labels) and not self._agreement(place)[0] and not is_declaration(self.lines[place])
        )

    def first_row(self) -> int:
        for place in range(self.top, len(self.lines)):
            same, other = self._agreement(place)
            if same and not other:
                return place
        raise InputError(f"{self.path} has no rows of numbers; if it has, set --delimiter")

    def extend_upward(self, start: int, partial: bool) -> int:
        """Take in the rows above that are all missing and, if `partial`, those with a faulty cell."""
        while (above := self._above(start)) is not None:
            same, other = self._agreement(above)
            cells = set(map(unquote, self.dialect.split(self.lines[above])))
            units = self.width > 1 and cells - {""} == {"-"}
            whole = len(self._kinds(above)) == self.width
            if not (whole and not units and (not other or (partial and same))):
                break
            start = above
        return start

    def start_and_header(self) -> tuple[int, list[int]]:
        start = self._below_preamble(self.first_row())
        if self._counts_columns(start):
            self.top = start + 1
            return self.extend_upward(self.first_row(), partial=True), [start]
        start = self.extend_upward(start, partial=False)
        above = self._above(start)
        if above is not None and self._agreement(above)[0] and len(self._kinds(above)) == self.width:
            # Names may be numbers, as in "time,400,410"; below a header, the same look is a faulty row.
            higher = self._above(above)
            named = higher is not None and self._names_columns(higher)
            faulty = _STRAY_NUMBER.search(self.labels(above)[0])
            if not named and not faulty and self._kinds(above)[0] is Kind.TEXT:
                return start, [above]
            start = self.extend_upward(start, partial=True)
        elif self.width == 1 and above and self._above(above) == above - 1:
            start = above if _STRAY_NUMBER.search(self.lines[above]) else start
        return start, self._header_above(start)

    def _below_preamble(self, start: int) -> int:
        """Pass over export details that look like rows, if a header follows them."""
        names_needed = min(2, sum(map(is_value, self.kinds)))
        for place in range(start, min(start + _PREAMBLE_LINES, len(self.lines))):
            same, other = self._agreement(place)
            if same and len(self._kinds(place)) >= self.width and is_value(self.kinds[0]):
                break
            if self.width > 1 and other >= names_needed and self._names_columns(place):
                later = range(place + 1, len(self.lines))
                return next((row for row in later if self._agreement(row)[0]), start)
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

    def _header_above(self, start: int) -> list[int]:
        above = self._above(start)
        if above is None or not self._names_columns(above):
            commented = [place for place in range(start) if is_comment(self.lines[place], self.dialect)]
            if commented and commented[-1] == start - 1 and self._names_columns(start - 1):
                return [start - 1]
            self._refuse_narrow_header(above, start)
            return []
        places = [above]
        while self.width > 1 and len(places) < _HEADER_LINES and places[0] > 0:
            if not self._kinds(places[0] - 1) or not self._names_columns(places[0] - 1):
                break
            places.insert(0, places[0] - 1)
        return places

    def _refuse_narrow_header(self, above: int | None, start: int) -> None:
        if (
            above != start - 1
            or self.dialect.delimiter == SPACES
            or any(map(is_value, self._kinds(start - 1)))
        ):
            return
        if 1 < (count := len(self.labels(start - 1))) < self.width:
            raise InputError(
                f"{self.path}: line {start} has {count} names but the rows have {self.width} cells. Decimal "
                "commas need quotes or semicolons; if the line is a title, give --header 0"
            )


def _usual(kinds: Sequence[Kind]) -> Kind:
    present = Counter(kind for kind in kinds if kind is not Kind.MISSING)
    return max(present, key=lambda kind: (present[kind], is_value(kind)), default=Kind.MISSING)
