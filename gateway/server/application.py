"""One worker's HTTP server, and the tasks that run beside it."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Awaitable
from dataclasses import fields

from aiohttp import web

from gateway import dialects, portal
from gateway.errors import Unavailable
from gateway.server.wiring import Services
from gateway.web import api, forward_auth, health, link_body, metrics, validacion
from gateway.web import services as keys
from gateway.web.answers import answer_errors
from gateway.web.cors import cors

MAX_HEADER_BYTES = 65_536
MAX_HEADERS = 1024
KEEPALIVE = 75
"""Longer than nginx's, so that nginx is the one to close an idle connection."""


def build_app(services: Services) -> web.Application:
    app = web.Application(middlewares=[cors, answer_errors])
    for member in fields(services):
        if key := getattr(keys, member.name.upper(), None):
            app[key] = getattr(services, member.name)
    for module in (health, metrics, forward_auth, link_body):
        app.add_routes(module.routes)
    api.add_routes(app)
    portal.add_routes(app)
    dialects.add_routes(app, services.settings)
    return app


@contextlib.asynccontextmanager
async def serving(services: Services, listener: socket.socket) -> AsyncIterator[web.AppRunner]:
    """Answer on `listener` for the length of the block, then finish the requests in flight."""
    runner = web.AppRunner(
        build_app(services),
        access_log=None,
        auto_decompress=False,
        keepalive_timeout=KEEPALIVE,
        max_line_size=MAX_HEADER_BYTES,
        max_field_size=MAX_HEADER_BYTES,
        max_headers=MAX_HEADERS,
        shutdown_timeout=30,
    )
    await runner.setup()
    _put_validation_first(runner, services)
    with contextlib.suppress(Unavailable):
        await services.feed.renew()
    tasks = [
        asyncio.create_task(services.feed.follow()),
        asyncio.create_task(services.activity.keep_writing()),
    ]
    try:
        await web.SockSite(runner, listener, backlog=4096).start()
        yield runner
    finally:
        await runner.cleanup()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await services.feed.leave()
        await services.activity.write()


def _put_validation_first(runner: web.AppRunner, services: Services) -> None:
    """Every request to every app waits for `/validacion`, so it skips router and middlewares."""
    server = runner.server
    if server is None:
        raise RuntimeError("the runner is not set up")
    routed = server.request_handler
    validate = validacion.Validacion(
        services.reader, services.validator, services.verdicts, services.metrics
    ).handle

    def dispatch(request: web.BaseRequest) -> Awaitable[web.StreamResponse]:
        return validate(request) if request.path == validacion.PATH else routed(request)

    server.request_handler = dispatch
