"""A client of a Dask cluster, and how long to wait when that cluster has no worker."""

import logging
import time
from asyncio import CancelledError
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from bregflow.errors import RunError

if TYPE_CHECKING:
    from distributed import Client

Found = TypeVar("Found")

LOST = "the Dask scheduler was lost; run the same command again"
WAIT_SECONDS = 600.0
# Workers start or restart within this time, so a shorter wait is not worth a warning.
_QUIET_SECONDS = 15.0
# A scheduler that takes longer than this to count its workers is taken for lost.
_ANSWER_SECONDS = 120


def wait_for(what: str, find: Callable[[], Found], seconds: float, describe: Callable[[], str]) -> Found:
    """Call `find` until its answer is true. Warn of a long wait, and give up after `seconds`."""

    def reason() -> str:
        return f" ({text})" if (text := describe()) else ""

    start, warned = time.monotonic(), False
    while not (found := find()):
        if (waited := time.monotonic() - start) > seconds:
            raise RunError(
                f"the cluster has had no {what} for {seconds:,.0f} s{reason()}; see that one can start, or "
                "raise `wait` in a cluster file, and run the same command again"
            )
        if waited > _QUIET_SECONDS and not warned:
            message = "The cluster has no %s%s; waiting up to %.0f s."
            logging.getLogger(__name__).warning(message, what, reason(), seconds)
            warned = True
        time.sleep(0.25)
    return found


@dataclass(frozen=True)
class Connection:
    """`maintain` replaces workers that have ended, or raises; `describe` says why there is none."""

    client: "Client"
    wait: float = WAIT_SECONDS
    maintain: Callable[[], None] = lambda: None
    describe: Callable[[], str] = lambda: ""

    def await_workers(self) -> int:
        """The number of worker threads, once there is one."""
        return wait_for("worker", self._threads, self.wait, self.describe)

    def _threads(self) -> int:
        if self.client.status != "running" or (scheduler := self.client.scheduler) is None:
            raise RunError(LOST)
        self.maintain()
        try:
            return sum(self.client.sync(scheduler.ncores, callback_timeout=_ANSWER_SECONDS).values())
        except (OSError, RuntimeError, CancelledError) as error:
            raise RunError(LOST) from error
