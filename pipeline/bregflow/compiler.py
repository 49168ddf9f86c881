"""How hot loops are compiled: once for each installation, with the GIL released."""

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}


def kernel(function: Function) -> Function:
    """Compile `function` on its first call.

    Numba keys its cache on the file that defines a function, so it misses a change to a kernel called from
    another. The cache lies beside the source, or in the user's cache folder where the installation is
    read-only.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # there is no writable home either, as in many containers
        folder = _private_folder()
    if folder is not None:
        numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))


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
        if not self.given and event.data["dispatcher"].py_func.__module__.startswith("bregflow."):
            self.given = True
            print("bregflow is compiling its kernels; later runs reuse them.", file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())
