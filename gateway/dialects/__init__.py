"""The login APIs of existing apps, each a translation over the core."""

from collections.abc import Mapping

from aiohttp import web

from gateway.config.load import Defaults
from gateway.config.settings import Settings
from gateway.errors import ConfigError
from gateway.web.conventions import Conventions


def defaults_for(name: str, environ: Mapping[str, str]) -> Defaults:
    raise ConfigError(f"dialect: there is no dialect {name!a}: remove the key")


def conventions_for(settings: Settings) -> Conventions:
    return Conventions()


def add_routes(app: web.Application, settings: Settings) -> None:
    """Serve the configured dialect's routes, if there is one."""
