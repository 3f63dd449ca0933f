"""`gateway backup` and `gateway restore`."""

from collections import Counter
from pathlib import Path

import click

from gateway.cli.common import Command, iso, load_settings, printable, warn, with_services
from gateway.server.wiring import Services
from gateway.transfer.backup import Backups
from gateway.transfer.backup_file import verified
from gateway.transfer.private_file import private_file

_file_argument = click.argument("file", type=click.Path(dir_okay=False, path_type=Path))


@click.command(cls=Command)
@_file_argument
def backup(file: Path) -> None:
    """Save users, roles, API tokens, keys and the audit trail to FILE. No sessions or links."""
    if str(file) == "-":
        raise click.UsageError("name a file: a backup is not written to standard output")

    async def work(services: Services) -> Counter[str]:
        with private_file(file) as out:
            return await _backups(services).write(out)

    click.echo(f"Saved to {printable(file)}. {_told(with_services(work))}")
    click.echo("A restore also needs the gateway's secret, which is not in the file.")


@click.command(cls=Command)
@_file_argument
def restore(file: Path) -> None:
    """Fill a store that has no users from a backup. Needs the secret that it was made under."""
    settings = load_settings()
    with file.open("rb") as source:
        sound = verified(source)
        counts = with_services(lambda services: _backups(services).restore(sound), settings)
    click.echo(f"Restored. {_told(counts)}")
    warn(
        f"passwords, roles and API tokens are as they were at {iso(sound.created_at)}, and so "
        "are second factors and keys: change, disable, revoke and retire again what was since"
    )


def _backups(services: Services) -> Backups:
    return Backups(
        services.store,
        services.users,
        services.roles,
        services.keys,
        services.audit,
        services.clock,
    )


def _told(counts: Counter[str]) -> str:
    return (
        f"Users: {counts['users']}, roles: {counts['roles']}, API tokens: {counts['tokens']}, "
        f"audit entries: {counts['audit']}."
    )
