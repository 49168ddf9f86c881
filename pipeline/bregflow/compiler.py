"""How hot loops are compiled: once for each installation, with the GIL released."""

import gc
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

# Numba's import makes objects enough to set off a full collection, which takes longer than most solves.
_was_collecting = gc.isenabled()
gc.disable()
try:
    import numba
    from numba.core import event, serialize
    from numba.core.caching import FunctionCache
    from numba.core.extending import _Intrinsic
    from numba.core.runtime.nrt import rtsys
    from numba.core.types import unliteral
finally:
    if _was_collecting:
        gc.enable()

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}


def kernel(function: Function, **options: Any) -> Function:
    """Compile `function` on its first call.

    The cache lies beside the source, or in the user's cache folder where the installation is read-only.
    """
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:  # there is no writable home either, as in many containers
        if (folder := _private_folder()) is not None:
            numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
            dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def strict_kernel(function: Function) -> Function:
    """A kernel that rounds each operation as it is written."""
    return kernel(function, fastmath=False)


class _Step:
    """A part of a kernel. Python cannot call it, so it needs no wrapper and no cache of its own."""

    def __init__(self, function: Any, **options: Any) -> None:
        self.py_func = function
        options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        self._dispatcher = numba.njit(**_OPTIONS | options)(function)
        self._numba_type_ = self._dispatcher._numba_type_
        # Otherwise it is compiled again for each constant that it is given.
        template = self._dispatcher.get_call_template
        self._dispatcher.get_call_template = lambda given, named: template(
            tuple(map(unliteral, given)), named
        )


def step(function: Function) -> Function:
    """A part of a kernel that allocates nothing, and so counts no references."""
    return cast(Function, _Step(function, _nrt=False, forceinline=True))


def allocating_step(function: Function) -> Function:
    return cast(Function, _Step(function, _nrt=True))


class _Cache(FunctionCache):
    """Numba's cache, with files that are safe to share between processes, processors and versions."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._cache_file = _CacheFiles(Path(self.cache_path), function)  # type: ignore[assignment]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load without first importing all of Numba's compiler, which takes longer than most solves."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


class _CacheFiles:
    """One file for each compiled version of a kernel, named by a digest of all that its code rests on.

    Numba's own files are numbered through a shared index, so two writers can take one number and leave each
    other's code under it. It also looks only at the file that defines a kernel, and so misses a change to
    one that is called from there.
    """

    def __init__(self, folder: Path, function: Any) -> None:
        self._folder, self._function = folder, function
        self._name = f"{function.__module__}.{function.__qualname__}.{sys.implementation.cache_tag}"

    @cached_property
    def _version(self) -> str:
        """The file name up to the signature and processor. Asked for late, once callees are defined."""
        options = sorted(_OPTIONS["fastmath"]), _OPTIONS | {"fastmath": None}
        sources = numba.__version__, np.__version__, options, *_definitions(self._function, set())
        return f"{self._name}-{_digest(repr(sources).encode())}"

    def _path(self, key: Any) -> Path:
        signature, processor = key[:2]
        return self._folder / f"{self._version}-{_digest(repr((signature, processor)).encode())}.nbc"

    def load(self, key: Any) -> Any:
        """The compiled kernel, or None if its file is absent or damaged."""
        try:
            checksum, _, content = self._path(key).read_bytes().partition(b"\n")
        except OSError:
            return None
        return pickle.loads(content) if checksum == _digest(content).encode() else None

    def save(self, key: Any, compiled: Any) -> None:
        """Write the file whole or not at all, and remove those of other versions of the source."""
        content, path = serialize.dumps(compiled), self._path(key)
        draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:12]}")
        with suppress(OSError):  # a full disk costs only the next process's time
            try:
                draft.write_bytes(_digest(content).encode() + b"\n" + content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            for other in self._folder.glob(f"{self._name}-*.nbc"):
                if not other.name.startswith(self._version):
                    other.unlink()


def _definitions(item: Any, seen: set[int]) -> Iterator[Any]:
    """The code of a kernel and of every kernel that it reaches, and the constants that they read.

    They are taken from memory, since an upgrade can replace the files under a running process.
    """
    function = getattr(item, "py_func", item)
    if not isinstance(function, FunctionType):
        if isinstance(item, Number | str | tuple | np.generic | np.ndarray):
            yield item.tolist() if isinstance(item, np.ndarray) else item
        elif isinstance(item, _Intrinsic):
            yield _digest(getattr(item, "source", "").encode())
    elif id(function) not in seen:
        seen.add(id(function))
        yield function.__defaults__
        codes = [function.__code__]
        for code in codes:
            codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
            yield code.co_code, code.co_names, [c for c in code.co_consts if not isinstance(c, CodeType)]
            for value in map(function.__globals__.get, code.co_names):
                is_ours = isinstance(value, ModuleType) and value.__name__.startswith("bregflow.")
                for each in map(vars(value).get, code.co_names) if is_ours else [value]:
                    yield from _definitions(each, seen)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def _private_folder() -> Path | None:
    """A temporary folder that only this user can write to, since what is cached there is later run."""
    try:
        folder = Path(tempfile.gettempdir()) / f"bregflow-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


class _Notice(event.Listener):
    """Explains the wait, once. Numba raises this event only when its cache has nothing."""

    given = False

    def on_start(self, event: Any) -> None:
        # Every library's compiling is heard here, and generated functions have no module.
        module = getattr(event.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.given and module.startswith("bregflow."):
            self.given = True
            notice = "bregflow is compiling its kernels, which can take a minute; later runs reuse them."
            print(notice, file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())
