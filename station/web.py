"""The web page and its routes, for this process's relays, other relays' pages, and a simulator."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import aiohttp
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from ied.adjustments import Adjustments
from ied.live.station_process import StationError
from logic.settings import SettingError
from records.record import RecordError
from station import metrics
from station.guard import Guard, add_headers, refusal
from station.panel import Panel

_PAGE = Path(__file__).with_name("page")
_MOST_REQUEST_BYTES, _UPSTREAM_S = 1 << 16, 2.0


class Grid(Protocol):
    """A simulator that takes faults."""

    def as_json(self) -> dict[str, Any]: ...

    def apply(self, given: dict[str, Any]) -> str: ...


@dataclass
class Site:
    """`others` are the addresses of other relays' pages, which are shown but never changed."""

    panels: Sequence[Panel] = ()
    grid: Grid | None = None
    others: Sequence[str] = ()
    is_private: bool = False


def tls_context(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if certificate is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError:
        problem = "give a PEM certificate, and its unencrypted key in the same file or with --key"
        raise StationError(f"--certificate {certificate}: {problem}") from None
    return context


@asynccontextmanager
async def serving(
    site: Site, address: tuple[str, int], tls: ssl.SSLContext | None = None
) -> AsyncIterator[str]:
    """Gives the page's address."""
    guard = Guard(address[0], next((panel.control for panel in site.panels), None), site.is_private)
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_UPSTREAM_S)) as session:
        app = web.Application(middlewares=[guard.check], client_max_size=_MOST_REQUEST_BYTES)
        app.on_response_prepare.append(add_headers)
        app.add_routes(_Routes(site, guard, session).table())
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, *address, ssl_context=tls).start()
            except OSError as error:
                raise StationError(
                    f"--http {address[0]}:{address[1]}: {error.strerror}; give another address"
                ) from None
            host = f"[{address[0]}]" if ":" in address[0] else address[0]
            yield f"{'https' if tls else 'http'}://{host}:{runner.addresses[0][1]}/"
        finally:
            await runner.cleanup()


