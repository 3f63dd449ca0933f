"""Hashing off the event loop: at low priority, in a bounded queue."""

import asyncio
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gateway.accounts.hashes import Hashes
from gateway.errors import Refused
from gateway.policy.text import normalise
from gateway.reasons import Reason

MAX_WAIT = 5.0
"""Seconds in the queue, after which a hash is given up unstarted."""
_NICENESS = 10
_Result = TypeVar("_Result")


def normalised(password: str) -> str:
    return normalise("NFC", password)


def _lower_priority() -> None:
    if sys.platform == "linux":  # Elsewhere a priority belongs to the whole process.
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _NICENESS)


def _busy() -> Refused:
    return Refused(Reason.BUSY, retry_after=1)


class Passwords:
    """`hash` and `verify` raise Refused (`busy`) when the queue is full or too slow."""

    def __init__(self, hashes: Hashes, threads: int, queue: int) -> None:
        self._hashes = hashes
        self._pool = ThreadPoolExecutor(threads, "hash", _lower_priority)
        self._capacity = threads + queue
        self.pending = 0

    def check_room(self) -> None:
        if self.pending >= self._capacity:
            raise _busy()

    async def hash(self, password: str) -> str:
        return await self._run(lambda: self._hashes.make(normalised(password)))

    async def verify(self, stored: str, password: str) -> bool:
        """With no stored hash it takes as long as with one, so time shows no unknown name."""
        # Our hashes are of the composed form, and an imported one may be of any.
        spellings = dict.fromkeys([normalised(password), password, normalise("NFD", password)])

        def check() -> bool:
            if stored:
                return any(self._hashes.matches(stored, spelling) for spelling in spellings)
            for spelling in spellings:
                self._hashes.make(spelling)
            return False

        return await self._run(check)

    def outdated(self, stored: str) -> bool:
        return self._hashes.outdated(stored)

    async def _run(self, work: Callable[[], _Result]) -> _Result:
        self.check_room()
        give_up = time.monotonic() + MAX_WAIT

        def unless_late() -> _Result:
            if time.monotonic() > give_up:
                raise _busy()
            return work()

        self.pending += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, unless_late)
        finally:
            self.pending -= 1

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
