"""What every format offers: named arrays to read, and to write again with some values changed."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.limits import LOADED_VALUES, check_size
from bregflow.files.options import Layout, ReadOptions

Index: TypeAlias = tuple[slice, ...]
Pieces: TypeAlias = Iterable[tuple[Index, Array]]

NUMERIC_KINDS = "biufc"
RATE_NAMES = ("fs", "sr", "rate", "srate", "sfreq", "samplerate", "sample_rate", "sampling_rate")
_TIME_DIMENSION = re.compile(r"(.*[/_])?(t|times?|date|datetime|timestamp)", re.IGNORECASE)
# More names than this would bury the message that lists them.
_LISTED = 12


@dataclass(frozen=True)
class Variable:
    """One array of a file, as its header describes it.

    Attributes:
        layout: How to take the axes, where the format settles that.
        scale, offset: A sample is `scale` times its stored number, plus `offset`.
        bits: How many of an integer's bits, counted from the top, are in use.
        no_data: The stored numbers that stand for a missing sample.
        alpha: How many channels at the end of a pixel are not colour.
        dimensions: The names of the axes, where the format has them.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    sparse: bool = False
    layout: Layout | None = None
    scale: float = 1.0
    offset: float = 0.0
    bits: int | None = None
    no_data: tuple[complex, ...] = ()
    alpha: int = 0
    sample_rate: float | None = None
    channels: tuple[str, ...] = ()
    dimensions: tuple[str, ...] = ()

    @property
    def time_axis(self) -> int | None:
        """The axis that is named as the time, if it has several steps."""
        timed = (axis for axis, name in enumerate(self.dimensions) if _TIME_DIMENSION.fullmatch(name))
        return next((axis for axis in timed if self.shape[axis] > 1), None)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def quantum(self) -> int:
        return 1 << (8 * self.dtype.itemsize - self.bits) if self.bits else 1

    @property
    def limits(self) -> tuple[int, int] | None:
        """The least and the greatest stored number of an integer format."""
        if self.dtype.kind == "b":
            return 0, 1
        if self.dtype.kind not in "iu":
            return None
        info = np.iinfo(self.dtype)
        return info.min, info.max - self.quantum + 1

    @property
    def is_plain(self) -> bool:
        """Whether the stored numbers are the samples themselves."""
        return (self.scale, self.offset, self.no_data) == (1, 0, ())

    def is_no_data(self, stored: Array) -> Array:
        """Where stored numbers are no-data values. Complex ones come as pairs along the last axis."""
        found = np.zeros(stored.shape, bool)
        with np.errstate(over="ignore"):  # A no-data value may be too large for the stored type.
            for mark in self.no_data:
                if isinstance(mark, complex):
                    found |= (stored[..., ::2] + 1j * stored[..., 1::2] == mark).repeat(2, axis=-1)
                else:
                    found |= stored == mark
        return found

    def decode(self, stored: Array) -> Array:
        """Real stored numbers as float64, with NaN where they are missing."""
        with np.errstate(invalid="ignore", over="ignore"):
            values = stored.astype(np.float64) * self.scale
        if self.offset:
            values += self.offset
        values[~np.isfinite(values) | self.is_no_data(stored)] = np.nan
        return values

    def encode(self, values: Array, dtype: np.dtype[Any]) -> Array:
        """The nearest numbers that the format can store, and that would not be read as missing."""
        values = (values - self.offset) / self.scale
        marks = [mark for mark in self.no_data if not isinstance(mark, complex)]
        if self.limits is None:
            stored: Array = np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
            with np.errstate(over="ignore"):
                for mark in marks:
                    stored[stored == mark] = np.nextafter(dtype.type(mark), dtype.type(mark == 0))
            return stored
        low, high = map(float, self.limits)
        if high > self.limits[1]:  # The greatest 64-bit integers round up to a float that overflows.
            high = math.nextafter(high, 0)
        rounded: Array = np.clip(np.rint(values / self.quantum) * self.quantum, low, high)
        for mark in marks:
            steps = self.quantum * np.arange(-len(marks), len(marks) + 1)
            if free := [near for near in mark + steps if low <= near <= high and near not in marks]:
                clash = rounded == mark
                rounded[clash] = np.take(free, np.abs(values[clash, None] - free).argmin(axis=1))
        return rounded.astype(dtype)

    def __str__(self) -> str:
        return f"{self.name} ({' × '.join(map(str, self.shape)) or 'scalar'})"


