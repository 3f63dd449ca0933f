"""Running the `gateway` command as a user does."""

import asyncio
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from gateway.demo.programs import program

GATEWAY = [sys.executable, "-m", "gateway"]


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def environment(**variables):
    """With a real Redis on `PATH`, and no setting of the person who runs the tests."""
    inherited = {name: text for name, text in os.environ.items() if not name.startswith("GATEWAY_")}
    path = f"{program('redis-server').parent}{os.pathsep}{os.environ['PATH']}"
    return inherited | {"PATH": path, "PYTHONPATH": str(Path(__file__).parents[2])} | variables


async def gateway(*words, cwd, stdin="", **variables):
    """`cwd` is where `gateway.toml` is, such as a deployment's `folder`."""
    process = await asyncio.create_subprocess_exec(
        *GATEWAY,
        *map(str, words),
        cwd=cwd,
        env=environment(**variables),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    out, err = await process.communicate(stdin.encode())
    return Ran(process.returncode, out.decode(), err.decode())
