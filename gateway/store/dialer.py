"""Opening a connection to one Redis server."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from redis.asyncio.connection import (
    AbstractConnection,
    Connection,
    SSLConnection,
    UnixDomainSocketConnection,
)
from redis.exceptions import RedisError

from gateway.store.url import Node

Argument = str | int | float
FAILURES = (RedisError, OSError)
"""All that a connection raises, a timeout included."""


@dataclass(frozen=True, slots=True)
class Tls:
    ca: Path | None = None
    certificate: Path | None = None
    key: Path | None = None


@dataclass(frozen=True, slots=True)
class Dialer:
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    db: int = 0
    tls: Tls | None = None

    async def dial(self, node: Node) -> AbstractConnection:
        """A bare connection: it repeats no command, and leaves timeouts to the caller."""
        options: dict[str, Any] = {
            "username": self.username,
            "password": self.password,
            "db": self.db,
            "protocol": 2,
            "decode_responses": True,
            "socket_timeout": None,
            "socket_connect_timeout": None,
            "driver_info": None,
        }
        connection: AbstractConnection
        if node.port is None:
            connection = UnixDomainSocketConnection(path=node.host, **options)
        elif self.tls is None:
            connection = Connection(host=node.host, port=node.port, **options)
        else:
            files = self.tls.ca, self.tls.certificate, self.tls.key
            for name, path in zip(("ca_certs", "certfile", "keyfile"), files, strict=True):
                options[f"ssl_{name}"] = path and str(path)
            connection = SSLConnection(host=node.host, port=node.port, **options)
        await connection.connect()  # type: ignore[no-untyped-call]
        return connection


async def ask(connection: AbstractConnection, *words: Argument) -> Any:
    """The connection closes itself on any failure but an error reply, and when cancelled."""
    await connection.send_command(*words, check_health=False)
    return await connection.read_response()


async def still_open(connection: AbstractConnection) -> bool:
    """For one that lay idle. If Redis has hung up meanwhile, this closes our end."""
    try:
        if connection.is_connected and not await connection.can_read():
            return True
    except FAILURES:
        pass
    await hang_up(connection)
    return False


async def hang_up(connection: AbstractConnection) -> None:
    await connection.disconnect(nowait=True)
