"""A table with its gaps filled and its absent rows put back. An unchanged line keeps every character."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TypeAlias

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.tables.cells import CellKind, unquote
from bregflow.files.tables.dialect import SPACES, Dialect, is_declaration
from bregflow.files.tables.numbers import Numbers, decimals_to_fill
from bregflow.files.tables.table import Table
from bregflow.files.tables.timeline import Timeline

Value: TypeAlias = str | complex | None
# Spreadsheets keep this many digits of a number, so a longer one is an identifier.
_MOST_DIGITS = 15


@dataclass(frozen=True)
class NewRow:
    """A row to insert. `model` is the row before it; `times` and `values` are by column."""

    model: int
    times: dict[int, str]
    values: dict[int, complex]


class Editor:
    """What differs between `old` and `new`, which have a row for every step of time and hold `columns`.

    Attributes:
        changed: The new values of each line, by column.
        inserted: The rows to put below each line.
    """

    def __init__(
        self,
        table: Table,
        numbers: Numbers,
        timeline: Timeline | None,
        columns: list[int],
        old: Array,
        new: Array,
    ) -> None:
        self.table, self._numbers, self._columns = table, numbers, columns
        self._events = timeline.events if timeline else {}
        self._decimals: dict[int, int | None] = {}
        self._constants: dict[int, complex] = {}
        self._models: dict[int, str] = {}
        values: dict[int, dict[int, complex]] = {}
        places = timeline.places if timeline else np.arange(len(table.rows))
        differs = (old != new) & ~(np.isnan(old) & np.isnan(new))
        for column, before, after, marks in zip(columns, old.T, new.T, differs.T, strict=True):
            if (steps := np.flatnonzero(marks)).size:
                self._decimals[column] = decimals = None if np.iscomplexobj(old) else decimals_to_fill(before)
                self._models[column] = table.columns[column][int(np.argmax(~np.isnan(before[places])))]
                if len(known := np.unique(before[~np.isnan(before)])) == 1:
                    self._constants[column] = known.item()
                for step, value in zip(steps.tolist(), after[steps].tolist(), strict=True):
                    values.setdefault(step, {})[column] = (
                        value if decimals is None else round(value, decimals)
                    )
        own = zip(table.rows, places.tolist(), strict=True)
        self.changed = {line: values[step] for line, step in own if step in values}
        self.inserted: dict[int, list[NewRow]] = {}
        for row in np.flatnonzero(np.diff(places) > 1).tolist():
            assert timeline is not None
            events = [line for line in range(*table.rows[row : row + 2]) if line in self._events]
            for step in range(places[row] + 1, places[row + 1]):
                above = max([table.rows[row], *(line for line in events if self._events[line] < step)])
                times = dict(zip(timeline.columns, timeline.spell(row, step), strict=True))
                self.inserted.setdefault(above, []).append(NewRow(row, times, values.get(step, {})))

    @cached_property
    def constant_labels(self) -> list[int]:
        """The columns of text that is the same in every row, which inserted rows have too."""
        columns = enumerate(zip(self.table.columns, self.table.kinds, strict=True))
        return [
            one
            for one, (cells, kind) in columns
            if kind is CellKind.TEXT and len(set(map(unquote, cells))) == 1
        ]

    def text(self, delimiter: str | None = None) -> str:
        """The table as text. `delimiter` replaces its own, except that decimal commas call for semicolons."""
        table, lines = self.table, list(self.table.lines)
        dialect, models = table.dialect, self._models
        if delimiter not in (None, dialect.delimiter) and table.width > 1:
            commas = delimiter == "," and any("," in lines[line] for line in table.rows)
            dialect = Dialect(";" if commas else delimiter)

        def join(cells: list[str]) -> str:
            return dialect.join(
                cells if dialect == table.dialect else [dialect.protect(c.strip()) for c in cells]
            )

        def filled(cells: list[str], values: dict[int, complex]) -> str:
            cells += [""] * (max(values, default=0) + 1 - len(cells))
            for column, value in values.items():
                text = self._numbers.spell(column, value, self._decimals[column]) if value == value else "NaN"
                # A station's number, say, is repeated as it is written.
                is_constant = value == self._constants.get(column)
                cells[column] = models[column] if is_constant else table.dialect.like(models[column], text)
            return join(cells)

        if dialect != table.dialect:
            lines[0] = f"sep={dialect.delimiter}" if is_declaration(lines[0]) else lines[0]
            for line in (*table.heading.places, *table.rows, *self._events):
                lines[line] = join(table.dialect.split(lines[line]))
        for line, values in self.changed.items():
            lines[line] = filled(table.dialect.split(table.lines[line]), values)
        for line, rows in self.inserted.items():
            lines[line] = table.endings[line].join(
                [lines[line], *(filled(self._cells(row), row.values) for row in rows)]
            )
        return "".join(chain.from_iterable(zip(lines, table.endings, strict=True)))

    def rows(self, text_around: bool) -> Iterator[list[Value]]:
        """The table as numbers and text. Without `text_around`, only its rows of data."""
        table, numbers = self.table, self._typed_columns()
        row_of = {line: row for row, line in enumerate(table.rows)}
        for line, text in enumerate(table.lines):
            if line in row_of:
                known = {column: values[row_of[line]] for column, values in numbers.items()}
                yield _typed(table.cells(line), known | self.changed.get(line, {}))
            elif text_around and not is_declaration(text):
                yield _typed(table.dialect.split(text), {})
            for row in self.inserted.get(line, ()):
                times = {
                    one: float(time.replace(",", ".")) for one, time in row.times.items() if one in numbers
                }
                yield _typed(self._cells(row), dict.fromkeys(numbers, np.nan) | times | row.values)

    def _typed_columns(self) -> dict[int, list[complex]]:
        """The columns that are numbers. Codes such as 007 are text."""
        found = {}
        for column, kind in enumerate(self.table.kinds):
            digits = (text for text in map(unquote, self.table.columns[column]) if text.isdecimal())
            codes = (len(text) > _MOST_DIGITS or (len(text) > 1 and text[0] == "0") for text in digits)
            if column in self._columns or (kind is CellKind.NUMBER and not any(codes)):
                with suppress(InputError):
                    found[column] = self._numbers.read(column).tolist()
        return found

    def _cells(self, row: NewRow) -> list[str]:
        """An inserted row before its values are in."""
        table = self.table
        cells = ["NaN" if table.dialect.delimiter == SPACES else ""] * table.width
        for column in self.constant_labels:
            cells[column] = table.columns[column][0]
        for column, text in row.times.items():
            cells[column] = table.dialect.like(table.columns[column][row.model], text)
        return cells


def _typed(cells: list[str], numbers: dict[int, complex]) -> list[Value]:
    values = (numbers.get(column, unquote(cell) or None) for column, cell in enumerate(cells))
    return [value if value == value else None for value in values]
