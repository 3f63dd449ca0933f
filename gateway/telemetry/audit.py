"""The audit trail: who signed in, and who changed what."""

import json
import logging

from gateway.clock import Clock
from gateway.errors import Unavailable
from gateway.store.redis import Store

log = logging.getLogger(__name__)


class Audit:
    def __init__(self, store: Store, clock: Clock, max_entries: int) -> None:
        self._store = store
        self._clock = clock
        self._max_entries = max_entries

    async def record(
        self, event: str, *, actor: str = "", user: str = "", tenant: str = "", **details: object
    ) -> None:
        """`actor` did `event` to `user`, who is in `tenant`. Never raises: the deed is done."""
        entry = {"time": self._clock(), "event": event, "actor": actor, "user": user}
        text = json.dumps(entry | {"tenant": tenant, "details": details})
        try:
            await self._store.command(
                "XADD", self._store.key("audit"), "MAXLEN", "~", self._max_entries, "*", "e", text
            )
        except Unavailable:
            log.warning("audit entry not stored: %s", text)
