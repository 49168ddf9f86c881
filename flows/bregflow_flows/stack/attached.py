"""A full Prefect server, with its scheduler and pages, that lasts as long as the process that starts it."""

import os
import runpy
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bregflow_flows.stack.control import await_ready
from bregflow_flows.stack.services import USUAL_PORTS, free_port, prefect_server


@contextmanager
def attached_server(home: Path) -> Iterator[str]:
    """Give its address. `home` is Prefect's folder, and takes the log."""
    service = prefect_server(free_port(None, USUAL_PORTS["prefect"]), home)
    command = [__name__ if word == "prefect" else word for word in service.command]
    home.mkdir(parents=True, exist_ok=True)
    log = home / "bregflow-server.log"
    # In a session of its own it does not see Ctrl-C, and is still there when the schedules are paused.
    with (
        log.open("wb") as output,
        subprocess.Popen(
            command,
            env=os.environ | service.environment,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as server,
    ):
        await_ready(service, server, log)
        yield service.address


def _stop_when_input_closes() -> None:
    """It closes when the parent ends, even by SIGKILL."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_when_input_closes, daemon=True).start()
    runpy.run_module("prefect", run_name="__main__")