class Source(ABC):
    """An open file. Making one reads its header, and holds no handle afterwards."""

    description: ClassVar[str]
    streams = False
    is_table = False
    lossy = False
    # For a table with absent rows, the sample that each of its own rows is.
    places: Array | None = None
    # For a table with dates, that of each sample, in seconds since 1970.
    dates: Array | None = None

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.options = options
        self.notes: list[str] = []
        self.pickled: list[str] = []
        self._dense: dict[str, Array] = {}
        with self.reading(self.path):
            self.variables = {variable.name: variable for variable in self._scan()}

    @abstractmethod
    def _scan(self) -> Iterable[Variable]:
        """The numeric arrays of the file."""

    @abstractmethod
    def _load(self, name: str) -> Any:
        """A whole array, dense or sparse."""

    @abstractmethod
    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        """Write this file again at `target`, with `pieces` in place of one variable."""

    @classmethod
    @abstractmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        """Write a new file that holds one variable, from pieces that follow its first axis."""

    @classmethod
    def refusal(cls, variable: Variable, suffix: str) -> str | None:
        """Why a file of this format cannot hold the variable, if it cannot."""
        return None

    def select(self, name: str) -> Variable:
        """A variable in full detail, which some formats can give only by loading it."""
        return self.variables[name]

    def load(self, name: str) -> Any:
        variable = self.variables[name]
        shape = (max(variable.shape),) if variable.sparse else variable.shape
        check_size(self.path, "values", shape, LOADED_VALUES)
        with self.reading(self.path):
            loaded = self._load(name)
            if variable.sparse and hasattr(loaded, "check_format"):
                loaded.check_format(full_check=True)  # SciPy trusts indices, and crashes on damaged ones.
                if (np.diff(loaded.indptr) < 0).any():  # Its check skips these if the last is zero.
                    raise ValueError("the offsets of a sparse matrix are out of order")
            return loaded

    def read(self, name: str, index: Index) -> Array:
        """Part of an array, which the caller must not change."""
        if name not in self._dense:
            check_size(self.path, "values", self.variables[name].shape, LOADED_VALUES)
            loaded = self.load(name)
            self._dense[name] = loaded.toarray() if self.variables[name].sparse else loaded
        return self._dense[name][index]

    def sample_rate(self, variable: Variable) -> float | None:
        """The rate in the header, or in a scalar with one of the customary names."""
        for other in self.variables.values():
            if other.size == 1 and other.name.lower().rpartition(".")[2] in RATE_NAMES:
                rate = float(np.real(self.read(other.name, ())).item())
                return rate if 0 < rate < math.inf else None
        return variable.sample_rate

    def coordinates(self, dimension: str) -> Array | None:
        """The numbers or dates that label a named axis, if the file has them."""
        return None

    def time_of(self, sample: int) -> str | None:
        """As the file writes it, if it has a column of times."""
        return None

    def has(self, name: str) -> bool:
        return name.casefold() in map(str.casefold, self.variables)

    def named(self, name: str) -> Variable:
        matches = [key for key in self.variables if key.casefold() == name.casefold()]
        if name in self.variables or len(matches) == 1:
            return self.variables[name if name in self.variables else matches[0]]
        raise InputError(f"{self.path} has no numeric variable {name!r}; {self._contents()}")

    def only(self, candidates: Sequence[Variable], role: str, option: str) -> Variable:
        """The single candidate for a role, or an error that lists them."""
        if len(candidates) == 1:
            return candidates[0]
        if not candidates:
            raise InputError(f"{self.path} has no array that could be {role}; {self._contents()}")
        found = listing(candidates)
        raise InputError(f"{self.path} has several candidates for {role}: {found}; choose with {option}")

    def _contents(self) -> str:
        numeric = f"its numeric arrays: {listing(list(self.variables.values()))}"
        return (
            f"{numeric}; pickled, and so never loaded: {listing(self.pickled)}" if self.pickled else numeric
        )

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path} is cut short, damaged or not {self.description}: {cause}")

    @classmethod
    @contextmanager
    def reading(cls, path: Path) -> Iterator[None]:
        """Turn whatever a format's library raises on a bad file into one line."""
        try:
            yield
        except InputError:
            raise
        except MemoryError as error:
            raise InputError(f"{path} does not fit in this machine's memory; split it") from error
        except Exception as error:
            cause = " ".join(str(error).split())[:160] or type(error).__name__
            raise InputError(f"{path} is cut short, damaged or not {cls.description}: {cause}") from error


def assemble(variable: Variable, pieces: Pieces) -> Array:
    """The whole array, for formats that are written in one go."""
    whole = np.empty(variable.shape, variable.dtype)
    for index, values in pieces:
        whole[index] = values
    return whole


def listing(items: Sequence[object]) -> str:
    shown = ", ".join(map(str, items[:_LISTED])) or "none"
    return shown if len(items) <= _LISTED else f"{shown} and {len(items) - _LISTED} more"


def pick_columns(path: Path, wanted: Iterable[str], count: int) -> list[int]:
    """The places of columns that have only numbers to go by."""
    numbers = [part.strip() for item in wanted for part in item.split(",")]
    for number in numbers:
        if not (number.isdecimal() and 1 <= int(number) <= count):
            raise InputError(f"{path} has no column {number!r}; give a number from 1 to {count}")
    return list(dict.fromkeys(int(number) - 1 for number in numbers))
