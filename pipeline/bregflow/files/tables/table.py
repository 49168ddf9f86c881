"""A table's parts: titles, header, rows and footer."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from bregflow.errors import InputError
from bregflow.files.options import ReadOptions
from bregflow.files.source import listing
from bregflow.files.tables.cells import CellKind, is_value, kind_of, unquote
from bregflow.files.tables.dialect import SPACES, find_dialect, is_comment
from bregflow.files.tables.heading import Heading, find_heading
from bregflow.files.text import CODE_PAGES, Text

_LINE_END = re.compile("(\r+\n|\r|\n|\x1a+$)")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
# A quote that stays open for more lines than this is a stray one.
_CELL_LINES = 50
_SAMPLE_CELLS = 100
# So many lines with numbers below a table are more than its totals.
_ANOTHER_TABLE = 5


class Table:
    """The cells of a text file, and the lines that they came from.

    Attributes:
        lines: Every line without its ending. A quoted cell with line breaks keeps its row in one entry.
        rows: The places in `lines` of the data.
        columns: The raw cells of those rows.
        sheet, other_sheets: Where in a workbook the table is, and is not.
    """

    sheet: str | None = None
    other_sheets: Sequence[str] = ()

    def __init__(self, path: Path, options: ReadOptions, text: Text, lines: list[str] | None = None) -> None:
        self.path, self.options, self.text = path, options, text
        self.lines, self.endings = (lines, ["\n"] * len(lines)) if lines else _split_lines(text.content)
        self._is_text = not lines
        self.dialect = find_dialect(path, self.lines, options)
        self.heading: Heading = find_heading(path, self.lines, self.dialect, options, self._header_place())
        self.width, self.rows = self.heading.width, self.heading.rows
        self.columns: list[Sequence[str]] = list(zip(*map(self.cells, self.rows), strict=True))

    @classmethod
    def of_cells(cls, path: Path, options: ReadOptions, rows: Iterable[Sequence[str]]) -> "Table":
        """The table of a format that has cells of its own. Each of its rows is one line."""
        lines = [",".join(_quoted(cell) for cell in row) for row in rows]
        return cls(path, replace(options, delimiter=","), Text("", "utf-8", "", guessed=False), lines)

    def remarks(self, events: Collection[int] = ()) -> list[int]:
        """The numbers of the lines of text among and below the rows, and of the rows that are `events`."""
        others = {*range(self.heading.rows[0], len(self.lines))} - {*self.heading.rows} | {*events}
        lines = (place for place in sorted(others) if self.lines[place].strip(' \t,;|"\x1a'))
        return [self._line_numbers[place] for place in lines]

    def notes(self, events: Collection[int]) -> Iterator[str]:
        """Where the table was found."""
        if self.other_sheets:
            yield f"the sheet is {self.sheet} (--variable picks another: {listing(self.other_sheets)})"
        first, last = (self._line_numbers[self.rows[row]] for row in (0, -1))
        header = "no header"
        if self.heading.places:
            header = f"the header from line {self._line_numbers[self.heading.places[0]]}"
        yield f"the data are lines {first:,} to {last:,}, with {header} (--header changes that)"
        if remarks := self.remarks(events):
            yield f"lines of text and events are kept, and are no samples: {listing(remarks)}"
        below = range(self.rows[-1] + 1, len(self.lines))
        numeric = [
            place for place in below if CellKind.NUMBER in map(kind_of, self.dialect.split(self.lines[place]))
        ]
        if len(numeric) >= _ANOTHER_TABLE:
            yield (
                f"{len(numeric):,} lines with numbers, from line {self._line_numbers[numeric[0]]:,}, are not "
                "read or filled (if they are another table, --header picks it)"
            )

    @contextmanager
    def unchanged_on_error(self) -> Iterator[None]:
        """For trying a reading that sets rows aside."""
        rows, columns = self.rows, list(self.columns)
        try:
            yield
        except InputError:
            self.rows, self.columns = rows, columns
            raise

    def cells(self, place: int) -> list[str]:
        """The cells of a line, as many as the table is wide."""
        cells = self.dialect.split(self.lines[place])
        if len(cells) == self.width:
            return cells
        problem = f"{self.where(place)} has {len(cells)} cells where the table has {self.width}"
        if any(map(unquote, cells[self.width :])):
            raise InputError(f"{problem}; mend it, or set --delimiter, --decimal or --header")
        if len(cells) < self.heading.usual_width and not self.endings[place]:
            raise InputError(f"{problem}; the file is cut short")
        if len(cells) < self.width > 2 and self.dialect.delimiter == SPACES:
            raise InputError(f"{problem}, and spaces do not show which are missing; write NaN for those")
        return [*cells, *[""] * self.width][: self.width]

    def drop_empty_rows(self) -> None:
        kept = [row for row, place in enumerate(self.rows) if not self._is_empty(self.lines[place])]
        if len(kept) < len(self.rows):
            self.keep_rows(kept)

    def keep_rows(self, kept: Sequence[int]) -> None:
        self.rows = [self.rows[row] for row in kept]
        self.columns = [[column[row] for row in kept] for column in self.columns]

    @cached_property
    def kinds(self) -> list[CellKind]:
        kinds = [self._kind(column) for column in self.columns]
        for column in range(1, self.width):
            if (
                kinds[column - 1] is CellKind.TEXT
                and not self.heading.names[column]
                and self._are_settings(column)
            ):
                kinds[column] = CellKind.TEXT
        return kinds

    def _are_settings(self, column: int) -> bool:
        """Whether a column has cells only beside the names on its left, which end before the table does."""
        names, values = self.columns[column - 1 : column + 1]
        pairs = zip(map(unquote, names), map(unquote, values), strict=True)
        return not unquote(names[-1]) and all(name or not value for name, value in pairs)

    def name(self, column: int) -> str:
        return self.heading.names[column] or str(column + 1)

    def find(self, wanted: Iterable[str]) -> list[int]:
        """Columns by name, in any letter case, or by number from 1."""
        found = []
        for item in wanted:
            for name in [item] if self._matches(item) else item.split(","):
                matches = self._matches(name)
                if len(matches) != 1:
                    names = listing(
                        [f"{column + 1} {name}".strip() for column, name in enumerate(self.heading.names)]
                    )
                    how_many = "several columns" if matches else "no column"
                    raise InputError(
                        f"{self.path} has {how_many} {name!r}; give a name or number of: {names}"
                    )
                found += matches
        return list(dict.fromkeys(found))

    def where(self, place: int) -> str:
        return f"{self.path}, line {self._line_numbers[place]}"

    @cached_property
    def _line_numbers(self) -> Sequence[int]:
        if not self._is_text or '"' not in self.text.content:
            return range(1, len(self.lines) + 1)
        numbers = [1]
        for line in self.lines:
            numbers.append(numbers[-1] + 1 + len(_LINE_END.findall(line)))
        return numbers[:-1]

    def _header_place(self) -> int | None:
        if not self.options.header:
            return None
        if self.options.header not in self._line_numbers:
            raise InputError(f"{self.path} has no line {self.options.header} to take as the header")
        return self._line_numbers.index(self.options.header)

    def _matches(self, name: str) -> list[int]:
        if exact := [column for column, own in enumerate(self.heading.names) if own == name]:
            return exact
        # The code page may have been guessed wrongly, but the bytes of the name are the same.
        spellings = {_folded(name)}
        for page in CODE_PAGES if self.text.guessed else ():
            with suppress(UnicodeError):
                spellings.add(_folded(name.encode(page).decode(self.text.encoding, "surrogateescape")))
        labels = self.heading.labels
        loose = [column for column in range(self.width) if spellings & set(map(_folded, labels[column]))]
        numbered = name.strip().isdecimal() and 1 <= int(name) <= self.width
        return loose or ([int(name) - 1] if numbered else [])

    def _is_empty(self, line: str) -> bool:
        return not line.strip(f' \t"{self.dialect.delimiter or ""}')

    def _kind(self, column: Sequence[str]) -> CellKind:
        """What most cells hold. Numbers among a word or two are numbers with an unknown mark for missing."""
        missing = self.options.missing
        cells = set(column[:: -(-len(column) // _SAMPLE_CELLS)])
        counts = Counter(kind_of(cell, missing) for cell in cells)
        if set(counts) <= {CellKind.MISSING}:
            counts = Counter(kind_of(cell, missing) for cell in set(column))
        values = [kind for kind, _ in counts.most_common() if is_value(kind)]
        if values and counts[CellKind.TEXT] <= sum(counts[kind] for kind in values):
            return values[0]
        return CellKind.TEXT if counts[CellKind.TEXT] else CellKind.MISSING


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().replace("_", " ").strip()


def _split_lines(content: str) -> tuple[list[str], list[str]]:
    parts = [*_LINE_END.split(content), ""]
    lines, endings = parts[::2], parts[1::2]
    if '"' not in content:
        return lines, endings
    joined, kept, start = [], [], 0
    while start < len(lines):
        stop = start
        if lines[start].count('"') % 2 and _OPEN_QUOTE.search(lines[start]) and not is_comment(lines[start]):
            later = range(start + 1, min(start + _CELL_LINES, len(lines)))
            stop = next((place for place in later if lines[place].count('"') % 2), start)
        joined.append("".join(parts[2 * start : 2 * stop + 1]))
        kept.append(endings[stop])
        start = stop + 1
    return joined, kept
