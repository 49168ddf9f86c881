"""Which lines of a file are the rows of its table, as opposed to the text among and below them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from bregflow.errors import InputError
from bregflow.files.tables.cells import STARTS_AS_NUMBER, CellKind, is_value, kind_of, unquote
from bregflow.files.tables.dialect import SPACES, Dialect, is_comment, is_declaration, sample_places

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average)\b.*", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d]")


class Body:
    """What a sample of the rows is like, by which the lines around them are judged."""

    def __init__(
        self, path: Path, lines: Sequence[str], dialect: Dialect, missing: tuple[str, ...], top: int
    ) -> None:
        self.path, self.lines, self.dialect, self.missing, self.top = path, lines, dialect, missing, top
        sample = [
            kinds for kinds in map(self.kinds_at, sample_places(lines, top)) if any(map(is_value, kinds))
        ]
        if not sample:
            raise InputError(f"{path} has no rows of numbers; if it has, set --delimiter")
        widths = Counter(map(len, sample))
        self.width = max(widths, key=lambda width: (widths[width], width))
        if dialect.delimiter == SPACES and self.width == 1:
            self.width = min(2, max(widths))
        full = [kinds for kinds in sample if len(kinds) == self.width]
        self.kinds = [_usual(column) for column in zip(*full, strict=True)]
        # An oscilloscope writes its settings beside the first rows, as pairs of a name and a value.
        for column in range(1, self.width):
            if (
                self.kinds[column - 1] is CellKind.TEXT
                and all(
                    kinds[column] is CellKind.MISSING or kinds[column - 1] is CellKind.TEXT for kinds in full
                )
                and full[0][column - 1] is CellKind.MISSING
                and sum(map(is_value, self.kinds[column + 1 :]))
            ):
                self.kinds[column] = CellKind.TEXT
        # The first column of values is the time, where there is one.
        self.key = next((column for column, kind in enumerate(self.kinds) if is_value(kind)), 0)
        self.dated = self.kinds[self.key] is CellKind.DATE

    def kinds_at(self, place: int) -> list[CellKind]:
        line = self.lines[place]
        if not line.strip() or is_comment(line, self.dialect) or is_declaration(line):
            return []
        return [kind_of(cell, self.missing) for cell in self.dialect.split(line)]

    def agreement(self, place: int) -> tuple[int, int]:
        """How many of a line's cells are values of their column's kind, and how many are something else."""
        pairs = [pair for pair in zip(self.kinds_at(place), self.kinds, strict=False) if is_value(pair[1])]
        same = sum(own is usual for own, usual in pairs)
        other = sum(own is not CellKind.MISSING for own, _ in pairs) - same
        if same and other and pairs[0][0] is not pairs[0][1]:
            numbers = {
                unquote(cell)
                for cell in self.dialect.split(self.lines[place])
                if kind_of(cell) is CellKind.NUMBER
            }
            if numbers == {"1"}:  # The unit of a ratio, in a row of units.
                return 0, same + other
        return same, other

    def rows(self, start: int) -> list[int]:
        """The lines of data from `start` on, without the text among and below them."""
        lines, single = self.lines, self.width == 1
        padding = " " if self.dialect.delimiter == "\t" else None
        places = [
            place
            for place in range(start, len(lines))
            if (single or lines[place].strip(padding)) and not is_comment(lines[place], self.dialect)
        ]
        places = places if single else list(self._without_remarks(places, set(lines[:start])))
        # A row may leave out its last cells, but lines that do so below a footer's text are footer too.
        whole = (
            row
            for row in reversed(range(len(places)))
            if len(self.kinds_at(places[row])) >= self.width and self._ends_table(places[row])
        )
        end = next(whole, -1) + 1
        while 0 < end < len(places) and places[end] == places[end - 1] + 1 and self._ends_table(places[end]):
            end += 1
        if not end:
            raise InputError(f"{self.path} has no rows of numbers")
        return places[:end]

    def _without_remarks(self, places: list[int], above: set[str]) -> Iterator[int]:
        """Pass over remarks and repeats of the header, and stop at the header of another table."""
        for place in places:
            line = self.lines[place]
            cells = self.dialect.split(line) if _LETTER.search(line) else None
            if cells is None or (len(cells) == self.width and STARTS_AS_NUMBER.match(cells[self.key])):
                yield place
                continue
            kinds, (same, other) = self.kinds_at(place), self.agreement(place)
            words = kinds.count(CellKind.TEXT)
            if words > 1 and not same and line not in above and self._heads_another(place):
                return
            if len(kinds) != self.width:
                remark = words and same <= other and (not same or self.dated)
            else:
                few = words < sum(map(is_value, self.kinds))
                remark = words and not same and (other or self.dated) and (few or line in above)
            if not remark:
                yield place

    def _heads_another(self, place: int) -> bool:
        """Whether a line of words follows a blank line or a title, and is as wide as the next."""
        before, cells = self.lines[place - 1], self.dialect.split(self.lines[place])
        # A row without its measurements has words only where rows do, or repeats a label of the one above.
        labels = (
            unquote(cell) and cell == over
            for cell, over in zip(cells, self.dialect.split(before), strict=False)
        )
        if len(cells) == self.width and (not self.agreement(place)[1] or any(labels)):
            return False
        apart = not before.strip(" \t,;") or (
            CellKind.TEXT in self.kinds_at(place - 1) and not self.agreement(place - 1)[0]
        )
        return (
            apart
            and place + 1 < len(self.lines)
            and len(self.kinds_at(place)) == len(self.kinds_at(place + 1))
        )

    def _ends_table(self, place: int) -> bool:
        """Whether a line can be the last row, as opposed to a total, a legend or a signature."""
        line, kinds = self.lines[place], self.kinds_at(place)
        if self.width == 1:
            # One word right below a number is a faulty sample.
            faulty = " " not in line.strip() and any(map(is_value, self.kinds_at(place - 1)))
            return bool(kinds) and (kinds[0] is not CellKind.TEXT or faulty)
        cells = [*map(unquote, self.dialect.split(line))]
        same, other = self.agreement(place)
        if not same:
            return not other and any(
                cell and kind is not CellKind.TEXT for cell, kind in zip(cells, kinds, strict=False)
            )
        key = cells[self.key] if kinds[self.key] is CellKind.TEXT else ""
        labelled = sum(map(str.isalpha, key)) > sum(map(str.isdigit, key))
        models = map(unquote, self.dialect.split(self.lines[self.first_row()]))
        summary = any(
            _SUMMARY.fullmatch(cell) and not _SUMMARY.fullmatch(model)
            for cell, model in zip(cells, models, strict=False)
        )
        return not labelled and not summary and (len(kinds) == self.width or same > other)

    def first_row(self) -> int:
        for place in range(self.top, len(self.lines)):
            same, other = self.agreement(place)
            # A line with half the cells or fewer is a detail, such as a position or a count.
            if (
                same
                and not other
                and (2 * len(self.kinds_at(place)) > self.width or self.width == 2 or self.dated)
            ):
                return place
        raise InputError(f"{self.path} has no rows of numbers; if it has, set --delimiter")


def _usual(kinds: Sequence[CellKind]) -> CellKind:
    present = Counter(kind for kind in kinds if kind is not CellKind.MISSING)
    return max(present, key=lambda kind: (present[kind], is_value(kind)), default=CellKind.MISSING)
