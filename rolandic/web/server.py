"""The HTTP server behind the page: what it serves, and who may talk to it."""

import asyncio
import json
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.parse import quote, urlsplit

from aiohttp import web

from rolandic.errors import NetworkError
from rolandic.transport.ports import address, is_loopback, listen_on, reachable_at
from rolandic.web.tabs import Tabs

_STATIC = Path(__file__).parent / "static"
# The system's table of media types is not used, because on Windows it often calls JavaScript plain text.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
# The last three are kept for bookmarks and links that name them.
_PAGE_ROUTES = ("/", "/dashboard.html", "/ask.html", "/calibrate.html")
_USUAL_PORT = 8765
_TOKEN_BYTES = 16
#: An open tab never closes its WebSocket by itself, so the server does not wait long for that when it stops.
_SHUTDOWN_TIMEOUT_S = 0.2

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Site:
    """A listening socket, with the address to open in a browser, on which a page can be served.

    It listens from the moment it is made, so that a taken port fails before anything else starts. Port 0 picks a free
    one, and so does None if 8765 is taken. Beyond loopback every request needs a token, and one is made up if none is
    given.
    """

    def __init__(self, host: str, port: int | None, token: str | None) -> None:
        try:
            self._listener = listen_on(host, _USUAL_PORT if port is None else port, "--port")
        except NetworkError:
            if port is not None:
                raise
            self._listener = listen_on(host, 0, "--port")
        self._is_local = is_loopback(host)
        if not token and not self._is_local:
            token = secrets.token_urlsafe(_TOKEN_BYTES)
        self._token = token
        port = self._listener.getsockname()[1]
        # Browsers share cookies between the ports of a host, so each server's cookie has its port in its name.
        self._cookie = f"rolandic-{port}"
        self.url = f"http://{address(reachable_at(host), port)}/"
        if token:
            self.url += f"?token={quote(token)}"

    @asynccontextmanager
    async def serving(self, tabs: Tabs) -> AsyncIterator[None]:
        """Serve the static files for the length of the block, with the page at / and the tabs at /events."""

        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._require_own_address(request)
            self._require_token(request)
            response = await handler(request)
            # A WebSocket's response has been sent by the time its handler returns.
            if not response.prepared:
                response.headers.update(_HEADERS)
                if self._token:
                    response.set_cookie(self._cookie, quote(self._token), httponly=True, samesite="Strict")
            return response

        # Each file has a route of its own, so that no request is ever turned into a path on the disk.
        files = {f"/{path.name}": path for path in _STATIC.iterdir() if path.suffix in _TYPES}
        files |= dict.fromkeys(_PAGE_ROUTES, _STATIC / "index.html")
        app = web.Application(middlewares=[guard])
        for route, path in files.items():
            app.router.add_get(route, _constant_handler(path.read_bytes(), _TYPES[path.suffix]))
        positions = await asyncio.to_thread(_positions_json)
        app.router.add_get("/positions.json", _constant_handler(positions, "application/json"))
        app.router.add_get("/events", tabs.connect)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=_SHUTDOWN_TIMEOUT_S)
        await runner.setup()
        try:
            await web.SockSite(runner, self._listener).start()
            yield
        finally:
            await runner.cleanup()

    def _require_own_address(self, request: web.Request) -> None:
        """Refuse a request that another website has made through the user's browser.

        Any website can send requests to loopback, which the Origin header shows. It can also point its own name at
        loopback (DNS rebinding), which the Host header shows.
        """
        host = request.headers.get("Host", "")
        origin = request.headers.get("Origin")
        try:
            is_known_host = not self._is_local or is_loopback(urlsplit(f"//{host}").hostname or "")
            is_same_origin = origin is None or urlsplit(origin).netloc == host
            is_allowed = is_known_host and is_same_origin
        except ValueError:
            is_allowed = False
        if not is_allowed:
            raise web.HTTPForbidden(text="This page answers only under its own address.")

    def _require_token(self, request: web.Request) -> None:
        """If the site has a token, refuse a request that has it neither in its query nor in its cookie."""
        if not self._token:
            return
        # The tokens are compared percent-encoded, because `compare_digest` accepts only ASCII strings.
        expected = quote(self._token)
        in_query = quote(request.query.get("token", ""), errors="replace")
        in_cookie = request.cookies.get(self._cookie, "")
        if not any(offer.isascii() and secrets.compare_digest(offer, expected) for offer in (in_query, in_cookie)):
            raise web.HTTPUnauthorized(text="Open the address that Rolandic printed, with its token.")


def _constant_handler(body: bytes, content_type: str) -> Handler:
    """Return a handler that answers every request with this body."""

    async def handle(request: web.Request) -> web.StreamResponse:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handle


def _positions_json() -> bytes:
    """Return the position of each known electrode on the pages' flat head map, as JSON. This loads MNE."""
    from rolandic.recordings.electrode_positions import electrode_names, flat_positions

    names = electrode_names()
    positions = flat_positions(names).round(3).tolist()
    return json.dumps(dict(zip(names, positions, strict=True))).encode()
