"""Turning what the user passed into arrays that the solvers can trust."""

import math
import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators import Operator, as_operator
from bregflow.operators.base import is_foreign
from bregflow.operators.foreign import examined

DOUBLE_TOLERANCE, DOUBLE_PRECISION = 1e-8, 2.0**-53
# Single precision rounds at 6e-8, and a solve loses two digits or so to conditioning.
_SINGLE_TOLERANCE = 1e-5


class Data(NamedTuple):
    """A checked system. `b` is in double precision, and has two dimensions only for several columns."""

    A: Any
    b: Array
    single: bool
    """Whether x is returned in single precision."""
    tol: float
    """The default tolerance."""
    precision: float
    """The relative rounding error of the coarser of A and b."""
    real_unknowns: bool
    """Whether A takes only real vectors to its complex values."""


def checked_data(A: Any, b: Any, *, scanned_later: bool = False) -> Data:
    """Check A and b. Neither is changed, and a floating-point A is not copied.

    With `scanned_later`, the solver will find NaN and infinity in an array itself, unless b is zero. That
    saves a pass.
    """
    is_operator = hasattr(A, "matvec") and hasattr(A, "shape")
    matrix = as_operator(A) if is_operator else A if sparse.issparse(A) else _numbers(A, "A")
    measurements = _numbers(b.toarray() if sparse.issparse(b) else b, "b")
    # Integers and bregflow's own operators have no precision, and follow the other argument.
    precisions = [
        _is_single(measurements.dtype),
        None if isinstance(A, Operator) else _is_single(matrix.dtype),
    ]
    _check_shapes(matrix.shape, measurements.shape)
    check_finite(measurements, "b")
    if measurements.shape[1:] == (1,):
        measurements = measurements[:, 0]
    real_unknowns = False
    if isinstance(matrix, Operator) and is_foreign(matrix):
        with np.errstate(all="ignore"):
            matrix, real_unknowns = examined(matrix, measurements.dtype.kind == "c")
    is_complex = "c" in (matrix.dtype.kind, measurements.dtype.kind)
    return Data(
        _checked_matrix(matrix, scan=not (scanned_later and measurements.any())),
        measurements.astype(np.complex128 if is_complex else np.float64, order="C"),
        single=True in precisions and False not in precisions,
        tol=_SINGLE_TOLERANCE if True in precisions else DOUBLE_TOLERANCE,
        precision=2.0**-24 if True in precisions else DOUBLE_PRECISION,
        real_unknowns=real_unknowns,
    )


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's. A narrow type would overflow, round, or have kernels compiled for it."""
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value


def checked_number(value: Any, name: str, *, zero: bool = False) -> float:
    """A finite number above zero, or from zero if `zero` is set."""
    value = plain(value)
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and math.isfinite(value) and (value > 0 or (zero and value == 0))):
        raise InputError(f"{name} is {value!r}; it must be a finite number {'≥' if zero else '>'} 0")
    return float(value)


def check_options(options: object, positive: Iterable[str] = (), whole: Iterable[str] = ()) -> None:
    """Check the attributes of these names, unless they are None: numbers above zero, and whole ones."""
    for name in positive:
        if (value := getattr(options, name)) is not None:
            checked_number(value, name)
    for name in whole:
        value = getattr(options, name)
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1
        ):
            raise InputError(f"{name} is {value!r}; it must be a whole number ≥ 1")


def _is_single(dtype: np.dtype[Any]) -> bool | None:
    return dtype.char in "efF" if dtype.kind in "fc" else None


def _numbers(given: Any, name: str) -> Array:
    if np.ma.isMaskedArray(given) and np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries; drop those rows from both A and b")
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array: its rows must all be as long") from error
    if array.dtype.kind == "O" and hasattr(given, "to_numpy"):
        array = _table_values(given, name)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, but is a {type(given).__name__} of type {array.dtype}")
    return array


def _table_values(table: Any, name: str) -> Array:
    """A pandas table whose columns differ in type, or are nullable. A missing value becomes NaN."""
    kinds = table.dtypes.items() if table.ndim == 2 else [(table.name, table.dtype)]
    found = {label: getattr(dtype, "kind", "O") for label, dtype in kinds}
    if other := [label for label, kind in found.items() if kind not in "biufc"]:
        raise InputError(f"{name} must hold numbers, but its column {other[0]!r} does not; drop or encode it")
    return np.asarray(table.to_numpy(complex if "c" in found.values() else float, na_value=np.nan))


def checked_start(start: Any, data: Data) -> Array:
    """A guess at x, with a column for each of b. One vector serves for all."""
    guess, shape = _numbers(start, "start"), (data.A.shape[1], *data.b.shape[1:])
    if guess.shape not in (shape, shape[:1], (shape[0], 1)):
        raise InputError(f"start has shape {guess.shape} but x has {shape}; flatten an image row by row")
    check_finite(guess, "start")
    guess = guess if data.b.dtype.kind == "c" else guess.real
    return (
        np.broadcast_to(guess.reshape(shape[0], -1), (shape[0], math.prod(shape[1:])))
        .reshape(shape)
        .astype(data.b.dtype)
    )


def _check_shapes(shape: tuple[int, ...], b_shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InputError(f"A has shape {shape}; it must have two dimensions (for one row, use A[None, :])")
    if len(b_shape) not in (1, 2):
        raise InputError(f"b has shape {b_shape}; give a vector, or a matrix with a column for each problem")
    if 0 in shape or 0 in b_shape:
        raise InputError(f"A has shape {shape} and b has shape {b_shape}; neither may be empty")
    m, n = shape
    if b_shape[0] != m:
        hint = "b needs one for each row"
        if b_shape[1:] == (m,):
            hint = "is b transposed?"
        elif b_shape[0] == n:
            hint = "is A transposed?"
        noun = "entries" if len(b_shape) == 1 else "rows"
        raise InputError(f"b has {b_shape[0]} {noun} but A has {m} rows (shape {shape}); {hint}")


def _checked_matrix(A: Any, scan: bool) -> Any:
    if isinstance(A, Operator):
        return A
    if sparse.issparse(A):
        A = sparse.csc_array(A) if A.format == "csc" else sparse.csr_array(A)
        if not A.has_canonical_format:
            # SciPy sorts and sums in place when it needs to, which would change the caller's arrays.
            A = A.copy()
            A.sum_duplicates()
    if A.dtype.char not in "fdFD" or not A.dtype.isnative:
        A = A.astype(np.complex128 if A.dtype.kind == "c" else np.float64)
    if isinstance(A, np.ndarray) and not scan:
        return A
    # One BLAS pass: NaN and infinity survive a sum. A sum can also overflow, so look before blaming.
    with np.errstate(all="ignore"):
        if not np.isfinite((A @ np.ones(A.shape[1], A.dtype)).sum()):
            check_finite(A, "A")
    return A


def check_finite(array: Any, name: str) -> None:
    entries = array.tocoo() if sparse.issparse(array) else None
    values = array if entries is None else entries.data
    finite = np.isfinite(values)
    if finite.all():
        return
    first = tuple(np.argwhere(~finite)[0])
    place = first if entries is None else (entries.row[first], entries.col[first])
    what = "NaN" if np.isnan(values[first]) else "infinite"
    raise InputError(
        f"{name}[{', '.join(map(str, place))}] is {what}; entries must be finite, so drop or repair that row"
    )
