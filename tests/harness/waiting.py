"""Waiting for a condition, and never for a fixed time."""

import asyncio
import contextlib
import inspect


async def until(condition, timeout=60, despite=()):
    """Return the first true result of `condition`, which may be a coroutine function."""
    async with asyncio.timeout(timeout):
        while True:
            with contextlib.suppress(despite):
                result = condition()
                if result := await result if inspect.isawaitable(result) else result:
                    return result
            await asyncio.sleep(0.02)
