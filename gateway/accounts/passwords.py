"""Hashing off the event loop: at low priority, in a bounded queue."""

import asyncio
import contextlib
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gateway.accounts.hashes import Hashes
from gateway.errors import Refused
from gateway.policy.text import normalise
from gateway.reasons import Deny, Reason

MAX_WAIT = 5.0
"""Seconds in the queue, after which a hash is given up unstarted."""
BUSY = Deny(Reason.BUSY, retry_after=1)
_NICENESS = 19
"""The lowest priority that still gets a share of a busy core, unlike the idle policy."""
_Result = TypeVar("_Result")
log = logging.getLogger(__name__)


def normalised(password: str) -> str:
    return normalise("NFC", password)


def _lower_priority() -> None:
    if sys.platform == "linux":  # Elsewhere a priority belongs to the whole process.
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _NICENESS)


class Passwords:
    """`hash` and `verify` raise Refused (`busy`) when the queue is full or too slow."""

    def __init__(self, hashes: Hashes, threads: int, queue: int) -> None:
        self._hashes = hashes
        self._pool = ThreadPoolExecutor(threads, "hash", _lower_priority)
        self._capacity = threads + queue
        self.pending = 0
        self._admitted = 0
        self._crowded_until = 0.0

    def turns_away(self) -> bool:
        """Whether one more login would find no place in the queue."""
        # In a flood, logins still on their way to the queue count too. Otherwise each free place
        # would let dozens ask Redis in vain. A mere burst may need no place at all.
        # Only the queue itself keeps that state up, so logins that never hash can't.
        crowded = time.monotonic() < self._crowded_until and 2 * self.pending >= self._capacity
        return self._overflows(max(self.pending, self._admitted) if crowded else self.pending)

    @contextlib.contextmanager
    def admission(self) -> Iterator[None]:
        """Around a whole login. Raises Refused (`busy`) if it would find no place."""
        if self.turns_away():
            raise Refused.of(BUSY)
        self._admitted += 1
        try:
            yield
        finally:
            self._admitted -= 1

    def _overflows(self, taken: int) -> bool:
        if taken < self._capacity:
            return False
        if (now := time.monotonic()) >= self._crowded_until:
            log.warning("the hash queue is full, and logins are being turned away")
        self._crowded_until = now + 1
        return True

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
        if self._overflows(self.pending):
            raise Refused.of(BUSY)
        give_up = time.monotonic() + MAX_WAIT

        def unless_late() -> _Result:
            if time.monotonic() > give_up:
                raise Refused.of(BUSY)
            return work()

        self.pending += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, unless_late)
        finally:
            self.pending -= 1

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
