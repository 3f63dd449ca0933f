"""`/validacion/body`: a one-time link in the body of a request."""

from aiohttp import web

routes = web.RouteTableDef()
