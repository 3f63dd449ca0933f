"""The one door to Redis: each call answers, or raises Unavailable, within the timeout."""

import asyncio
from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError, RedisError

from gateway.errors import ConfigError, Unavailable
from gateway.store.scripts import Script

Argument = str | int | float


class Store:
    def __init__(self, url: str, key_prefix: str, timeout: float) -> None:
        self.prefix = f"{{{key_prefix}}}:"
        self._timeout = timeout
        try:
            # No retries: a script that timed out may have run, and must not run twice.
            pool = BlockingConnectionPool.from_url(
                url,
                protocol=2,
                max_connections=64,
                decode_responses=True,
                retry=Retry(NoBackoff(), 0),
            )
        except ValueError:
            raise ConfigError('redis_url: write "embedded" or "redis://host:6379"') from None
        self._redis = Redis.from_pool(pool)

    def key(self, name: str) -> str:
        return self.prefix + name

    async def command(self, *words: Argument) -> Any:
        """Run one command. The reply is as RESP2 gives it: strings, integers and flat lists."""
        try:
            async with asyncio.timeout(self._timeout):
                return await self._send(*words)
        except (RedisError, OSError) as error:
            raise Unavailable(f"redis_url: Redis failed ({type(error).__name__})") from error

    async def run(self, script: Script, *arguments: Argument, durable: bool = False) -> Any:
        """Run a script. `durable` marks a write that a failover must not lose."""
        try:
            return await self.command("EVALSHA", script.sha, 1, self.prefix, *arguments)
        except Unavailable as error:
            if not isinstance(error.__cause__, NoScriptError):
                raise
        return await self.command("EVAL", script.text, 1, self.prefix, *arguments)

    async def _send(self, *words: Argument) -> Any:
        pool = self._redis.connection_pool
        connection = await pool.get_connection()  # type: ignore[no-untyped-call]
        try:
            await connection.send_command(*words)
            return await connection.read_response()
        finally:
            await pool.release(connection)

    async def close(self) -> None:
        await self._redis.aclose()
