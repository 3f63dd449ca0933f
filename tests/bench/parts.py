"""The benchmark's parts by name. Each starts and stops all that it needs."""

from tests.bench.commands import commands
from tests.bench.floods import login_flood, token_flood
from tests.bench.revocation import logout, revocation
from tests.bench.rig import Rig
from tests.bench.throughput import scale, throughput

PARTS = {
    "throughput": throughput,
    "commands": commands,
    "scale": scale,
    "login-flood": login_flood,
    "token-flood": token_flood,
    "revocation": revocation,
    "logout": logout,
}


async def run_part(name, folder, options, report):
    async with Rig(folder, options) as rig:
        await PARTS[name](rig, report)
