"""What a user can say about a file when the file itself does not."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, TypeAlias

Layout: TypeAlias = Literal["columns", "rows", "image"]


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name. Left unset, it is found from the file.

    Attributes:
        variable: The array to read from a file of several, the page of a TIFF, or the sheet of a workbook.
        column: The columns of a table to read, by name or by number from 1.
        time_column: The column that holds the times, several joined by commas, or "none".
        layout: Whether a matrix is a series with its channels in "columns" or "rows", or an "image".
        encoding: The encoding of a text file that has no byte-order mark.
        delimiter: What separates cells: one character, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        header: The number of the line that names the columns, from 1; 0 where there is none.
        date_order: For dates such as 01/02/2024: "dmy", "mdy" or "ymd".
        missing: Further values, as the file stores them, that stand for a missing sample, such as "-999".
            With "none", a table's customary markers are measurements like any other. With "silence", sudden
            runs of zeros in the middle of a series are missing.
        time_zone: The zone of a table's local times, such as "Europe/Berlin"; "UTC" for no daylight saving.
        max_gap: The most rows in a run that may be absent from a table.
    """

    variable: str | None = None
    column: tuple[str, ...] = ()
    time_column: str | None = None
    layout: Layout | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    date_order: str | None = None
    missing: tuple[str, ...] = ()
    time_zone: str | None = None
    max_gap: int | None = None

    @property
    def finds_markers(self) -> bool:
        return "none" not in map(str.lower, self.missing)

    @property
    def silence_is_missing(self) -> bool:
        return "silence" in map(str.lower, self.missing)

    @property
    def missing_numbers(self) -> list[float]:
        """Those of `missing` that are numbers."""
        numbers = []
        for mark in self.missing:
            with suppress(ValueError):
                numbers.append(float(mark.replace(",", ".")))
        return numbers
