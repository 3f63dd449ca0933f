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
import time
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import IO
from urllib.parse import quote

from gateway.errors import ConfigError

START_TIMEOUT = 120
STOP_TIMEOUT = 20
_MAX_SOCKET_PATH = 100


class EmbeddedRedis:
    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def url(self) -> str:
        return "unix://" + quote(os.fsencode(self._socket))

    def __enter__(self) -> "EmbeddedRedis":
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._socket = _socket_path(self._folder)
            self._arrive()
        except OSError as error:
            message = f"data_dir: can't write to {self._folder} ({error.strerror}): choose another"
            raise ConfigError(message) from None
        try:
            self._wait_until_loaded()
        except BaseException:
            self._leave()
            raise
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._leave()

    @contextlib.contextmanager
    def after_fork(self) -> Iterator[None]:
        """Count a worker as a user of its own, so that the last orphan of `serve` stops Redis."""
        inherited, self._process = self._presence, None
        self._arrive()
        inherited.close()
        try:
            yield
        finally:
            self._leave()

    def revive(self) -> bool:
        """Start Redis if it has died, without waiting for it. Returns whether it had."""
        _socket_path(self._folder)  # A cleaner of /tmp may have taken the short link.
        with self._turn():
            if self._running():
                return False
            self._process = self._start()
            return True

    def _arrive(self) -> None:
        self._presence = (self._folder / "users.lock").open("w")
        with self._turn():
            fcntl.flock(self._presence, fcntl.LOCK_SH)

    def _leave(self) -> None:
        # With the folder gone, so is the way to reach Redis. Only our own child can be stopped.
        with contextlib.suppress(FileNotFoundError), self._presence, self._turn():
            alone = _try_lock(self._presence)
            self._presence.close()
            if not alone:
                return
            give_up = time.monotonic() + STOP_TIMEOUT
            while self._running() and time.monotonic() < give_up:
                self._ask("SHUTDOWN")
                time.sleep(0.01)
        if self._process:
            self._process.kill()
            self._process.wait()

    def _wait_until_loaded(self) -> None:
        self.revive()
        give_up = time.monotonic() + START_TIMEOUT
        while self._ask("PING") != b"+PONG\r\n":
            with self._turn():
                if not self._running() or time.monotonic() > give_up:
                    log = self._folder / "redis.log"
                    last = log.read_text(errors="replace").strip().rpartition("\n")[2][-200:]
                    raise ConfigError(
                        f"redis_url: the private Redis didn't start ({last}): see {log}"
                    )
            time.sleep(0.01)

    def _running(self) -> bool:
        """Redis holds a lock while it lives. A socket is no proof, and two would ruin the data."""
        if self._process:
            self._process.poll()
        with (self._folder / "redis.lock").open("w") as lock:
            return not _try_lock(lock)

    def _start(self) -> subprocess.Popen[bytes]:
        server = shutil.which("redis-server") or shutil.which("valkey-server")
        if server is None:
            raise ConfigError(
                'redis_url: "embedded" needs redis-server or valkey-server on PATH: install one, '
                "or give the URL of a Redis"
            )
        if os.geteuid() == 0 and (owner := (self._folder / "users.lock").stat().st_uid):
            raise ConfigError(
                f"data_dir: its store belongs to user {owner}, who could not read what root "
                "writes: run this as that user"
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
        with (
            (self._folder / "redis.log").open("ab") as log,
            (self._folder / "redis.lock").open("w") as lock,
        ):
            fcntl.flock(lock, fcntl.LOCK_EX)
            # In a session of its own, so that Ctrl-C stops the workers before their store.
            return subprocess.Popen(
                [server, *arguments],
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[lock.fileno()],
                umask=0o077,
                start_new_session=True,
            )

    def _ask(self, command: str) -> bytes:
        """Empty if there is no answer."""
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(5)
            connection.connect(str(self._socket))
            connection.sendall(command.encode() + b"\r\n")
            return connection.recv(100)
        return b""

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        with (self._folder / "start.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield


def _try_lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _socket_path(folder: Path) -> Path:
    """In the data folder, unless that would be too long for a socket's address."""
    folder = folder.resolve()
    if len(os.fsencode(folder / "redis.sock")) <= _MAX_SOCKET_PATH:
        return folder / "redis.sock"
    # Through a short link, which only shortens the address: the socket stays in the folder.
    # Not under TMPDIR, whose path may be long too.
    private = Path("/tmp") / f"auth-gateway-{os.getuid()}"
    private.mkdir(mode=0o700, exist_ok=True)
    found = private.lstat()
    if found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise ConfigError(f"data_dir: its path is long, and {private} is not private: shorten it")
    link = private / hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]
    with contextlib.suppress(FileExistsError):
        link.symlink_to(folder)
    return link / "redis.sock"
