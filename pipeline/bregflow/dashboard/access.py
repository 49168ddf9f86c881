"""Who may read the app, and what a browser may do with its pages."""

import base64
import binascii
import ipaddress
import secrets

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bregflow.dashboard.shell import content_policy

TOKEN_VARIABLE = "BREGFLOW_DASHBOARD_TOKEN"
# It says only that the app is up, for a supervisor's probe.
HEALTH = "/health"

_HEADERS = {
    "content-security-policy": content_policy("'self'", connect="'self'") + "; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "private, no-cache",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _named_host(headers: Headers) -> str:
    host = headers.get("host", "")
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


def _offered_token(headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return value.encode("latin-1")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else b""
    except (binascii.Error, ValueError):
        return b""


class Guard:
    """Middleware that checks the token, or without one that the request was addressed to this machine.

    A web site can point its own name at 127.0.0.1, but the browser then sends that name as the host.
    """

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    def _refusal(self, headers: Headers) -> Response | None:
        if not self._token:
            message = f"Open the dashboard as localhost, or start it with {TOKEN_VARIABLE} set."
            return None if is_loopback(_named_host(headers)) else PlainTextResponse(message, 403)
        if secrets.compare_digest(_offered_token(headers), self._token.encode()):
            return None
        challenge = {"www-authenticate": 'Basic realm="bregflow", charset="UTF-8"'}
        return PlainTextResponse("Give the dashboard's token as the password, with any name.", 401, challenge)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                added = [(name.encode(), value.encode()) for name, value in _HEADERS.items()]
                message["headers"] = [*message["headers"], *added]
            await send(message)

        checked = scope["type"] != "lifespan" and scope["path"] != HEALTH
        refusal = self._refusal(Headers(scope=scope)) if checked else None
        await (refusal or self._app)(scope, receive, send_with_headers)
