"""`/metrics`, for Prometheus."""

from aiohttp import web

routes = web.RouteTableDef()
