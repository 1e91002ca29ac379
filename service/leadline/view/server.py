"""The web server: the page's files, and its state as JSON. It keeps nothing for any one browser."""

import contextlib
import logging
import os
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web

from leadline.messages.addresses import host_and_port, is_loopback
from leadline.model.errors import LeadlineError
from leadline.view import page_url
from leadline.view.board import Board
from leadline.view.history import Query

log = logging.getLogger(__name__)

STATIC = Path(__file__).with_name("static")
HEADERS = {
    "Content-Security-Policy": "default-src 'self'",  # the browser itself then refuses any outside file
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # so that an upgrade is seen at the next reload
}
SHUTDOWN_S = 0.5  # a stalled browser holds up the exit no longer than this


def _seconds(request: web.Request, name: str) -> float | None:
    try:
        return float(request.query[name]) if name in request.query else None
    except ValueError:
        raise web.HTTPBadRequest(text=f"{name} must be a number of seconds") from None


def _application(board: Board) -> web.Application:
    async def page(request: web.Request) -> web.FileResponse:
        return web.FileResponse(STATIC / "index.html")

    async def state(request: web.Request) -> web.Response:
        query = Query(_seconds(request, "after") or 0, _seconds(request, "at"), _seconds(request, "has_map"))
        return web.json_response(board.state(request.query.get("stream") or None, query))

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)
        if request.path.endswith(".js") and response.status < 400:  # Windows' registry may call it plain text
            response.headers["Content-Type"] = "text/javascript"

    app = web.Application()
    app.add_routes([web.get("/", page), web.get("/state", state), web.static("/static", STATIC)])
    app.on_response_prepare.append(add_headers)
    return app


@contextlib.asynccontextmanager
async def serving(board: Board, address: str) -> AsyncIterator[None]:
    """Serve the page at HOST:PORT."""
    host, port = host_and_port(address)
    runner = web.AppRunner(_application(board), access_log=None, shutdown_timeout=SHUTDOWN_S)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise LeadlineError(f"cannot serve the page on {address}: {cause}") from None
        if not is_loopback(host):
            log.warning("the page has no password: anyone who reaches %s can read the bearings", address)
        log.info("the operator's page is at %s", page_url(address))
        yield
    finally:
        await runner.cleanup()
