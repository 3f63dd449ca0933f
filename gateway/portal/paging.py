"""Lists that are shown a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

PAGE_SIZE = 25
_Item = TypeVar("_Item")


@dataclass(frozen=True, slots=True)
class Listing(Generic[_Item]):
    items: Sequence[_Item]
    cursor: str
    """Of the next page. Empty on the last."""


def listing(following: Sequence[_Item], offset: int) -> Listing[_Item]:
    """`following` is what comes from `offset` on, or at least one item more than a page of it."""
    more = len(following) > PAGE_SIZE
    return Listing(following[:PAGE_SIZE], str(offset + PAGE_SIZE) if more else "")
