"""The digest of a function that was given as an object: its code, and all that it can reach by name.

A pickle would not do. It has file names and line numbers, which differ whenever a notebook's cell is run, and
its sets and shared references come in no fixed order.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from bregflow.experiments.plugins.sources import is_local, source_digest

_PLAIN = (type(None), type(...), type(NotImplemented), bool, int, float, complex, str, bytes, np.dtype)
_CODE = ("code", "exceptiontable", "consts", "names", "varnames", "argcount", "kwonlyargcount", "flags")
# Python keeps these in a class for itself, and fills some of them only when the class is used.
_BOOKKEEPING = {"__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl"}


def _operands(code: CodeType, *operations: str) -> Iterator[str]:
    """Of the code, and of the functions and classes within it."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in operations)
    for inner in code.co_consts:
        yield from _operands(inner, *operations) if isinstance(inner, CodeType) else ()


class Fingerprint:
    """`modules` are those of the user's own that were reached. `imports` are those that a function imports
    when it is called, with the digests of their source."""

    def __init__(self, function: Any) -> None:
        self.modules: set[ModuleType] = set()
        self.imports: dict[str, str] = {}
        # What is met again has its digest, or its depth if it is still open. It is kept, and so is its id.
        self._seen: dict[int, tuple[Any, str]] = {}
        self._depth = 0
        self.digest = self._of(function)

    def _is_own(self, name: str | None) -> bool:
        """Whether a module is the user's, so that no worker can be expected to have it."""
        module = sys.modules.get(name or "")
        if module is None or name == "__main__":
            return True
        file = getattr(module, "__file__", None) or ""
        if is_own := file.endswith(".py") and is_local(file):
            self.modules.add(module)
        return is_own

    def _of(self, value: Any) -> str:
        if type(value) in _PLAIN or isinstance(value, np.dtype):
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"open {self._depth}"
            self._depth += 1
            parts = [self._of(part) for part in self._parts(value)]
            self._depth -= 1
            text = repr((type(value).__name__, sorted(parts) if type(value) in (set, frozenset) else parts))
            self._seen[id(value)] = value, hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Any:
        if type(value) in (tuple, list, set, frozenset):
            return value
        if type(value) is dict:
            return value.items()
        if isinstance(value, CodeType):
            return [getattr(value, f"co_{name}") for name in _CODE]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return value.dtype, value.shape, hashlib.blake2b(value.tobytes()).digest()
        if isinstance(value, ModuleType):
            names = vars(value) if self._is_own(value.__name__) else {}
            return value.__name__, {name: each for name, each in names.items() if not name.startswith("__")}
        if isinstance(value, type | FunctionType):
            if not self._is_own(value.__module__) and "<locals>" not in value.__qualname__:
                return value.__module__, value.__qualname__
            if isinstance(value, FunctionType):
                return self._of_function(value)
            return value.__bases__, {
                name: each for name, each in vars(value).items() if name not in _BOOKKEEPING
            }
        if hasattr(type(value), "recompile") and hasattr(value, "py_func"):  # Numba pickles a random name.
            return value.py_func, getattr(value, "targetoptions", None)
        reduce = cloudpickle.Pickler.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # It is pickled by name, as a function with a cache is.
            is_own = hasattr(value, "__wrapped__") and self._is_own(value.__module__)
            return reduced, value.__wrapped__ if is_own else None
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _of_function(self, function: FunctionType) -> Any:
        code, scope = function.__code__, function.__globals__
        names = sorted(scope.keys() & set(_operands(code, "LOAD_GLOBAL", "LOAD_NAME")))
        imports = {}
        for name in filter(None, _operands(code, "IMPORT_NAME")):
            top = sys.modules.get(root := name.partition(".")[0])
            file = getattr(top, "__file__", None) if top else getattr(find_spec(root), "origin", None)
            if file and file.endswith(".py") and is_local(file):
                imports[name] = self.imports[name] = source_digest(name)[0]
        defaults = function.__defaults__, function.__kwdefaults__, vars(function)
        return code, defaults, function.__closure__, {name: scope[name] for name in names}, imports
