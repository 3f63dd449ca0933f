"""Going through all users while others may be changing them."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

from gateway.accounts import directory
from gateway.store.redis import Store

BATCH = 250
"""Users in one script: Redis answers nobody else meanwhile."""
_Item = TypeVar("_Item")


def batches(items: Iterable[_Item]) -> Iterator[list[_Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, BATCH)):
        yield batch


async def all_ids(store: Store) -> list[str]:
    """By username, as of one moment. Paging would miss a user who is renamed on the way."""
    bounds = directory.Range(None).bounds
    entries = await store.command("ZRANGEBYLEX", store.key("directory"), *bounds)
    return [entry.rpartition(directory.SEPARATOR)[2] for entry in entries]
