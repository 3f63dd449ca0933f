"""The demo's child processes, which never outlive it."""

import asyncio
import contextlib
import ctypes
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import aiohttp

from gateway.errors import GatewayError

LOOPBACK = "127.0.0.1"
_START_TIMEOUT = 120
_STOP_TIMEOUT = 5
_PR_SET_PDEATHSIG = 1
# A dialect reads its app's variables too, so the children get only what any program needs.
_INHERITED = ("PATH", "HOME", "TMPDIR", "LANG", "LC_", "PYTHON", "LD_", "DYLD_")


def listener(port: int = 0) -> socket.socket:
    """On `port`, or else on any that is free."""
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise GatewayError(f"can't use port {port} ({cause}): choose another with --port") from None


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        return [stack.enter_context(listener()).getsockname()[1] for _ in range(count)]


class Child:
    """A program that writes to `log`, and runs in that file's folder."""

    def __init__(self, name: str, command: Sequence[str], log: Path) -> None:
        self._name = name
        self._log = log
        with log.open("ab") as output:
            # In a session of its own, since it would take a closed terminal's SIGHUP for "reload".
            self._process = subprocess.Popen(
                command,
                cwd=log.parent,
                env={key: text for key, text in os.environ.items() if key.startswith(_INHERITED)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=_end_with_parent,
            )

    def check(self) -> None:
        """Raises GatewayError, with the program's last words, if it has ended."""
        if (status := self._process.poll()) is not None:
            raise GatewayError(f"{self._name} stopped with status {status}: {self._last_words()}")

    async def wait_for(self, url: str, status: int) -> None:
        """Raises GatewayError if the program ends before `url` answers so, or takes too long."""
        give_up = time.monotonic() + _START_TIMEOUT
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=2)) as http:
            while time.monotonic() < give_up:
                self.check()
                with contextlib.suppress(aiohttp.ClientError, TimeoutError):
                    async with http.get(url) as response:
                        if response.status == status:
                            return
                await asyncio.sleep(0.05)
        raise GatewayError(
            f"{self._name} didn't answer in {_START_TIMEOUT} s: {self._last_words()}"
        )

    def _last_words(self) -> str:
        return self._log.read_text("utf-8", "replace").strip().rpartition("\n")[2] or "no message"

    def stop(self) -> None:
        self._process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_TIMEOUT)
        # Workers too, should it have died without them.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()


def _end_with_parent() -> None:
    """Covers a SIGKILL of the demo, where the system can."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
