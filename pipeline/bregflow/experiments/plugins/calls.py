"""What runs in the plug-ins' process: finding a function, calling it, and checking what it returns."""

import contextlib
import inspect
import numbers
import pickle
import pkgutil
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import bregflow
from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.experiments.plugins.sources import source_digest
from bregflow.experiments.trials.clock import CLOCK

# The status of an answer from a solver that does not say whether it converged, and from one that says no.
RETURNED, NOT_CONVERGED = "returned", "not_converged"
# Those of a trial with no answer: its solver raised, or was stopped.
ERROR, TIMEOUT = "error", "timeout"


class Answer(NamedTuple):
    """What a solver gave. Counts that it does not report are 0. Without an x, `message` says why."""

    x: Array | None
    seconds: float
    status: str = RETURNED
    iterations: int = 0
    products: int = 0
    certified: bool = False
    algorithm: str = ""
    message: str = ""


def solve_built_in(A: Any, b: Array, options: Mapping[str, Any]) -> Answer:
    """`bregflow.solve`. Only its refusal of the problem is an outcome, and a bug is raised."""
    solve, start = bregflow.solve, CLOCK.seconds()
    try:
        with warnings.catch_warnings(action="ignore", category=bregflow.ConvergenceWarning):
            result = solve(A, b, **options)
    except InputError as error:
        return Answer(None, CLOCK.seconds() - start, ERROR, message=f"InputError: {error}")
    seconds, status, certified = CLOCK.seconds() - start, str(result.status), bool(result.certified)
    return Answer(result.x, seconds, status, result.iterations, result.products, certified, result.algorithm)


# The plug-ins that were loaded or defined, by name.
_FUNCTIONS: dict[str, Callable[..., Any]] = {}


@cache
def _signature(name: str) -> inspect.Signature | None:
    """Some compiled functions have none."""
    with contextlib.suppress(ValueError):
        return inspect.signature(_FUNCTIONS[name])
    return None


def _wanted(name: str, positional: int, offered: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the facts on offer that the function names as parameters."""
    named = list(signature.parameters)[positional:] if (signature := _signature(name)) else []
    return {key: value for key, value in offered.items() if key in named}


def _search(folders: Sequence[str]) -> None:
    sys.path[:0] = [folder for folder in folders if folder not in sys.path[: len(folders)]]


def load(name: str, folders: Sequence[str]) -> tuple[str, list[str]]:
    """Import a function, and give the digest of its source and the files to watch."""
    _search(folders)
    if not callable(function := pkgutil.resolve_name(name)):
        raise TypeError(f"it is a {type(function).__name__}, not a function")
    _FUNCTIONS[name] = function
    return source_digest(name.partition(":")[0])


def define(name: str, pickled: bytes, imports: Mapping[str, str], folders: Sequence[str]) -> list[str]:
    """Take in a function that the driver sent, and give the files to watch."""
    _search(folders)
    found = {module: source_digest(module) for module in imports}
    for module in (module for module, digest in imports.items() if found[module][0] != digest):
        raise ImportError(f"it imports {module}, which is missing here or is not the driver's version")
    _FUNCTIONS[name] = pickle.loads(pickled)
    _signature.cache_clear()
    return [file for _, files in found.values() for file in files]


def check_call(name: str, positional: int, offered: Sequence[str], options: Mapping[str, Any]) -> None:
    """Raise TypeError unless the function takes these arguments."""
    if signature := _signature(name):
        signature.bind(*range(positional), **{**_wanted(name, positional, dict.fromkeys(offered)), **options})


def _numbers(value: Any, shape: tuple[int, ...], allow_complex: bool = True) -> Array:
    array = np.asarray(value) if isinstance(value, Sequence) or hasattr(value, "__array__") else None
    if array is None or array.dtype.kind not in "biufc":
        raise TypeError(f"it returned {value!r:.60}, not an array of numbers")
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        raise ValueError(f"it returned the shape {array.shape}, not {shape}")
    if not np.isfinite(array).all():
        raise ValueError("it returned NaN or infinity")
    if array.dtype.kind == "c" and not allow_complex:
        raise ValueError('it returned complex numbers, which need domain = "complex"')
    return array.reshape(shape).astype(complex if array.dtype.kind == "c" else float)


def _count(result: Any, name: str) -> int:
    value = getattr(result, name, 0)
    return int(float(value)) if isinstance(value, numbers.Real) and 0 <= float(value) <= 2**53 else 0


def solve(name: str, A: Any, b: Array, offered: Mapping[str, Any], options: Mapping[str, Any]) -> Answer:
    """A solver returns x, a tuple that starts with x, or an object with `x` like bregflow's own result."""
    n, keywords, start = A.shape[1], {**_wanted(name, 2, offered), **options}, CLOCK.seconds()
    result = _FUNCTIONS[name](A, b, **keywords)
    seconds = CLOCK.seconds() - start
    starts_with_x = isinstance(result, tuple) and len(result) > 0 and np.ndim(result[0]) > 0
    x = _numbers(getattr(result, "x", result[0] if starts_with_x else result), (n,))
    converged = getattr(result, "converged", None)
    status = RETURNED if converged is None else "converged" if converged else NOT_CONVERGED
    return Answer(x, seconds, status, _count(result, "iterations"), _count(result, "products"), False, name)


def draw_matrix(name: str, m: int, n: int, generator: np.random.Generator, domain: str) -> Array:
    """Sparse matrices and operators are made dense, so that each has a checksum and can be stored."""
    A = _FUNCTIONS[name](m, n, generator, **_wanted(name, 3, {"domain": domain}))
    if hasattr(A, "toarray"):
        A = A.toarray()
    elif hasattr(A, "matvec"):
        A = A @ np.eye(A.shape[1])
    return np.asfortranarray(_numbers(A, (m, n), domain == "complex"))


def draw_values(name: str, k: int, generator: np.random.Generator, domain: str) -> Array:
    """The k non-zeros of a signal, signs included."""
    drawn = _FUNCTIONS[name](k, generator, **_wanted(name, 2, {"domain": domain}))
    values = _numbers(drawn, (k,), domain == "complex")
    if not values.all():
        raise ValueError("it returned a zero, but must give the k non-zeros")
    return _in_domain(values, domain)


def draw_structured(
    name: str, n: int, k: int, generator: np.random.Generator, facts: Mapping[str, Any]
) -> Array:
    """A whole signal, which may have the `shape` of its spec."""
    drawn = _FUNCTIONS[name](n, k, generator, **_wanted(name, 3, facts))
    shape = facts["shape"] if "shape" in facts and np.ndim(drawn) == 2 else (n,)
    x0 = _numbers(drawn, shape, facts["domain"] == "complex").ravel()
    if not x0.any():
        raise ValueError("it returned only zeros, which have no relative error")
    return _in_domain(x0, facts["domain"])


def _in_domain(values: Array, domain: str) -> Array:
    if domain == "nonnegative" and values.min() < 0:
        raise ValueError('it returned a negative value, but domain is "nonnegative"')
    return values.astype(complex) if domain == "complex" else values
