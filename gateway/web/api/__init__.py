"""The gateway's own JSON API, under `/_auth/`."""

from aiohttp import web

from gateway.web.api import sign_in


def add_routes(app: web.Application) -> None:
    app.add_routes(sign_in.routes)
