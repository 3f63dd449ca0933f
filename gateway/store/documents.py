"""Small, rarely changed values that every worker keeps a copy of: the key ring and the roles."""

import secrets
from collections.abc import Callable

from gateway.errors import Refused
from gateway.reasons import Reason
from gateway.store.redis import Store
from gateway.store.revoking import run_revoking
from gateway.store.scripts import Script

_REPLACE = Script(__file__, "replace_document")


class Document:
    """Each change gets a random version, which session look-ups report at no extra round trip."""

    def __init__(self, store: Store, name: str) -> None:
        self._store = store
        self._name = name

    async def version(self) -> str:
        meta = self._store.key("meta")
        return await self._store.command("HGET", meta, f"{self._name}_version") or ""

    async def read(self) -> tuple[str, str]:
        """The version and the text. Both are empty until the first write."""
        fields = f"{self._name}_version", self._name
        version, text = await self._store.command("HMGET", self._store.key("meta"), *fields)
        return version or "", text or ""

    async def change(self, edit: Callable[[str], str], *, same_meaning: bool = False) -> None:
        """Replace the text by `edit(text)`, and empty every worker's cache if it differs.

        With `same_meaning`, the copies that workers hold stay good.
        """
        for _ in range(20):
            version, text = await self.read()
            if (edited := edit(text)) == text:
                return
            new = version if same_meaning else secrets.token_hex(8)
            if await run_revoking(self._store, _REPLACE, self._name, version, new, edited):
                return
        raise Refused(Reason.CONFLICT)
