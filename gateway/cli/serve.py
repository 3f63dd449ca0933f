"""`gateway serve`."""

import click

from gateway.cli.common import Command, load_settings
from gateway.server import supervisor


@click.command(cls=Command)
def serve() -> None:
    """Run the gateway."""
    supervisor.serve(load_settings())
