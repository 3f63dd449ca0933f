"""`gateway demo`."""

import click

from gateway.cli.common import Command
from gateway.demo.run import run


@click.command(cls=Command)
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    default=8080,
    show_default=True,
    help="The sample app's port, on loopback.",
)
@click.option("--dialect", metavar="NAME", help="Answer as that app's login API does.")
def demo(port: int, dialect: str | None) -> None:
    """Run nginx, the gateway, Redis and a sample app, for a first try.

    It reads no config file and no GATEWAY_ variable, and keeps nothing.
    """
    run(port, dialect, click.echo)
