"""`bregflow dashboard`."""

import os
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A folder or URL of runs, or one store.")],
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8050,
    tls_cert: Annotated[Path | None, typer.Option(help="Serve HTTPS with this PEM certificate.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its key, if that is a separate file.")] = None,
) -> None:
    """Serve a live, read-only view of every run under DIR, and print its URL.

    On any address but loopback, set BREGFLOW_DASHBOARD_TOKEN. Browsers ask for it as the password.
    """
    from bregflow.dashboard.access import TOKEN_VARIABLE
    from bregflow.dashboard.app import serve

    serve(
        folder,
        host,
        port,
        os.environ.get(TOKEN_VARIABLE),
        lambda url: print(url, flush=True),
        tls_cert,
        tls_key,
    )
