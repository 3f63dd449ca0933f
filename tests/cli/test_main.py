import secrets
import signal
import subprocess
import sys

import pytest

from tests.harness.commands import environment
from tests.harness.waiting import until

SLOW_COMMAND = """
import asyncio, pathlib
from gateway.cli import main, user

async def never(services, name):
    pathlib.Path("working").touch()
    await asyncio.Event().wait()

user.user_named = never
main.main()
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
async def test_a_signal_to_a_command_stops_the_private_redis_too(tmp_path, number):
    data = tmp_path / "data"
    variables = environment(
        GATEWAY_REDIS_URL="embedded",
        GATEWAY_SECRET=secrets.token_hex(32),
        GATEWAY_DATA_DIR=str(data),
    )
    with subprocess.Popen(
        [sys.executable, "-c", SLOW_COMMAND, "user", "disable", "alice"],
        cwd=tmp_path,
        env=variables,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as command:
        try:
            await until((tmp_path / "working").exists)
            assert (data / "redis.sock").exists()
        finally:
            command.send_signal(number)
        assert (command.stderr.read(), command.wait()) == (b"", 128 + number)
    assert not (data / "redis.sock").exists()
