"""`/forward-auth`: the same decision for Traefik and Caddy."""

from aiohttp import web

routes = web.RouteTableDef()
