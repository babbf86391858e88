"""The HTTP server under both pages: who may talk to it, and what it serves."""

import asyncio
import json
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.parse import quote, urlsplit

from aiohttp import web

from rolandic.transport.ports import address, is_loopback, listen_on, reachable_at
from rolandic.web.tabs import Tabs

_STATIC = Path(__file__).parent / "static"
# Not left to the system's table: on Windows that often calls JavaScript plain text.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Site:
    """Listens from the moment it is made, so that a taken port fails before anything else starts."""

    def __init__(self, host: str, port: int, token: str | None) -> None:
        self._listener = listen_on(host, port, "--port")
        self._is_local = is_loopback(host)
        self._token = token or (None if self._is_local else secrets.token_urlsafe(16))
        port = self._listener.getsockname()[1]
        self._cookie = f"rolandic-{port}"
        self.url = f"http://{address(reachable_at(host), port)}/" + (
            f"?token={quote(self._token)}" if self._token else ""
        )

    @asynccontextmanager
    async def serving(self, front_page: str, tabs: Tabs) -> AsyncIterator[None]:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._admit(request)
            response = await handler(request)
            if not response.prepared:
                response.headers.update(_HEADERS)
                if self._token:
                    response.set_cookie(self._cookie, quote(self._token), httponly=True, samesite="Strict")
            return response

        files = {f"/{path.name}": path for path in _STATIC.iterdir() if path.suffix in _TYPES}
        app = web.Application(middlewares=[guard])
        for route, path in (files | {"/": _STATIC / front_page}).items():
            app.router.add_get(route, _constant(path.read_bytes(), _TYPES[path.suffix]))
        app.router.add_get("/positions.json", _constant(await asyncio.to_thread(_positions), "application/json"))
        app.router.add_get("/events", tabs.connect)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        try:
            await web.SockSite(runner, self._listener).start()
            yield
        finally:
            await runner.cleanup()

    def _admit(self, request: web.Request) -> None:
        """Any website can send requests to loopback, or point its own name at it."""
        host = request.headers.get("Host", "")
        origin = request.headers.get("Origin")
        try:
            is_known_host = not self._is_local or is_loopback(urlsplit(f"//{host}").hostname or "")
            is_same_origin = origin is None or urlsplit(origin).netloc == host
        except ValueError:
            is_known_host = is_same_origin = False
        if not (is_known_host and is_same_origin):
            raise web.HTTPForbidden(text="This page answers only under its own address.")
        if self._token:
            offers = (quote(request.query.get("token", ""), errors="replace"), request.cookies.get(self._cookie, ""))
            if not any(offer.isascii() and secrets.compare_digest(offer, quote(self._token)) for offer in offers):
                raise web.HTTPUnauthorized(text="Open the address that Rolandic printed, with its token.")


def _constant(body: bytes, content_type: str) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handle


def _positions() -> bytes:
    from rolandic.recordings.electrode_positions import electrode_names, flat_positions

    names = electrode_names()
    return json.dumps(dict(zip(names, flat_positions(names).round(3).tolist(), strict=True))).encode()
