"""Prefect's server, for the length of one command.

Prefect can start one itself, but only after importing the server into the driver too, and it outlives a
killed driver. This one is imported while the driver does other things, opens Prefect's database at the first
line on its standard input, and ends when that closes.
"""

import gc
import os
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Any, Self

from bregflow.errors import RunError
from bregflow_flows import ALLOCATIONS_BETWEEN_COLLECTIONS

# The server has nothing to save by then: every request was committed as it was answered.
_STOP_SECONDS = 3


class PrefectApi:
    """The configured API, or else that of a new server. Call `open`, and ask for `url` as late as can be."""

    def __init__(self) -> None:
        self._cleanup = ExitStack()
        self._configured = os.environ.get("PREFECT_API_URL")
        self._opened = False

    def __enter__(self) -> Self:
        if not self._configured:
            self._log = self._cleanup.enter_context(tempfile.TemporaryFile("w+"))
            # In a session of its own it does not see Ctrl-C, and can record that the flow was interrupted.
            server = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                bufsize=0,
                start_new_session=True,
            )
            self._server = self._cleanup.enter_context(server)
            self._cleanup.callback(self._stop)
        return self

    def __exit__(self, *_: Any) -> None:
        self._cleanup.close()

    def _stop(self) -> None:
        self._server.terminate()
        try:
            self._server.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._server.kill()

    def open(self) -> None:
        """Say that the API will be used. Until then, a refused command can stop the server harmlessly."""
        if self._opened:
            return
        self._opened = True
        print("Starting Prefect (--untracked leaves it out).", file=sys.stderr)
        from prefect.settings import get_current_settings

        # A profile can name a server too, and only Prefect knows where to look for that.
        self._configured = self._configured or get_current_settings().api.url
        if self._configured:
            self._cleanup.close()
        elif self._server.stdin:
            with suppress(BrokenPipeError):  # `url` tells why
                self._server.stdin.write(b"\n")

    @cached_property
    def url(self) -> str:
        if self._configured:
            return self._configured
        for line in self._server.stdout or ():
            if line.startswith(b"http://"):
                return line.decode().strip()
        self._log.seek(0)
        lines = self._log.read().strip().splitlines() or ["no message"]
        cause = next((line for line in reversed(lines) if "Error" in line), lines[-1])
        raise RunError(f"Prefect's server did not start ({cause}); --untracked runs without it")


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _serve() -> None:
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
    os.environ["PREFECT_UI_ENABLED"] = "false"
    import uvicorn
    from prefect.server.api.server import create_app

    if not os.read(sys.stdin.fileno(), 1):
        return
    threading.Thread(target=_exit_with_parent, daemon=True).start()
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
