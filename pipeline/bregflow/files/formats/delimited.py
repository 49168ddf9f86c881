"""CSV, TSV and other delimited text, as a recording."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.limits import LOADED_VALUES, check_size
from bregflow.files.source import Pieces, Source, Variable, assemble, listing
from bregflow.files.tables.cells import Kind
from bregflow.files.tables.editor import Editor
from bregflow.files.tables.numbers import Numbers
from bregflow.files.tables.roles import NUMERIC, bookkeeping, find_timeline
from bregflow.files.tables.table import Table


class Delimited(Source):
    description = "a table"
    picks_columns = True

    def _scan(self) -> Iterable[Variable]:
        self._table = table = Table(self.path, self.options)
        self._numbers = Numbers(table)
        self._timeline = timeline = find_timeline(table, self._numbers)
        self._columns = self._choose_columns()
        self.places = timeline.places if timeline else np.arange(len(table.rows))
        shape = (int(self.places[-1]) + 1, len(self._columns))
        check_size(self.path, "values", shape, LOADED_VALUES)
        present = np.column_stack([self._numbers.read(column) for column in self._columns])
        self._values = np.full(shape, np.nan, present.dtype)
        self._values[self.places] = present
        self.notes.extend(self._notes())
        named = timeline or (table.heading.places and self.options.layout is None) or self.options.column
        return [
            Variable(
                "data",
                shape,
                present.dtype,
                layout="columns" if named else None,
                sample_rate=timeline.sample_rate if timeline else None,
                channels=tuple(map(table.name, self._columns)) if named else (),
            )
        ]

    def _choose_columns(self) -> list[int]:
        table = self._table
        times = self._timeline.columns if self._timeline else ()
        if self.options.column:
            chosen = table.find(self.options.column)
            if clash := [column for column in chosen if column in times]:
                raise InputError(
                    f"{self.path}: column {table.name(clash[0])} is taken as the time; to fill it, give "
                    "--time-column none"
                )
            return chosen
        numeric = [
            column for column, kind in enumerate(table.kinds) if kind in NUMERIC and column not in times
        ]
        kept = bookkeeping(table, self._numbers) if table.width > 1 else []
        logical = [column for column, kind in enumerate(table.kinds) if kind is Kind.BOOLEAN]
        if not table.heading.places and not times:  # In a bare matrix, a column can be missing as a whole.
            gaps = [column for column in range(table.width - 1) if table.kinds[column] is Kind.MISSING]
            numeric = (
                sorted(numeric + gaps) if len(numeric) > len(gaps) + 1 or len(table.rows) == 1 else numeric
            )
        if chosen := [column for column in numeric if column not in kept] or logical or numeric:
            return chosen
        names = listing([table.name(column) for column in range(table.width)])
        raise InputError(f"{self.path} has no column of measured numbers among: {names}")

    def _notes(self) -> Iterator[str]:
        table, timeline = self._table, self._timeline
        times = timeline.columns if timeline else ()
        if timeline and timeline.note:
            yield timeline.note
        if absent := len(self._values) - len(table.rows):
            rows = "1 row is" if absent == 1 else f"{absent:,} rows are"
            yield f"{rows} absent from the time column {table.name(times[0])}, and will be put back"
        elif timeline and not table.heading.names[times[0]]:
            yield f"column {times[0] + 1} is taken as the time (--time-column none changes that)"
        others = [column for column in range(table.width) if column not in (*times, *self._columns)]
        shown = [
            table.name(column)
            for column in others
            if table.heading.names[column] or table.kinds[column] is not Kind.MISSING
        ]
        if shown and not self.options.column:
            yield f"columns without measured numbers are kept as they are: {listing(shown)}"

    def _load(self, name: str) -> Array:
        return self._values

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        editor = Editor(self._table, self._numbers, self._timeline, target.suffix.lower())
        content = editor.filled(self._columns, self._values, assemble(variable, pieces))
        target.write_bytes(self._table.text.encode(content))

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        delimiter = "," if target.suffix.lower() == ".csv" else "\t"
        rate, count = variable.sample_rate, variable.size // variable.shape[0]
        with target.open("w", newline="", encoding="utf-8", errors="replace") as file:
            writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
            names = variable.channels or [f"channel_{number + 1}" for number in range(count)]
            if rate or variable.channels:
                writer.writerow(["time_s", *names] if rate else names)
            for index, values in pieces:
                rows = (values + 0 if values.dtype.kind == "b" else values).reshape(len(values), -1).tolist()
                if rate:
                    rows = [[step / rate, *row] for step, row in enumerate(rows, index[0].start)]
                writer.writerows(rows)

    @classmethod
    def refusal(cls, variable: Variable, suffix: str) -> str | None:
        return "a table has no room for colour" if len(variable.shape) > 2 else None
