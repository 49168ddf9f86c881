"""A table written again with its gaps filled. A line without a change keeps every character."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from bregflow.arrays import Array
from bregflow.files.tables.cells import Kind, kind_of, unquote
from bregflow.files.tables.dialect import SPACES, Dialect, is_declaration
from bregflow.files.tables.numbers import Numbers, decimals_to_fill
from bregflow.files.tables.table import Table
from bregflow.files.tables.timeline import Timeline


class Editor:
    """`suffix` is that of the output. A change to .csv or .tsv changes the delimiter too."""

    def __init__(self, table: Table, numbers: Numbers, timeline: Timeline | None, suffix: str) -> None:
        self._table, self._numbers, self._timeline = table, numbers, timeline
        self._dialect = table.dialect
        if suffix != table.path.suffix.lower() and suffix in (".csv", ".tsv") and table.width > 1:
            commas = table.dialect.delimiter != "," and any("," in table.lines[place] for place in table.rows)
            self._dialect = Dialect("\t" if suffix == ".tsv" else ";" if commas else ",")

    def filled(self, columns: list[int], old: Array, new: Array) -> str:
        """The file's text, where `new` differs from `old`. Both have a row for every step of time."""
        table = self._table
        places = self._timeline.places.tolist() if self._timeline else range(len(table.rows))
        changes = self._changes(columns, old, new)
        lines = list(table.lines)
        if self._dialect != table.dialect:
            lines[0] = f"sep={self._dialect.delimiter}" if is_declaration(lines[0]) else lines[0]
            for place in (*table.heading.places, *table.rows):
                lines[place] = self._join(table.dialect.split(lines[place]))
        for row, (place, step) in enumerate(zip(table.rows, places, strict=True)):
            if step in changes:
                lines[place] = self._join(self._changed(place, changes[step]))
            if row + 1 < len(places) and places[row + 1] > step + 1:
                absent = (
                    self._inserted(row, later, changes.get(later, {}))
                    for later in range(step + 1, places[row + 1])
                )
                lines[place] = table.endings[place].join([lines[place], *map(self._join, absent)])
        return "".join(chain.from_iterable(zip(lines, table.endings, strict=True)))

    def _changes(self, columns: list[int], old: Array, new: Array) -> dict[int, dict[int, str]]:
        """The new cells, by step and column."""
        changes: dict[int, dict[int, str]] = {}
        differs = (old != new) & ~(np.isnan(old) & np.isnan(new))
        for column, before, after, marks in zip(columns, old.T, new.T, differs.T, strict=True):
            steps = np.flatnonzero(marks)
            for step, cell in zip(steps.tolist(), self._spelt(column, before, after[steps]), strict=True):
                changes.setdefault(step, {})[column] = cell
        return changes

    def _spelt(self, column: int, known: Array, values: Array) -> Iterator[str]:
        if not values.size:
            return
        table = self._table
        decimals = None if np.iscomplexobj(known) else decimals_to_fill(known)
        models = (
            cell for cell in table.columns[column] if kind_of(cell, table.options.missing) is not Kind.MISSING
        )
        model = next(models, "")
        for value in values.tolist():
            text = self._numbers.spell(column, value, decimals) if value == value else "NaN"
            yield table.dialect.like(model, text)

    def _changed(self, place: int, new: dict[int, str]) -> list[str]:
        cells = self._table.dialect.split(self._table.lines[place])
        cells += [""] * (max(new) + 1 - len(cells))
        return [new.get(column, cell) for column, cell in enumerate(cells)]

    def _inserted(self, row: int, step: int, new: dict[int, str]) -> list[str]:
        assert self._timeline is not None
        table, cells = self._table, list(self._blank_row)
        for column, text in zip(self._timeline.columns, self._timeline.spell(row, step), strict=True):
            cells[column] = table.dialect.like(table.columns[column][row], text)
        return [new.get(column, cell) for column, cell in enumerate(cells)]

    @cached_property
    def _blank_row(self) -> list[str]:
        """What an inserted row starts as: empty, but for labels that are the same in every row."""
        empty = "NaN" if self._table.dialect.delimiter == SPACES else ""
        return [
            column[0] if kind is Kind.TEXT and len(set(map(unquote, column))) == 1 else empty
            for column, kind in zip(self._table.columns, self._table.kinds, strict=True)
        ]

    def _join(self, cells: list[str]) -> str:
        if self._dialect == self._table.dialect:
            return self._dialect.join(cells)
        return self._dialect.join([self._dialect.protect(cell.strip()) for cell in cells])
