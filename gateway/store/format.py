"""The version of the layout that this release keeps in Redis."""

from gateway.errors import GatewayError
from gateway.store.redis import Store

FORMAT = 1


async def check_format(store: Store) -> None:
    """Mark a new store. Raises GatewayError for one that a newer release wrote."""
    meta = store.key("meta")
    found = await store.command("HGET", meta, "format")
    if found is None:
        await store.command("HSETNX", meta, "format", FORMAT)
    elif found != str(FORMAT):
        raise GatewayError(
            f"redis_url: the store has format {found}, and this release reads format {FORMAT}: "
            "upgrade auth-gateway"
        )
