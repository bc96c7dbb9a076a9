"""What every HTTP request must pass, and the headers that every answer gets."""

import asyncio
import base64
import ipaddress
from collections.abc import Awaitable, Callable
from contextlib import suppress

from aiohttp import web

from station.control import Control
from station.throttle import Verdict

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "vied",
}
_OPEN_PATHS = ("/health", "/ready")


def refusal(kind: type[web.HTTPException], message: str) -> web.HTTPException:
    return kind(text=message + "\n")


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


class Guard:
    def __init__(self, bound_host: str, control: Control | None, is_private: bool) -> None:
        self._is_local, self._control, self._is_private = (
            _is_loopback(bound_host),
            control,
            is_private,
        )

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            host = request.url.host or ""
        except ValueError:
            host = ""
        # Another site can point a name of its own at the loopback address.
        if self._is_local and not _is_loopback(host):
            raise refusal(web.HTTPForbidden, "use localhost or 127.0.0.1 as the host")
        origin = request.headers.get("Origin", f"//{request.host}").partition("//")[2]
        is_visit = request.method == "GET" and request.headers.get("Sec-Fetch-Mode") == "navigate"
        is_foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if origin != request.host or (is_foreign and not is_visit):
            raise refusal(web.HTTPForbidden, "requests from other sites are refused")
        if request.method == "POST" and request.content_type != "application/json":
            raise refusal(web.HTTPUnsupportedMediaType, "send application/json")
        if self._is_private and request.path not in _OPEN_PATHS:
            await self.require_password(request)
        return await handler(request)

    async def require_password(self, request: web.Request) -> None:
        """As a bearer token, or by basic authentication with any user name."""
        if not ((control := self._control) and control.has_password):
            raise refusal(
                web.HTTPForbidden, "no change is allowed; start the relay with VIED_PASSWORD set"
            )
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        password = token.encode(errors="surrogateescape")
        if scheme.lower() == "basic":
            with suppress(ValueError):
                password = base64.b64decode(token).partition(b":")[2]
        if token:
            turn = control.throttle.turn(request.remote or "")
            if turn.wait_s:
                await asyncio.sleep(turn.wait_s)
            verdict, penalty_s = control.throttle.judge(turn, lambda: control.admits(password))
            if verdict == Verdict.RIGHT:
                return
            if verdict == Verdict.NOT_JUDGED:
                raise web.HTTPTooManyRequests(
                    text="too many wrong passwords came from your address; try again\n",
                    headers={"Retry-After": "1"},
                )
            await asyncio.sleep(penalty_s)
        challenge = 'Basic realm="vied"' if self._is_private else "Bearer"
        raise web.HTTPUnauthorized(
            text="the password is missing or wrong\n", headers={"WWW-Authenticate": challenge}
        )
