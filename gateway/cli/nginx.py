"""`gateway nginx`."""

from pathlib import Path

import click

from gateway.cli.common import Command, load_settings
from gateway.dialects import conventions_for
from gateway.proxy.generate import generate
from gateway.proxy.snippets import fitted


@click.command(cls=Command)
@click.option(
    "--snippets",
    "folder",
    type=click.Path(path_type=Path, file_okay=False),
    help="Instead, write the files for a hand-written config, as into /etc/nginx/auth-gateway.",
)
def nginx(folder: Path | None) -> None:
    """Print all that goes inside nginx's http {} block."""
    settings = load_settings()
    conventions = conventions_for(settings)
    if folder is None:
        click.echo(generate(settings, conventions).encode(errors="surrogateescape"), nl=False)
        return
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in fitted(settings, conventions).items():
        (folder / name).write_text(text, encoding="utf-8")
        click.echo(folder / name)