class _Routes:
    def __init__(self, site: Site, guard: Guard, session: aiohttp.ClientSession) -> None:
        self._site, self._guard, self._session = site, guard, session
        self._panels = {panel.view.name: panel for panel in site.panels}
        self._upstream: dict[str, str] = {}

    def table(self) -> list[web.AbstractRouteDef]:
        return [
            web.get("/", self._index),
            web.static("/page", _PAGE),
            web.get("/health", self._health),
            web.get("/ready", self._health),
            web.get("/metrics", self._metrics),
            web.get("/api/state", self._state),
            web.post("/api/fault", self._fault),
            web.get("/api/relays/{ied}/settings", self._settings),
            web.post("/api/relays/{ied}/settings", self._change),
            web.post("/api/relays/{ied}/breaker", self._operate),
            web.get(r"/api/relays/{ied}/records/{name:[\w-]+}.{suffix:cfg|dat|json}", self._record),
        ]

    async def _index(self, _: web.Request) -> web.StreamResponse:
        return web.FileResponse(_PAGE / "index.html")

    async def _health(self, request: web.Request) -> web.Response:
        views = [panel.view for panel in self._site.panels]
        for view in views:
            view.poll()
        reasons = [
            f"{view.name}: " * (len(views) > 1) + reason
            for view in views
            if (reason := view.why_not_ready) and (request.path == "/ready" or not view.is_alive)
        ]
        body = {"ok": not reasons, "reason": "; ".join(reasons) or None}
        return web.json_response(body, status=503 if reasons else 200)

    async def _metrics(self, _: web.Request) -> web.Response:
        return web.Response(
            body=metrics.as_text(self._site.panels), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )

    async def _state(self, _: web.Request) -> web.Response:
        relays = [panel.as_json() for panel in self._site.panels]
        fetched = await asyncio.gather(*map(self._relays_at, self._site.others))
        relays += [relay for its in fetched for relay in its or ()]
        absent = [url for url, its in zip(self._site.others, fetched, strict=True) if its is None]
        grid = self._site.grid.as_json() if self._site.grid else None
        return web.json_response({"relays": relays, "grid": grid, "unreachable": absent})

    async def _relays_at(self, url: str) -> list[dict[str, Any]] | None:
        try:
            async with self._session.get(f"{url}/api/state", allow_redirects=False) as response:
                relays = [
                    relay | {"adjustable": False, "operable": []}
                    for relay in (await response.json())["relays"]
                ]
            self._upstream |= {relay["ied"]: url for relay in relays}
        except (aiohttp.ClientError, TimeoutError, ValueError, KeyError, TypeError):
            return None
        return relays

    async def _forwarded(self, request: web.Request) -> web.Response:
        if not (url := self._upstream.get(request.match_info["ied"])):
            raise refusal(web.HTTPNotFound, "there is no such relay")
        try:
            async with self._session.get(
                url + request.rel_url.raw_path, allow_redirects=False
            ) as response:
                return web.Response(
                    body=await response.read(),
                    status=response.status,
                    content_type=response.content_type,
                )
        except (aiohttp.ClientError, TimeoutError):
            raise refusal(web.HTTPBadGateway, "that relay does not answer") from None

    async def _fault(self, request: web.Request) -> web.Response:
        if not self._site.grid:
            raise refusal(web.HTTPNotFound, "there is no simulator here")
        try:
            return web.json_response({"applied": self._site.grid.apply(await _object_in(request))})
        except RecordError as error:
            raise refusal(web.HTTPBadRequest, str(error)) from None

    async def _settings(self, request: web.Request) -> web.Response:
        panel = self._panels.get(request.match_info["ied"])
        return web.json_response(panel.settings()) if panel else await self._forwarded(request)

    async def _change(self, request: web.Request) -> web.Response:
        await self._guard.require_password(request)
        panel, given = self._panels.get(request.match_info["ied"]), await _object_in(request)
        if not (panel and (control := panel.control)):
            raise refusal(web.HTTPNotFound, "there is no such relay")
        if given.keys() - {"set", "group", "active_group"} or not isinstance(
            given.get("set", {}), dict
        ):
            raise refusal(
                web.HTTPBadRequest,
                'send {"set": {"NAME": VALUE}, "group": N} or {"active_group": N}',
            )

        def edit(adjustments: Adjustments) -> Adjustments:
            if "active_group" in given:
                adjustments = adjustments.activating(control.config, given["active_group"])
            for target, value in given.get("set", {}).items():
                adjustments = adjustments.setting(control.config, target, value, given.get("group"))
            return adjustments

        try:
            await asyncio.to_thread(control.change, edit, f"HTTP from {request.remote}")
        except SettingError as error:
            raise refusal(web.HTTPBadRequest, str(error)) from None
        # The answer waits for the relay, so that what is read next is the new value.
        for _ in range(100):
            if panel.view.adjustments == control.adjustments:
                break
            await asyncio.sleep(0.02)
        return web.json_response(control.adjustments.as_json())

    async def _operate(self, request: web.Request) -> web.Response:
        await self._guard.require_password(request)
        panel, given = self._panels.get(request.match_info["ied"]), await _object_in(request)
        if not (panel and (control := panel.control)):
            raise refusal(web.HTTPNotFound, "there is no such relay")
        breakers, name, close = control.switching.breakers, given.get("breaker"), given.get("close")
        if len(given) != 2 or name not in breakers or not isinstance(close, bool):
            example = f'{{"breaker": "{breakers[0]}", "close": false}}'
            raise refusal(web.HTTPBadRequest, f"send the like of {example}")
        try:
            order = breakers.index(name) + 1, close, f"HTTP from {request.remote}"
            pending = await asyncio.to_thread(control.operate, *order)
        except SettingError as error:
            raise refusal(web.HTTPConflict, str(error)) from None
        while not pending.is_over:
            await asyncio.sleep(0.02)
        position = "closed" if close else "open"
        if pending.why:
            raise refusal(web.HTTPConflict, f"{name} is not {position}: {pending.why}")
        return web.json_response({"breaker": name, "position": position})

    async def _record(self, request: web.Request) -> web.StreamResponse:
        name, suffix = request.match_info["name"], request.match_info["suffix"]
        if not (panel := self._panels.get(request.match_info["ied"])):
            return await self._forwarded(request)
        try:
            if suffix != "json" and (name in panel.store.reports or name in panel.store.damaged):
                return web.FileResponse(panel.store.folder / f"{name}.{suffix}")
            return web.json_response(await asyncio.to_thread(panel.report, name))
        except KeyError:
            raise refusal(web.HTTPNotFound, "there is no such record") from None
        except RecordError as error:
            raise refusal(web.HTTPNotFound, str(error)) from None


async def _object_in(request: web.Request) -> dict[str, Any]:
    try:
        if isinstance(given := await request.json(), dict):
            return given
    except (ValueError, LookupError, RecursionError):
        pass
    raise refusal(web.HTTPBadRequest, "send one JSON object")
