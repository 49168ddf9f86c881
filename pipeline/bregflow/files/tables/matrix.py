"""A table as a matrix or a vector of a problem, where no row is ever absent and no cell may be missing."""

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.source import listing
from bregflow.files.tables.cells import NUMERIC, CellKind, kind_of, unquote
from bregflow.files.tables.numbers import Numbers
from bregflow.files.tables.roles import bookkeeping, counters
from bregflow.files.tables.table import Table


class TableMatrix:
    """The numeric columns of a table. Labels, dates and row numbers are left out."""

    def __init__(self, table: Table, timed: bool = False) -> None:
        self.table = table
        self._all_rows = table.rows
        table.drop_empty_rows()
        self._numbers = Numbers(table)
        measured = [column for column in range(table.width) if self._is_measured(column)]
        extra = (bookkeeping if timed else counters)(table, self._numbers) if table.heading.places else []
        self.measured = [column for column in measured if column not in extra] or measured

    def notes(self) -> list[str]:
        table, measured = self.table, set(self.measured)
        left = [column for column in range(table.width) if column not in measured]
        names = [table.name(column) for column in left if table.kinds[column] is not CellKind.MISSING]
        notes = [f"columns of labels, times or row numbers are left out: {listing(names)}"] if names else []
        if table.other_sheets:
            notes.append(f"the sheet {table.sheet} is read (--variable A=NAME or b=NAME picks another)")
        if remarks := table.remarks():
            notes.append(f"text among or below the rows is left out, from line {remarks[0]} on")
        return [f"{table.path}: {note}" for note in notes]

    def _is_measured(self, column: int) -> bool:
        table = self.table
        if all(kind_of(table.columns[column][row]) is CellKind.NUMBER for row in (0, -1)):
            return True  # This spares a closer look at each of thousands of columns.
        kind = table.kinds[column]
        # An empty column at the edge is a stray delimiter. One that has a name or neighbours is a fault.
        stray = column in (0, table.width - 1) and not table.heading.names[column]
        return kind in (*NUMERIC, CellKind.BOOLEAN) or (kind is CellKind.MISSING and not stray)

    def drop_column_number(self, m: int) -> None:
        """pandas heads a column without a name with 0, which only the length tells from a value."""
        table = self.table
        first, *rest = (table.lines[place] for place in table.rows)
        if len(rest) == m and not table.heading.places and first == "0" and all("." in line for line in rest):
            table.keep_rows(range(1, m + 1))

    def length_hint(self, m: int) -> str:
        """What may have made the table other than m rows long."""
        table = self.table
        if len(self._all_rows) == m != len(table.rows):
            return f"{table.where(min({*self._all_rows} - {*table.rows}))} is empty"
        if len(table.rows) == m + 1 and not table.heading.places:
            return "if its first line is a header, give --header 1"
        return ""

    def read(self, columns: list[int]) -> Array:
        table = self.table
        if not columns:
            raise InputError(f"{table.path} has no column of numbers to read")
        values = np.column_stack([self._numbers.read(column) for column in columns])
        if np.isnan(values).any():
            row, place = np.argwhere(np.isnan(values))[0]
            cell = unquote(table.columns[columns[place]][row])
            raise InputError(
                f"{table.where(table.rows[row])}, column {table.name(columns[place])}: the value is "
                f"{repr(cell) if cell else 'empty'}, but a problem needs a finite number in every cell; "
                "`bregflow recover` fills missing samples"
            )
        return values
