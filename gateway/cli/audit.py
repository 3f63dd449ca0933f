"""`gateway audit`."""

import click

from gateway.cli.common import Command, Duration, iso, json_option, print_rows, with_services
from gateway.server.wiring import Services
from gateway.telemetry.audit import MAX_PAGE, Entry

_COLUMNS = ("time", "event", "actor", "user", "tenant", "details")


@click.command(cls=Command)
@click.option("--user", default="", metavar="NAME", help="Done by or to this username.")
@click.option("--tenant", metavar="ID", help="Of this tenant.")
@click.option("--event", default="", metavar="NAME", help="Of this kind, such as login_failed.")
@click.option("--since", type=Duration(), help="No older than this, such as 2h or 7d.")
@click.option(
    "--limit",
    type=click.IntRange(1, 1_000_000),
    default=50,
    show_default=True,
    help="The most entries to print.",
)
@json_option
def audit(
    user: str, tenant: str | None, event: str, since: int | None, limit: int, as_json: bool
) -> None:
    """Print logins, lockouts, revocations and admin changes, the newest first."""

    async def read(services: Services) -> list[Entry]:
        oldest = 0 if since is None else services.clock() - since
        entries: list[Entry] = []
        cursor = ""
        while len(entries) < limit:
            size = min(limit - len(entries), MAX_PAGE)
            page = await services.audit.page(
                tenant=tenant, user=user, event=event, cursor=cursor, limit=size
            )
            recent = [entry for entry in page.entries if entry.time >= oldest]
            entries += recent
            if not (cursor := page.cursor) or (page.entries and not recent):
                break
        return entries

    rows = (entry.to_dict() | {"time": iso(entry.time)} for entry in with_services(read))
    print_rows(rows, _COLUMNS, as_json)
