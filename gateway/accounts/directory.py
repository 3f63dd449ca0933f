"""The sorted index that lists and searches users without scanning them.

An entry is `scope, kind, text, id`, joined by a byte that sorts before any text. Each user is
entered in the scope of everyone and in that of their tenant.
"""

import re
from dataclasses import dataclass

from gateway.accounts.user import User, fold

SEPARATOR = "\x01"
_LAST = "\U0010ffff"
_BY_NAME, _BY_TERM = "n", "w"
_MAX_WORDS = 6
_TERM_LENGTH = 64


@dataclass(frozen=True, slots=True)
class Range:
    """Part of the index. `tenant` None is everyone, and "" is those who have no tenant."""

    tenant: str | None
    search: str = ""

    @property
    def start(self) -> str:
        kind = _BY_TERM if self.search else _BY_NAME
        return _scope(self.tenant, kind) + self.search[:_TERM_LENGTH]

    @property
    def bounds(self) -> tuple[str, str]:
        return "[" + self.start, "[" + self.start + _LAST


def words(text: str) -> list[str]:
    return [word for word in re.split(r"[\s\x00-\x1f]+", fold(text)) if word]


def terms(user: User) -> set[str]:
    """A search finds the user by the start of any of these."""
    found = words(user.name)[:_MAX_WORDS]
    for identifier in user.identifiers:
        found += words(identifier)[:_MAX_WORDS]
    return set(found)


def entries(user: User | None) -> set[str]:
    if user is None:
        return set()
    texts = [(_BY_NAME, fold(user.username))]
    texts += [(_BY_TERM, term[:_TERM_LENGTH]) for term in terms(user)]
    return {
        f"{_scope(tenant, kind)}{text}{SEPARATOR}{user.id}"
        for tenant in (None, user.tenant)
        for kind, text in texts
    }


def _scope(tenant: str | None, kind: str) -> str:
    return ("*" if tenant is None else "t" + tenant) + SEPARATOR + kind
