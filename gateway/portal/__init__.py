"""The pages: sign-in, account and admin console."""

from aiohttp import web


def add_routes(app: web.Application) -> None:
    """Serve the pages and their files."""
