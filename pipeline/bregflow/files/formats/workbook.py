"""Excel's .xlsx, through openpyxl. One sheet is read, and the others are kept."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import closing
from copy import copy
from datetime import date, datetime, time, timedelta
from itertools import chain
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from bregflow.errors import InputError
from bregflow.files.formats.tabular import Tabular
from bregflow.files.limits import TABLE_CELLS, TEXT_BYTES, check_size
from bregflow.files.options import ReadOptions
from bregflow.files.source import Variable, listing
from bregflow.files.tables.editor import Editor, Value
from bregflow.files.tables.table import Table

_SHEET_ROWS, _SHEET_COLUMNS = 2**20, 2**14


class Workbook(Tabular):
    description = "an .xlsx workbook"

    def _scan(self) -> Iterable[Variable]:
        variables = super()._scan()
        with zipfile.ZipFile(self.path) as archive:
            sheets = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
            if any(b"</f>" in sheet for sheet in sheets):
                self.notes.append(
                    "formulas are read, and written, as their saved results: those in the table's rows, and "
                    "all if rows are put back"
                )
        return variables

    @classmethod
    def sheets(cls, path: Path) -> list[str]:
        with cls.reading(path), closing(_load(path, read_only=True)) as book:
            return [sheet.title for sheet in book.worksheets]

    @classmethod
    def open_table(cls, path: Path, options: ReadOptions) -> Table:
        """The sheet that `options.variable` names, else the one with the most numbers."""
        with closing(_load(path, read_only=True, data_only=True)) as book:
            titles = [sheet.title for sheet in book.worksheets]
            wanted = [title for title in titles if (options.variable or title).casefold() == title.casefold()]
            if not wanted:
                raise InputError(f"{path} has no sheet {options.variable!r}; its sheets: {listing(titles)}")
            grids = {title: _grid(path, book[title]) for title in wanted}
        title = max(
            grids, key=lambda one: sum(type(cell) in (int, float) for row in grids[one] for cell in row)
        )
        table = Table.of_cells(path, options, ([*map(_text, row)] for row in grids[title]))
        table.sheet, table.other_sheets = title, [other for other in titles if other != title]
        return table

    @classmethod
    def write_table(cls, editor: Editor, target: Path) -> None:
        table = editor.table
        if table.sheet is None:
            cls.write_rows((), editor.rows(text_around=True), target)
            return
        with cls.reading(table.path):
            book, results = _load(table.path), _load(table.path, data_only=True)
        sheet = book[table.sheet]
        data = {line + 1 for line in table.rows}
        for page in book.worksheets:
            for cell in _cells(page):
                # openpyxl drops the results of formulas, and does not move their references when rows move.
                frozen = cell.data_type == "f" and (editor.inserted or (page is sheet and cell.row in data))
                if frozen and (result := results[page.title][cell.coordinate].value) is not None:
                    _put(cell, result)
                elif type(cell.value) is float:
                    _put(cell, cell.value)
        for line, values in editor.changed.items():
            for column, value in values.items():
                _put(sheet.cell(line + 1, column + 1), value)
        _insert_rows(sheet, editor)
        book.save(target)

    @classmethod
    def write_rows(cls, names: Sequence[str], rows: Iterable[Sequence[Value]], target: Path) -> None:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in chain([names] if names else [], rows):
            sheet.append([_put(WriteOnlyCell(sheet), value) for value in row])
        book.save(target)

    @classmethod
    def refusal(cls, variable: Variable, suffix: str) -> str | None:
        if variable.shape[0] >= _SHEET_ROWS or variable.size // variable.shape[0] >= _SHEET_COLUMNS:
            return f"a sheet holds {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns, with its header"
        return super().refusal(variable, suffix)


def _load(path: Path, **settings: bool) -> Any:
    with zipfile.ZipFile(path) as archive:
        expanded = sum(member.file_size for member in archive.infolist())
    check_size(path, "bytes once expanded", (expanded,), TEXT_BYTES)
    with warnings.catch_warnings(action="ignore"):  # Of styles and extensions that it does not know.
        return openpyxl.load_workbook(path, **settings)


def _grid(path: Path, sheet: Any) -> list[Sequence[Any]]:
    sheet.reset_dimensions()  # Some programs declare a wrong size.
    rows: list[Sequence[Any]] = []
    width = 0
    with warnings.catch_warnings(action="ignore"):
        for row in sheet.iter_rows(values_only=True):
            width = max(width, len(row))
            check_size(path, "cells", (len(rows) + 1, width or 1), TABLE_CELLS)
            rows.append(row)
    while rows and all(cell is None for cell in rows[-1]):
        rows.pop()
    return [[*row, *[None] * (width - len(row))] for row in rows]


def _cells(sheet: Any) -> list[Any]:
    """The cells that exist. `iter_rows` would create all of those between them."""
    return list(sheet._cells.values())


def _text(value: Any) -> str:
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    if isinstance(value, timedelta):
        hours, rest = divmod(value, timedelta(hours=1))
        return f"{hours}{str(rest)[1:]}"
    return "" if value is None else str(value)


def _like(model: Any, text: str) -> Any:
    """A new time, of the type that the cell `model` has."""
    if isinstance(model.value, date | time):
        return type(model.value).fromisoformat(text)
    if isinstance(model.value, timedelta):
        hours, minutes, seconds = map(float, text.split(":"))
        return timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return float(text) if model.data_type == "n" else text


def _put(cell: Any, value: Any) -> Any:
    """openpyxl would take text such as =A1 for a formula, and round a number to 16 digits."""
    if isinstance(value, float):
        cell.value = repr(value).removesuffix(".0") if value == value else None
        cell.data_type = "n"
    elif isinstance(value, str | complex):
        cell.value = ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value).encode(errors="replace").decode())
        cell.data_type = "s"
    else:
        cell.value = value
    return cell


def _insert_rows(sheet: Any, editor: Editor) -> None:
    """Move each stretch of rows once, from the last up, and write the new rows into the room above it."""
    table, lines = editor.table, sorted(editor.inserted, reverse=True)
    shift, last = sum(map(len, editor.inserted.values())), sheet.max_row
    right = openpyxl.utils.get_column_letter(sheet.max_column)
    for line in lines:
        rows = editor.inserted[line]
        models = [sheet.cell(table.rows[rows[0].model] + 1, column + 1) for column in range(table.width)]
        sheet.move_range(f"A{line + 2}:{right}{last}", rows=shift)
        shift, last = shift - len(rows), line + 1
        for number, row in enumerate(rows, line + 2 + shift):
            values = {column: models[column].value for column in editor.constant_labels}
            for column, text in row.times.items():
                values[column] = _like(models[column], text)
            for column, model in enumerate(models):
                cell = _put(sheet.cell(number, column + 1), (values | row.values).get(column))
                cell._style = copy(model._style)
    _move_marks(sheet, editor)


def _move_marks(sheet: Any, editor: Editor) -> None:
    """What is attached to rows, and not to their cells, follows them down."""

    def moved(row: int) -> int:
        return row + sum(len(rows) for line, rows in editor.inserted.items() if line + 1 < row)

    for area in sheet.merged_cells.ranges:
        area.shift(row_shift=moved(area.min_row) - area.min_row)
    tables = list(sheet.tables.values())
    for holder in (sheet.auto_filter, *tables, *(table.autoFilter for table in tables)):
        if holder is not None and holder.ref:
            holder.ref = re.sub(r"\d+", lambda row: str(moved(int(row[0]))), holder.ref)
    for cell in _cells(sheet):
        if getattr(cell, "hyperlink", None):
            cell.hyperlink.ref = cell.coordinate
    for row in sorted(sheet.row_dimensions, reverse=True):
        dimension = sheet.row_dimensions[moved(row)] = sheet.row_dimensions.pop(row)
        dimension.index = moved(row)
