"""Users in Redis."""

import asyncio
import hashlib
import json
import random
import re
import secrets
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from gateway.accounts import directory
from gateway.accounts.search import Page, Search
from gateway.accounts.user import User, check_user, fold, is_admin, is_text
from gateway.errors import Refused
from gateway.policy.identity import SUPERADMIN
from gateway.reasons import Reason
from gateway.store.redis import Store
from gateway.store.revoking import run_revoking
from gateway.store.scripts import Script

_SAVE = Script(__file__, "save_users")
_READ = Script(__file__, "read_users")
_REFERENCE = "\x01"  # No identifier holds a control character, so a reference is never one.
_BATCH = 500


@dataclass(frozen=True, slots=True)
class Stored:
    """A user as read. Saving a change to it fails if the record has changed since."""

    user: User
    digest: str


@dataclass(frozen=True, slots=True)
class Change:
    """`old` None creates, and `new` None deletes. Disabling or deleting ends all sessions."""

    old: Stored | None
    new: User | None
    end_sessions: bool = False
    keep_session: str = ""
    end_tokens: bool = False
    """And void the links that the user made."""
    keep_admin: bool = False
    """Refuse to leave no admin of a tenant, or no superadmin, who can sign in."""
    max_users: int | None = None
    """Refuse to add a user to a tenant that has this many."""


def new_stamp() -> str:
    return secrets.token_urlsafe(9)


class Users:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._directory = Search(store, self._get_many)

    async def get(self, user_id: str) -> User | None:
        return _user((await self.read([user_id]))[0])

    async def find(self, identifier: str) -> User | None:
        """By username, email or alias, in any letter case."""
        name = fold(identifier)
        return None if name.startswith(_REFERENCE) else await self._find(name)

    async def find_reference(self, reference: str) -> User | None:
        return await self._find(_REFERENCE + reference)

    async def _find(self, name: str) -> User | None:
        return _user((await self._read("identifier", [name]))[0])

    async def read(self, ids: Sequence[str]) -> list[Stored | None]:
        return await self._read("id", ids)

    async def _read(self, by: str, keys: Sequence[str]) -> list[Stored | None]:
        texts = await self._store.run(_READ, by, *(key if is_text(key) else "" for key in keys))
        return [Stored(User.from_json(text), _digest(text)) if text else None for text in texts]

    async def owners(self, keys: Sequence[str]) -> list[str | None]:
        """The id that holds each of the keys that `unique_keys` gives."""
        if not keys:
            return []
        return list(await self._store.command("HMGET", self._store.key("identifiers"), *keys))

    async def last_login(self, user_id: str) -> float | None:
        time = await self._store.command("HGET", self._store.key(f"user:{user_id}"), "last_login")
        return float(time) if time else None

    async def count(self, tenant: str | None = None) -> int:
        return await self._directory.count(directory.Range(tenant))

    async def page(
        self, tenant: str | None = None, search: str = "", cursor: str = "", limit: int = 50
    ) -> Page:
        """Users by username, or those with a name that starts with each word of `search`."""
        return await self._directory.page(tenant, search, cursor, limit)

    async def _get_many(self, ids: Sequence[str]) -> list[User | None]:
        return [_user(stored) for stored in await self.read(ids)]

    async def all(self, tenant: str | None = None) -> AsyncIterator[User]:
        """By username, a batch at a time."""
        cursor = ""
        while True:
            page = await self.page(tenant, cursor=cursor, limit=_BATCH - 1)
            for user in page.users:
                yield user
            if not (cursor := page.cursor):
                return

    async def next_number(self, counter: str = "id") -> int:
        """Above every integer id so far, or above every reference `counter:N`."""
        return int(await self._store.command("HINCRBY", self._store.key("counters"), counter, 1))

    async def save(self, changes: Sequence[Change]) -> None:
        """Make all the changes or none, and answer once every worker knows.

        Raises Refused: `invalid`, `taken`, `conflict`, `last_admin` or `limit_reached`.
        """
        text = json.dumps([_describe(change) for change in changes], ensure_ascii=False)
        outcome, *where = await run_revoking(self._store, _SAVE, text)
        if outcome == Reason.TAKEN:
            raise _taken(changes[where[0]], where[1])
        if outcome == Reason.LIMIT:
            raise Refused(Reason.LIMIT, "The tenant has as many users as it may.", field="tenant")
        if outcome != "ok":
            raise Refused(Reason(outcome))

    async def update(self, user_id: str, plan: Callable[[Stored], Change]) -> User | None:
        """Save the change that `plan` makes of the current record, again if another came first.

        Returns the new record. Raises Refused as `save` and `plan` do, and for an unknown id.
        """
        for attempt in range(30):
            (stored,) = await self.read([user_id])
            if stored is None:
                raise Refused(Reason.NOT_FOUND, "There is no such user.")
            change = plan(stored)
            try:
                await self.save([change])
                return change.new
            except Refused as refusal:
                if refusal.deny.reason is not Reason.CONFLICT:
                    raise
            await asyncio.sleep(random.uniform(0, 0.002 * attempt))
        raise Refused(Reason.CONFLICT)


