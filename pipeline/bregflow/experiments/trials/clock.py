"""The clock for a solver's cost. It stands still while Numba compiles a kernel, or loads a cached one."""

import threading
import time
from collections.abc import Callable
from typing import Any

from numba.core import event


class _Clock(event.Listener, threading.local):
    """Numba holds one reentrant lock for compiling and loading. Each thread counts its own time under it."""

    # Told True when this thread's clock stops, and False when it goes on.
    on_pause: Callable[[bool], None] | None = None
    _depth, _paused_at, _paused = 0, 0.0, 0.0

    def seconds(self) -> float:
        return time.perf_counter() - self._paused

    def on_start(self, event: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._paused_at = time.perf_counter()
            if self.on_pause:
                self.on_pause(True)

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if not self._depth:
            if self.on_pause:
                self.on_pause(False)
            self._paused += time.perf_counter() - self._paused_at


CLOCK = _Clock()
event.register("numba:compiler_lock", CLOCK)
