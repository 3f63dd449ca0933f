"""`gateway serve`."""

from functools import partial

import click

from gateway.cli.check import checked_settings
from gateway.cli.common import Command, config_path
from gateway.server import supervisor


@click.command(cls=Command)
def serve() -> None:
    """Run the gateway. SIGHUP reloads the config."""
    supervisor.serve(partial(checked_settings, config_path()))
