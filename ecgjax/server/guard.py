"""What every request passes first: who may ask, and that no fault of ours puts a patient's name into the log."""

import asyncio
import ipaddress
import re
import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ecgjax.server.failures import Refusal, as_fault
from ecgjax.terminal import log

TOKEN_VARIABLE = "ECGJAX_TOKEN"
# These hold no data, and the page must load before it can ask for the token.
_OPEN_PATHS = ("/", "/health", "/openapi.json")
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'none'",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answering = False

        async def send_with_headers(message: Message) -> None:
            nonlocal answering
            if message["type"] == "http.response.start":
                answering = True
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope.get("method") == "HEAD":  # uvicorn leaves out the body, by its own copy of the scope
            scope = {**scope, "method": "GET"}
        try:
            self._check(scope["path"], Headers(scope=scope))
            return await self._app(scope, receive, send_with_headers)
        except Refusal as refusal:
            headers = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
            answer = JSONResponse({"detail": str(refusal)}, refusal.status, headers)
        except asyncio.CancelledError:  # uvicorn ends the requests that outlast its patience after a signal
            if answering:
                return None
            answer = JSONResponse({"detail": "the service is stopping. Send this again when it is back."}, 503)
        except Exception as error:
            log.error("A request failed: %s", as_fault(error))
            answer = JSONResponse({"detail": "this is a fault of ecgjax. The service's log says where it lies."}, 500)
        await answer(scope, receive, send_with_headers)

    def _check(self, path: str, headers: Headers) -> None:
        host = headers.get("host", "")
        # A site can point a name of its own at 127.0.0.1, and then counts as the same origin. It has no token, though.
        if self._token is None and not is_loopback(re.sub(r":\d*$", "", host).strip("[]")):
            raise Refusal(403, f"the Host header must name this machine, as in 127.0.0.1. Or set {TOKEN_VARIABLE}.")
        if path != "/" and _is_from_another_site(headers, host):
            raise Refusal(403, "a page of another site may not use this service.")
        if self._token is not None and path not in _OPEN_PATHS:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not secrets.compare_digest(given.encode(), self._token.encode()):
                raise Refusal(401, "the token is missing or wrong. Send the header Authorization: Bearer TOKEN.")


def _is_from_another_site(headers: Headers, host: str) -> bool:
    """Browsers set these two headers, and a page cannot change them. Other clients send neither."""
    if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
        return True
    return "origin" in headers and headers["origin"].partition("://")[2].lower() != host.lower()
