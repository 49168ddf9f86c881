"""A table as a recording, whichever format holds its cells."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.formats import format_of, suffix_of
from bregflow.files.limits import LOADED_VALUES, check_size
from bregflow.files.no_data import far_markers, spelt
from bregflow.files.options import ReadOptions
from bregflow.files.source import Pieces, Source, Variable, assemble, listing
from bregflow.files.tables.cells import NUMERIC, CellKind, unquote
from bregflow.files.tables.editor import Editor, Value
from bregflow.files.tables.numbers import Numbers
from bregflow.files.tables.roles import bookkeeping, find_timeline, times_across
from bregflow.files.tables.table import Table
from bregflow.wording import counted


class Tabular(Source):
    is_table = True

    @classmethod
    @abstractmethod
    def open_table(cls, path: Path, options: ReadOptions) -> Table:
        """The cells of a file."""

    @classmethod
    @abstractmethod
    def write_table(cls, editor: Editor, target: Path) -> None:
        """Write a filled table, which may come from a file of another format."""

    @classmethod
    @abstractmethod
    def write_rows(cls, names: Sequence[str], rows: Iterable[Sequence[Value]], target: Path) -> None:
        """Write a new table, with a header if there are `names`."""

    def _scan(self) -> Iterable[Variable]:
        self._table = table = self.open_table(self.path, self.options)
        self._numbers = Numbers(table)
        self._timeline = timeline = find_timeline(table, self._numbers)
        is_open = not (timeline or self.options.column or self.options.layout in ("columns", "image"))
        self._across = times_across(table) if is_open else []
        self._columns = self._across or self._choose_columns()
        self.places = timeline.places if timeline else np.arange(len(table.rows))
        shape = (int(self.places[-1]) + 1, len(self._columns))
        check_size(self.path, "values", shape, LOADED_VALUES)
        if timeline and timeline.dates is not None:
            self.dates = np.interp(np.arange(shape[0]), self.places, timeline.dates)
        present = np.column_stack([self._numbers.read(column) for column in self._columns])
        self._values = np.full(shape, np.nan, present.dtype)
        self._values[self.places] = present
        self.notes.extend(self._notes())
        self.notes.extend(self._drop_markers() if self.options.finds_markers else ())
        if self._across:
            return [Variable(table.sheet or "data", shape, present.dtype, layout="rows")]
        named = timeline or (table.heading.places and self.options.layout is None) or self.options.column
        return [
            Variable(
                table.sheet or "data",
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
        kept = bookkeeping(table, self._numbers, self._timeline) if table.width > 1 else []
        logical = [column for column, kind in enumerate(table.kinds) if kind is CellKind.BOOLEAN]
        if not table.heading.places and not times:  # In a bare matrix, a column can be missing as a whole.
            gaps = [column for column in range(table.width - 1) if table.kinds[column] is CellKind.MISSING]
            if CellKind.TEXT not in table.kinds and (len(numeric) > len(gaps) + 1 or len(table.rows) == 1):
                numeric = sorted(numeric + gaps)
        if chosen := [column for column in numeric if column not in kept] or logical or numeric:
            return chosen
        names = listing([table.name(column) for column in range(table.width)])
        raise InputError(f"{self.path} has no column of measured numbers among: {names}")

    def _notes(self) -> Iterator[str]:
        table, timeline = self._table, self._timeline
        times = timeline.columns if timeline else ()
        yield from table.notes(timeline.events if timeline else ())
        if timeline:
            absent = len(self._values) - len(table.rows)
            where = f"column{'s' * (len(times) > 1)} {listing([*map(table.name, times)])}"
            yield (
                f"the time is in {where}, in steps of {timeline.step}, with {counted(absent, 'absent row')} "
                "(--time-column names another; --time-column none takes the rows as evenly spaced)"
            )
            yield from timeline.notes
        elif self._across:
            first, last = (table.name(self._across[end]) for end in (0, -1))
            yield f"the time runs along the header, from {first} to {last}, and is taken as evenly spaced"
        else:
            yield "no column is taken as the time, so the rows are evenly spaced (--time-column names one)"
        others = [column for column in range(table.width) if column not in (*times, *self._columns)]
        shown = [
            one for one in others if table.heading.names[one] or table.kinds[one] is not CellKind.MISSING
        ]
        if shown and not self.options.column:
            yield f"columns without measurements are kept as they are: {listing([*map(table.name, shown)])}"

    def _drop_markers(self) -> Iterator[str]:
        found: dict[tuple[float, bool], list[str]] = {}
        names = [*map(self._table.name, self._columns)]
        if self._across:
            names = [f"row {row + 1}" for row in range(len(self._values))]
        for name, values in zip(names, self._values if self._across else self._values.T, strict=True):
            for mark, is_sure in far_markers(values).items():
                found.setdefault((mark, is_sure), []).append(name)
                values[(values == mark) & is_sure] = np.nan
        for (mark, is_sure), names in found.items():
            where, option = (
                f"{spelt(mark)} lies far outside the rest of {listing(names)}",
                f"--missing {spelt(mark)}",
            )
            if is_sure:
                yield f"{where}, and is taken as missing, as with {option} (--missing none keeps it)"
            else:
                yield f"{where}; if it marks a missing sample, give {option}"

    def time_of(self, sample: int) -> str | None:
        if (timeline := self._timeline) is None:
            return self._table.name(self._across[sample]) if self._across else None
        row = int(np.searchsorted(timeline.places, sample, "right")) - 1
        written = [self._table.columns[column][row] for column in timeline.columns]
        return " ".join(
            map(unquote, written if timeline.places[row] == sample else timeline.spell(row, sample))
        )

    def _load(self, name: str) -> Array:
        return self._values

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        new, writer = assemble(variable, pieces), format_of(suffix_of(target))
        assert issubclass(writer, Tabular)
        writer.write_table(
            Editor(self._table, self._numbers, self._timeline, self._columns, self._values, new), target
        )

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        rate, count = variable.sample_rate, variable.size // variable.shape[0]

        def rows() -> Iterator[list[Value]]:
            for index, values in pieces:
                block = (values + 0 if values.dtype.kind == "b" else values).reshape(len(values), -1).tolist()
                for step, row in enumerate(block, index[0].start or 0):
                    yield [step / rate, *row] if rate else row

        names = variable.channels or [f"channel_{number + 1}" for number in range(count)]
        cls.write_rows(["time_s", *names] if rate else variable.channels, rows(), target)

    @classmethod
    def refusal(cls, variable: Variable, suffix: str) -> str | None:
        return "a table has no room for colour" if len(variable.shape) > 2 else None
