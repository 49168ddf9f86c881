"""Columns of numbers, with either decimal mark, read and written in the file's own way."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.tables.cells import BOOLEANS, CURRENCY, MISSING_MARKS, QUANTITY, CellKind, plain, unquote
from bregflow.files.tables.table import Table


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+(?:[{decimal}]\d*)?"
    ungrouped = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{ungrouped}|{grouped})")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans("dD,", "ee.", ". '’"),
}
_ACCOUNTING = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")
# A unit is left off, but one of these changes the number: 1.2k is more than 980.
_MULTIPLES = frozenset("pnuμmkKMGB")
# Beyond this many decimals, a column was written in full precision.
_MOST_DECIMALS = 12


class Numbers:
    """Reads the numeric columns of a table."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._marks: dict[int, str] = {}
        self._currencies: dict[int, str] = {}
        if table.options.decimal not in (None, *_GRAMMARS):
            raise InputError(f"the decimal mark {table.options.decimal!r} is neither '.' nor ','")

    def read(self, column: int) -> Array:
        """The column's values, with NaN for the missing ones."""
        values = self._read_plain(column)
        if values is None:
            values = self._read_each(column)
        values[~np.isfinite(values)] = np.nan
        values[np.isin(values, self._table.options.missing_numbers)] = np.nan
        return values

    def mark(self, column: int) -> str:
        """The decimal mark: by the column's own numbers, else by the other columns', else by custom."""
        if column not in self._marks:
            own = self._table.options.decimal or _evidence(self._texts(column))
            self._marks[column] = own or self._shared_mark or self._customary_mark(column)
        return self._marks[column]

    def spell(self, column: int, value: complex, decimals: int | None) -> str:
        """A number in the column's way, to so many decimals or in full."""
        text = repr(value) if decimals is None else f"{value:z.{decimals}f}"
        if sign := self._currency(column):
            text = f"-{sign}{text[1:]}" if text.startswith("-") else sign + text
        return text.replace(".", self.mark(column)) + self._unit(column)

    def spell_like(self, column: int, value: float, decimals: int, model: str) -> str:
        """A time with as many decimals, and the same notation, as another."""
        value = round(value, decimals)
        if exponent := re.fullmatch(r"[-+]?\d[.,](\d+)([eE])[-+]?\d+", model):
            text = f"{value:z.{len(exponent[1])}{exponent[2]}}"
        else:
            text = f"{Decimal(repr(value + 0.0)):.{decimals}f}"  # Adding zero turns -0.0 into 0.0.
        return text.replace(".", self.mark(column)) + self._unit(column)

    def _read_plain(self, column: int) -> Array | None:
        """The common case at full speed: nothing but what Python reads as numbers."""
        if self._table.options.decimal == "," or not self._points_are_decimal:
            return None
        try:
            return np.array([cell or "nan" for cell in self._table.columns[column]], np.float64)
        except ValueError:
            return None

    @cached_property
    def _points_are_decimal(self) -> bool:
        table = self._table
        if table.options.decimal == ".":
            return True
        sign = '"' if table.dialect.delimiter == "," else ","
        return table.dialect.delimiter != ";" and not any(sign in table.lines[place] for place in table.rows)

    def _unit(self, column: int) -> str:
        if self._table.kinds[column] is not CellKind.QUANTITY:
            return ""
        matches = (QUANTITY.fullmatch(plain(unquote(cell))) for cell in self._table.columns[column])
        return next(match[2] for match in matches if match)

    def _currency(self, column: int) -> str:
        """The sign before the column's first number. Under any other sign a cell is not a number."""
        if column not in self._currencies:
            cells = (plain(unquote(cell)) for cell in self._table.columns[column])
            first = CURRENCY.match(next((cell for cell in cells if cell.lower() not in MISSING_MARKS), ""))
            self._currencies[column] = first[2] if first else ""
        return self._currencies[column]

    def _texts(self, column: int) -> Iterable[str]:
        unit, currency = self._unit(column), self._currency(column)
        for row, cell in enumerate(self._table.columns[column]):
            text = plain(unquote(cell))
            if text.lower() in MISSING_MARKS or unquote(cell) in self._table.options.missing:
                yield ""
                continue
            if unit.strip() in _MULTIPLES and text[-1].isdigit() and text.strip("0.,"):
                raise InputError(
                    f"{self._table.where(self._table.rows[row])}, column {self._table.name(column)}: "
                    f"{text[:40]!r} lacks the {unit.strip()!r} of other cells; write them all on one scale"
                )
            text = text.removesuffix(unit).replace(currency, "", 1)
            negative = text[-1:] in ")-" and _ACCOUNTING.fullmatch(text)
            yield f"-{negative[1] or negative[2]}" if negative else text

    def _read_each(self, column: int) -> Array:
        mark, table = self.mark(column), self._table
        is_real, to_python = _GRAMMARS[mark].fullmatch, _TO_PYTHON[mark]
        values: list[complex] = []
        for row, text in enumerate(self._texts(column)):
            if not text or is_real(text):
                values.append(float(text.translate(to_python) or "nan"))
                continue
            try:
                values.append(_other_number(text, mark))
            except ValueError:
                raise InputError(
                    f"{table.where(table.rows[row])}, column {table.name(column)}: "
                    f"{text[:40]!r} is not a number with the decimal mark {mark!r}; "
                    f"mend it, give --missing {text[:40]!r} if it marks a missing sample, "
                    "or set --decimal, --header or --column"
                ) from None
        return np.array(values)

    @cached_property
    def _shared_mark(self) -> str | None:
        numeric = [
            column
            for column, kind in enumerate(self._table.kinds)
            if kind in (CellKind.NUMBER, CellKind.QUANTITY)
        ]
        return next(filter(None, (_evidence(self._texts(column)) for column in numeric)), None)

    def _customary_mark(self, column: int) -> str:
        """Semicolons go with decimal commas. A number such as 1,234 against the custom is ambiguous."""
        table = self._table
        mark, other = ",." if table.dialect.delimiter == ";" else ".,"
        for row, text in enumerate(self._texts(column)):
            if other in text and _GRAMMARS[other].fullmatch(text):
                raise InputError(
                    f"{table.where(table.rows[row])}: in {text!r} the {other!r} may mark decimals or "
                    "thousands; give the decimal mark with --decimal . or --decimal ,"
                )
        return mark


def _evidence(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for text in texts:
        fitting = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]
        if len(fitting) == 1:
            return fitting[0]
    return None


def _other_number(text: str, mark: str) -> complex:
    if text.lower() in BOOLEANS:
        return BOOLEANS[text.lower()]
    if not text.rstrip(")").endswith(("i", "j")) or not re.search(r"\d", text):
        raise ValueError(text)
    return complex(text.replace(mark, ".").replace(" ", "").replace("i", "j"))


def decimals_of(values: Array) -> int | None:
    """The fewest decimals that write every value exactly, whatever their spelling in the file."""
    known = values[np.isfinite(values)]
    with np.errstate(over="ignore", invalid="ignore"):
        exact = (count for count in range(_MOST_DECIMALS + 1) if np.array_equal(known.round(count), known))
        return next(exact, None)


def decimals_to_fill(values: Sequence[float] | Array) -> int | None:
    """As many decimals as the column has, and at least enough for a thousandth of its range."""
    known = np.asarray(values)[np.isfinite(values)]
    own = decimals_of(known)
    if own is None or not known.size:
        return None
    spread = float(np.ptp(known))
    return max(own, math.ceil(3 - math.log10(spread))) if 0 < spread < math.inf else own
