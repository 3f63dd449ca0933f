"""The limit on logins from one address."""

from gateway.clock import Clock
from gateway.config.settings import LoginLimitSettings
from gateway.errors import Refused
from gateway.policy.addresses import Address, limit_group
from gateway.reasons import Reason
from gateway.store.redis import Store
from gateway.store.scripts import Script

_COUNT = Script(__file__, "count_login")


class LoginLimit:
    def __init__(self, store: Store, clock: Clock, settings: LoginLimitSettings) -> None:
        self._store = store
        self._clock = clock
        self._settings = settings

    async def count(self, address: Address | None) -> None:
        """Raises Refused (`rate_limited`) past the limit. A refused attempt is not counted."""
        key = self._store.key(f"logins:{limit_group(address)}")
        limit = self._settings
        if wait := await self._store.run(_COUNT, key, self._clock(), limit.attempts, limit.window):
            raise Refused(Reason.RATE_LIMITED, retry_after=wait)