def unique_keys(user: User | None) -> set[str]:
    """What no two users may share."""
    return user.identifiers | {_REFERENCE + key for key in user.references} if user else set()


def _user(stored: Stored | None) -> User | None:
    return stored.user if stored else None


def _digest(text: str) -> str:
    return hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()


def _admin_groups(user: User | None) -> set[str]:
    if user is None or not (user.enabled and user.password_hash):
        return set()
    groups = {f"admins:{user.tenant}"} if is_admin(user) else set()
    return groups | ({"superadmins"} if SUPERADMIN in user.roles else set())


def _claimed(user: User) -> object:
    """What an app's back end believes on the word of a token."""
    return user.username, user.email, set(user.roles), user.tenant


def _numbers(keys: Iterable[str]) -> dict[str, str]:
    numbered = (re.fullmatch(r"(.+):([0-9]{1,15})", key) for key in keys)
    return {found[1]: str(int(found[2])) for found in numbered if found}


def _describe(change: Change) -> dict[str, object]:
    old, new = _user(change.old), change.new
    subject = new or old
    if subject is None:
        raise ValueError("a change needs an old or a new user")
    described: dict[str, object] = {
        "id": subject.id,
        "expected": change.old.digest if change.old else "",
        "numbers": _numbers([*subject.references, f"id:{subject.id}"]),
        "end_sessions": change.end_sessions or new is None or not new.enabled,
        "keep_session": change.keep_session,
        "end_tokens": change.end_tokens or new is None,
        "keep_admin": change.keep_admin,
    }
    if new:
        check_user(new)
        regraded = bool(old and _claimed(old) != _claimed(new))
        described["end_app_tokens"] = regraded
        # Without a password no login can be under way, and an invitation should stay good,
        # unless it now belongs on another site.
        if (
            not new.stamp
            or (old and (old.enabled, is_admin(old)) != (new.enabled, is_admin(new)))
            or (regraded and new.password_hash)
        ):
            new = replace(new, stamp=new_stamp())
        # A new user may have a deleted one's id, and must not back that one's links.
        if change.end_tokens or not (old or new.recovery):
            new = replace(new, recovery=new_stamp())
        described |= {"data": new.to_json(), "stamp": new.stamp if new.enabled else ""}
        if change.max_users and (old is None or old.tenant != new.tenant):
            start, end = directory.Range(new.tenant).bounds
            described["cap"] = {"from": start, "to": end, "users": change.max_users}
    for lost, gained, members in (
        ("release", "claim", unique_keys),
        ("unlist", "list", directory.entries),
        ("leave", "join", _admin_groups),
    ):
        before, after = members(old), members(new)
        described |= {lost: list(before - after), gained: list(after - before)}
    return described


def _taken(change: Change, key: str) -> Refused:
    user = change.new
    if user is None:
        return Refused(Reason.TAKEN)
    candidates = [("username", user.username), ("email", user.email)]
    candidates += [("aliases", alias) for alias in user.aliases]
    for field, value in candidates:
        if fold(value) == key:
            return Refused(Reason.TAKEN, f"Another user signs in as {value}.", field=field)
    field = "references" if key.startswith(_REFERENCE) else "id"
    return Refused(Reason.TAKEN, f"Another user has {key.lstrip(_REFERENCE)}.", field=field)
