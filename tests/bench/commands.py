"""How many commands Redis gets for a validation, as its own MONITOR tells."""

import aiohttp

from gateway.sessions import feed
from gateway.store.scripts import Script
from tests.bench.gateways import DIALECT_SETTINGS, Population, validate
from tests.bench.report import expect

# On timers, however many requests there are: the lease, and the batch of last-use times.
_TIMED = ("XREAD", *(f"EVALSHA {Script(feed.__file__, name).sha}" for name in ("renew", "touch")))
_MARK = "ECHO end-of-count"


async def commands(rig, report):
    count = max(rig.options.sessions // 20, 5)
    people = await Population(rig, **DIALECT_SETTINGS).add_users(count)
    gateway = await people.serve()
    table = []
    # One connection, so that the second pass meets the same worker as the first.
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=1)) as http:

        async def show(credentials):
            for user, headers in credentials:
                answer = await validate(http, gateway, headers)
                expect(answer == (200, user), f"{user} was answered with {answer}")

        for carrier in ("cookie", "bearer", "dialect"):
            # A worker's first look-up also loads the script, the keys and the roles.
            await show(await people.sign_in(3, carrier))
            credentials = await people.sign_in(count, carrier)
            cold, _ = await _counted(people.redis, show(credentials))
            warm, timed = await _counted(people.redis, show(credentials))
            table.append({"": carrier, "cold": cold, "warm": warm, "on timers, meanwhile": timed})
            report.target(f"{carrier}: round trips a cold validation", cold / count, "=", 1)
            report.target(f"{carrier}: commands in {count:,} warm validations", warm, "=", 0)
    report.table(f"Redis commands for {count:,} validations", table)


async def _counted(redis, work):
    """The commands that came while `work` ran: those that it caused, and those on timers."""
    with redis.client() as watcher, watcher.monitor() as monitor, redis.client() as marker:
        marker.ping()
        marker.execute_command("ECHO", "start-of-count")
        await work
        marker.execute_command(*_MARK.split())
        seen = []
        for line in monitor.listen():
            if line["command"] == _MARK:
                break
            if line["client_type"] != "lua":
                seen.append(line["command"])
    seen = seen[seen.index("ECHO start-of-count") + 1 :]
    timed = sum(command.startswith(_TIMED) for command in seen)
    return len(seen) - timed, timed
