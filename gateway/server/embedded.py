"""The private Redis of `redis_url = "embedded"`.

Whoever needs it first starts it, and whoever leaves last stops it, so `serve` and the other
commands can come and go in any order. Each holds a shared lock on a file to say "still here".
"""

import contextlib
import fcntl
import hashlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from urllib.parse import quote

from gateway.errors import ConfigError

START_TIMEOUT = 120
_MAX_SOCKET_PATH = 100


class EmbeddedRedis:
    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def url(self) -> str:
        return "unix://" + quote(str(self._socket))

    def __enter__(self) -> "EmbeddedRedis":
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._socket = _socket_path(self._folder)
            self._presence = (self._folder / "users.lock").open("w")
        except OSError as error:
            message = f"data_dir: can't write to {self._folder} ({error.strerror}): choose another"
            raise ConfigError(message) from None
        with self._turn():
            fcntl.flock(self._presence, fcntl.LOCK_SH)
        self.ensure_running()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        with self._turn(), self._presence:
            try:
                fcntl.flock(self._presence, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return
            self._ask("SHUTDOWN", timeout=60)
            if self._process:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(10)

    def ensure_running(self) -> None:
        """Start Redis unless it is there, and wait until it has loaded its data."""
        with self._turn():
            if self._process:
                self._process.poll()
            if self._ask("PING") is None:
                self._process = self._start()
            give_up = time.monotonic() + START_TIMEOUT
            while self._ask("PING") != b"+PONG\r\n":
                died = self._process and self._process.poll() is not None
                if died or time.monotonic() > give_up:
                    log = self._folder / "redis.log"
                    raise ConfigError(f"redis_url: the private Redis didn't start: see {log}")
                time.sleep(0.01)

    def _start(self) -> subprocess.Popen[bytes]:
        server = shutil.which("redis-server") or shutil.which("valkey-server")
        if server is None:
            raise ConfigError(
                'redis_url: "embedded" needs redis-server or valkey-server on PATH: install one, '
                "or give the URL of a Redis"
            )
        options = {
            "port": "0",
            "unixsocket": str(self._socket),
            "unixsocketperm": "600",
            "appendonly": "yes",
            "appendfsync": "always",
            "save": "",
            "maxmemory-policy": "noeviction",
        }
        arguments = [word for name, value in options.items() for word in (f"--{name}", value)]
        with (self._folder / "redis.log").open("ab") as log:
            # In a session of its own, so that Ctrl-C stops the workers before their store.
            return subprocess.Popen(
                [server, *arguments],
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                umask=0o077,
                start_new_session=True,
            )

    def _ask(self, command: str, timeout: float = 5) -> bytes | None:
        """None if nothing listens. A Redis that is there but slow gives an empty answer."""
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            try:
                connection.connect(str(self._socket))
            except (FileNotFoundError, ConnectionRefusedError):
                return None
            with contextlib.suppress(OSError):
                connection.sendall(command.encode() + b"\r\n")
                return connection.recv(100)
            return b""

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        with (self._folder / "start.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield


def _socket_path(folder: Path) -> Path:
    """In the data folder, unless that would be too long for a socket's address."""
    folder = folder.resolve()
    if len(os.fsencode(folder / "redis.sock")) <= _MAX_SOCKET_PATH:
        return folder / "redis.sock"
    # Through a short link, which only shortens the address: the socket stays in the folder.
    private = Path(tempfile.gettempdir()) / f"auth-gateway-{os.getuid()}"
    private.mkdir(mode=0o700, exist_ok=True)
    found = private.lstat()
    if found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise ConfigError(f"data_dir: its path is long, and {private} is not private: shorten it")
    link = private / hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]
    with contextlib.suppress(FileExistsError):
        link.symlink_to(folder)
    return link / "redis.sock"
