"""`gateway nginx`."""

import click

from gateway.cli.common import Command, load_settings
from gateway.dialects import conventions_for
from gateway.proxy.generate import generate


@click.command(cls=Command)
def nginx() -> None:
    """Print all that goes inside nginx's http {} block."""
    settings = load_settings()
    click.echo(generate(settings, conventions_for(settings)))
