"""The live app: read-only routes over a catalog, and the server for them."""

import json
import logging
import socket
import threading
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from bregflow.dashboard import shell, site
from bregflow.dashboard.access import HEALTH, TOKEN_VARIABLE, Guard, is_loopback
from bregflow.dashboard.catalog import Catalog
from bregflow.dashboard.pages import Page
from bregflow.dashboard.render.payload import as_csv, payload
from bregflow.errors import InputError, RunError
from bregflow.store.objects import Location

_log = logging.getLogger(__name__)


def _page_of(request: Request) -> Page:
    return site.page(request.app.state.catalog, request.query_params)


def _page(request: Request) -> Response:
    """`since` is the version that the browser has. A failure is a page too, which the browser shows."""
    query = dict(request.query_params)
    since = query.pop("since", None)
    catalog = request.app.state.catalog
    try:
        version = site.version(catalog, query)
        if version and version == since:
            return Response(status_code=204)
        page = site.page(catalog, query)
        content = payload(page) | {"version": "" if page.waiting else version}
    except Exception as error:
        _log.debug("cannot show %s", query, exc_info=True)
        content = payload(site.failure(error)) | {"failed": True}
    return Response(json.dumps(content, allow_nan=False), media_type="application/json")


def _attachment(content: bytes | str, name: str, media_type: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return Response(content, media_type=media_type, headers={"content-disposition": disposition})


def _table(request: Request) -> Response:
    name, data = request.path_params["name"], _page_of(request).data
    if name not in data:
        raise InputError(f"this view has no table {name}; it has {', '.join(data) or 'none'}")
    return _attachment(as_csv(data[name]), f"{name}.csv", "text/csv")


def _figure(request: Request) -> Response:
    from bregflow.dashboard.render import printed

    number, format_ = request.path_params["number"], request.path_params["format"]
    charts = _page_of(request).charts
    if number >= len(charts) or format_ not in printed.FORMATS:
        raise InputError(f"this view has no figure {number}.{format_}")
    content = printed.encode([charts[number]], format_)
    return _attachment(content, f"figure.{format_}", printed.FORMATS[format_])


def _media(request: Request) -> Response:
    name = request.path_params["name"]
    return Response(
        site.media(request.app.state.catalog, name, request.query_params), media_type=site.MEDIA[name]
    )


def _script(request: Request) -> Response:
    path = shell.scripts().get(request.path_params["name"])
    return FileResponse(path, media_type="text/javascript") if path else PlainTextResponse("Not Found", 404)


def _front(request: Request) -> Response:
    tags = (f'<script defer src="assets/{name}"></script>' for name in shell.scripts())
    return HTMLResponse(shell.document("\n".join(tags)))


def _refused(request: Request, error: Exception) -> Response:
    return PlainTextResponse(str(error), 404 if isinstance(error, InputError) else 500)


def application(folder: Location, token: str | None = None) -> Starlette:
    """The ASGI app for the runs under a folder or URL. Without a token it answers only as localhost."""
    app = Starlette(
        routes=[
            Route("/", _front),
            Route(HEALTH, lambda _: JSONResponse({"status": "ok"})),
            Route("/assets/{name}", _script),
            Route("/page", _page),
            Route("/data/{name}.csv", _table),
            Route("/media/{name}", _media),
            Route("/figure/{number:int}.{format}", _figure),
        ],
        middleware=[Middleware(Guard, token), Middleware(GZipMiddleware, compresslevel=1)],
        exception_handlers={InputError: _refused, RunError: _refused},
    )
    app.state.catalog = Catalog(folder)
    return app


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port}: {error.strerror}; choose another --host or --port "
            "(port 0 takes any that is free)"
        ) from None


def serve(
    folder: Location,
    host: str,
    port: int,
    token: str | None,
    started: Callable[[str], None],
    certificate: Path | None = None,
    key: Path | None = None,
) -> None:
    """Serve until interrupted. `started` is given the URL once connections are accepted."""
    if not token and not is_loopback(host):
        raise InputError(
            f"--host {host} lets other machines in, which needs a token; set {TOKEN_VARIABLE} to a long "
            "random string, or leave --host out"
        )
    if key and not certificate:
        raise InputError("--tls-key needs its certificate; give --tls-cert too")
    app = application(folder, token)
    app.state.catalog.names()
    config = uvicorn.Config(
        app,
        log_level="warning",
        ws="none",
        timeout_graceful_shutdown=2,
        ssl_certfile=certificate,
        ssl_keyfile=key,
    )
    try:
        config.load()
    except OSError as error:
        raise InputError(f"cannot use the certificate {certificate} and its key: {error}") from None
    with _listen(host, port) as listener:
        address = f"[{host}]" if ":" in host else host
        started(f"{'https' if certificate else 'http'}://{address}:{listener.getsockname()[1]}/")
        # The stores are read while the browser is still loading its scripts.
        threading.Thread(target=list, args=[app.state.catalog.sound_runs()], daemon=True).start()
        uvicorn.Server(config).run([listener])
