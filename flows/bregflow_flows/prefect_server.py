"""Prefect's server on loopback, as a child process of `run`, `serve` or `stack`.

Prefect can start one itself, but only after importing the server into the driver too, and it outlives a
killed driver. This one is imported while the driver does other things.
"""

import gc
import hashlib
import os
import re
import socket
import sys
import tempfile
from pathlib import Path
from typing import Any, Literal

import psutil

from bregflow.errors import InputError, RunError
from bregflow_flows import ALLOCATIONS_BETWEEN_COLLECTIONS, LOOPBACK
from bregflow_flows.supervisor import Service, follow_parent

USUAL_PORT = 4200
# How the types of shared file systems begin. Windows marks a mapped drive with the option "remote".
_NETWORK = re.compile(r"\b(nfs|cifs|smb|lustre|gpfs|beegfs|ceph|gluster|panfs|weka|afs|sshfs|davfs|webdav)")


def service(command: Literal["run", "serve", "stack"], port: int = 0) -> Service:
    """The server for a command. That of `run` has no scheduler or pages, and that of `stack` is detached."""
    arguments = (__name__, command, str(port))
    return Service("prefect", arguments, r"Prefect answers at (\S+)\s", address=f"http://{LOOPBACK}:{port}")


def free_port(asked: int | None = None, preferred: int = 0) -> int:
    """The port asked for. If that is None or 0, the preferred one, or else any."""
    try:
        with socket.create_server((LOOPBACK, asked or preferred)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        if preferred and not asked:
            return free_port()
        raise InputError(
            f"cannot listen on port {asked or 0} ({os.strerror(error.errno or 0)}); choose another"
        ) from None


def _is_on_network(path: Path) -> bool:
    path = path.resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    if not mounts:
        return path.drive.startswith("\\\\")
    # Of two mounts on one folder, as with an automounter, the later one is in effect.
    mount = max(reversed(mounts), key=lambda mount: len(mount.mountpoint))
    return bool(_NETWORK.search(mount.fstype)) or "remote" in mount.opts.split(",")


def database_path(home: Path) -> Path:
    """Where the database of Prefect's folder `home` goes: in it, unless it is on a network file system.

    Prefect always puts SQLite in WAL mode, whose shared memory does not work over a network.
    """
    if not _is_on_network(home):
        return home / "prefect.db"
    digest = hashlib.sha256(os.fsencode(home.resolve())).hexdigest()[:16]
    for scratch in map(Path, (tempfile.gettempdir(), "/var/tmp", "/dev/shm")):
        if os.access(scratch, os.W_OK) and not _is_on_network(scratch):
            folder = scratch / f"bregflow-prefect-{digest}"
            folder.mkdir(mode=0o700, exist_ok=True)
            # Whoever can write the database can have served flows run code, and anyone may make this folder.
            facts = folder.lstat()
            if sys.platform == "win32" or (facts.st_uid == os.getuid() and not facts.st_mode & 0o077):
                return folder / "prefect.db"
    raise RunError(
        f"Prefect's database cannot be in {home}, a network folder; set PREFECT_HOME to a local one"
    )


def _serve(command: str, port: int) -> None:
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
    listener = socket.create_server((LOOPBACK, port))
    port = listener.getsockname()[1]
    # By default any web page may call the API from the user's browser, and so have code run here.
    os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = (
        f"http://{LOOPBACK}:{port},http://localhost:{port}"
    )
    os.environ["PREFECT_SERVER_UI_API_URL"] = "/api"
    if command == "run":
        unused = ("UI_ENABLED", "REGISTER_BLOCKS_ON_START", "MEMOIZE_BLOCK_AUTO_REGISTRATION")
        os.environ.update({f"PREFECT_SERVER_{name}": "false" for name in unused})
    import uvicorn
    from prefect import settings
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                print(f"Prefect answers at http://{LOOPBACK}:{port}")

    # Until now a refused command can stop the server harmlessly, since the database is not open.
    if command != "stack":
        follow_parent()
    home, url = settings.PREFECT_HOME.value(), settings.PREFECT_API_DATABASE_CONNECTION_URL
    # By default the pages are copied into the installed package, which may be read-only.
    changes: dict[Any, str] = {settings.PREFECT_UI_STATIC_DIRECTORY: str(home / "ui")}
    if (
        url.value() == f"sqlite+aiosqlite:///{home}/prefect.db"
        and (path := database_path(home)).parent != home
    ):
        print(f"Note: {home} is on a network file system, so Prefect's database is {path}.")
        changes[url] = f"sqlite+aiosqlite:///{path}"
    with settings.temporary_settings(changes):
        app = create_app(ephemeral=command == "run", final=True)
        Server(uvicorn.Config(app, log_level="warning")).run([listener])


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]))
