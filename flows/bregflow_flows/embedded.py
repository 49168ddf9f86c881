"""Prefect's server, for the length of one command.

Prefect can start one itself, but only after importing the server into the driver too, and it outlives a
killed driver. This one starts while the driver does other things, and ends when its standard input closes.
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

from bregflow.errors import RunError

# The server has nothing to save by then: every request was committed as it was answered.
_STOP_SECONDS = 3


@contextmanager
def prefect_api() -> Iterator[Callable[[], str]]:
    """Give a function that waits for the API's URL: the configured one, or else that of a new server."""
    from prefect.settings import get_current_settings

    if configured := get_current_settings().api.url:
        yield lambda: configured
        return
    with tempfile.TemporaryFile("w+") as log:
        # In a session of its own it does not see Ctrl-C, and can still record that the flow was interrupted.
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,
        )
        with server:
            try:
                yield lambda: _await_url(server, log)
            finally:
                server.terminate()
                try:
                    server.wait(_STOP_SECONDS)
                except subprocess.TimeoutExpired:
                    server.kill()


def _await_url(server: "subprocess.Popen[str]", log: IO[str]) -> str:
    for line in server.stdout or ():
        if line.startswith("http://"):
            return line.strip()
    log.seek(0)
    lines = log.read().strip().splitlines()
    cause = next((line for line in reversed(lines) if "Error" in line), lines[-1] if lines else "no message")
    raise RunError(f"Prefect's server did not start ({cause}); --untracked runs without it")


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _serve() -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.environ["PREFECT_UI_ENABLED"] = "false"
    import uvicorn
    from prefect.server.api.server import create_app

    listener = socket.create_server(("127.0.0.1", 0))

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", flush=True)
                # Nobody reads the pipe after that line, and a full one would block the server.
                os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    Server(uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error")).run([listener])


if __name__ == "__main__":
    _serve()
