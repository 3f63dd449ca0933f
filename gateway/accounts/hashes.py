"""Password hashes. These calls block: `passwords.py` keeps them off the event loop."""

import base64
import hashlib
import hmac
import re
from collections.abc import Callable

import argon2
import bcrypt

OWASP_MINIMUM = argon2.Parameters(
    type=argon2.Type.ID,
    version=19,
    salt_len=16,
    hash_len=32,
    time_cost=2,
    memory_cost=19 * 1024,
    parallelism=1,
)

# Anyone who knows a username can make us compute its hash, so each stays within a few seconds.
MAX_ARGON2_KIB = 256 * 1024
MAX_ARGON2_WORK = 2 * 1024 * 1024
"""KiB times passes."""
MAX_ARGON2_LANES = 64
MAX_BCRYPT_COST = 15
MAX_PBKDF2_ROUNDS = 5_000_000
MAX_LENGTH = 512

_BCRYPT_BYTES = 72
_SECRET_SALTED = "$pbkdf2-sha256-app-secret$"
_B64 = "[A-Za-z0-9+/]"
_DIGEST = "(?P<digest>sha1|sha256|sha512)"
_ROUNDS = "(?P<rounds>[1-9][0-9]{0,11})"

_Check = Callable[[bytes], bool]


class BadHash(ValueError):
    """Says why a hash can't be used, and never quotes it."""


class Hashes:
    """Makes Argon2id hashes, and checks every kind that an import may bring.

    `app_secret` is for imported hashes that an app salted with its own secret.
    """

    def __init__(self, parameters: argon2.Parameters, app_secret: bytes | None = None) -> None:
        self._parameters = parameters
        self._argon2 = argon2.PasswordHasher.from_parameters(parameters)
        self._app_secret = app_secret

    def make(self, password: str) -> str:
        return self._argon2.hash(password)

    def matches(self, stored: str, password: str) -> bool:
        """False for a wrong password, and for a hash that can't be read."""
        try:
            return _read(stored, self._app_secret)(password.encode())
        except (ValueError, argon2.exceptions.VerificationError):
            return False

    def outdated(self, stored: str) -> bool:
        """Whether it is of another kind than ours, or cheaper."""
        if not stored.startswith("$argon2id$"):
            return True
        found, ours = argon2.extract_parameters(stored), self._parameters
        return found.memory_cost * found.time_cost < ours.memory_cost * ours.time_cost


def check_hash(stored: str, app_secret: bytes | None) -> None:
    """Raises BadHash for one that is unknown, damaged or too costly. Computes nothing."""
    _read(stored, app_secret)


def secret_salted(key: str, rounds: int, salt: str) -> str:
    """The stored form of a bare PBKDF2-HMAC-SHA256 `key`, given in Base64, whose salt was the
    app's secret followed by `salt`. The secret is no part of it."""
    return f"{_SECRET_SALTED}{rounds}${base64.b64encode(salt.encode()).decode()}${key}"


def _read(stored: str, app_secret: bytes | None) -> _Check:
    if len(stored) <= MAX_LENGTH:
        for pattern, read in _KINDS:
            if found := pattern.fullmatch(stored):
                return read(found)
        if found := _SECRET_SALTED_FORM.fullmatch(stored):
            if app_secret is None:
                raise BadHash("the hash is salted with the app's secret: set app.secret")
            return _pbkdf2(found, app_secret + _base64(found["salt"]), _base64(found["key"]))
    if stored.startswith(("$argon2", "$2a$", "$2b$", "$2y$", "$apr1$", "$pbkdf2", "pbkdf2")):
        raise BadHash("the hash is cut off or damaged")
    raise BadHash("it is not an Argon2, bcrypt, PBKDF2 or $apr1$ hash")


def _base64(text: str) -> bytes:
    """Also without padding, and with passlib's `.` for `+`."""
    try:
        return base64.b64decode(text.replace(".", "+") + "==")
    except ValueError:
        raise BadHash("the hash is cut off or damaged") from None


def _argon2(found: re.Match[str]) -> _Check:
    memory, passes, lanes = int(found["m"]), int(found["t"]), int(found["p"])
    if memory > MAX_ARGON2_KIB or memory * passes > MAX_ARGON2_WORK or lanes > MAX_ARGON2_LANES:
        raise BadHash(
            f"the Argon2 hash is too costly: the limits are m={MAX_ARGON2_KIB}, "
            f"m*t={MAX_ARGON2_WORK} and p={MAX_ARGON2_LANES}"
        )
    parts = found["salt"], found["key"]
    # Argon2 takes only the one right spelling of Base64. A cut seldom leaves that, and whole words.
    misspelt = any(base64.b64encode(_base64(part)).decode().rstrip("=") != part for part in parts)
    if misspelt or len(_base64(found["key"])) % 4 or memory < 8 * lanes:
        raise BadHash("the hash is cut off or damaged")
    # Some libraries write the costs in another order.
    costs = f"m={memory},t={passes},p={lanes}"
    usual = "$".join([found["head"], costs, *parts])
    return lambda password: argon2.PasswordHasher().verify(usual, password)


def _bcrypt(found: re.Match[str]) -> _Check:
    if int(found["cost"]) > MAX_BCRYPT_COST:
        raise BadHash(f"the bcrypt hash is too costly: the limit is a cost of {MAX_BCRYPT_COST}")
    # The apps that made these hashes dropped the rest of a long password, where bcrypt 5 raises.
    return lambda password: bcrypt.checkpw(password[:_BCRYPT_BYTES], found[0].encode())


def _apr1(found: re.Match[str]) -> _Check:
    def check(password: bytes) -> bool:
        # Slow to import, and few deployments need it.
        from passlib.hash import apr_md5_crypt  # type: ignore[import-untyped]

        return bool(apr_md5_crypt.verify(password, found[0]))

    return check


def _pbkdf2(found: re.Match[str], salt: bytes, key: bytes) -> _Check:
    digest, rounds = found["digest"] or "sha1", int(found["rounds"])
    if rounds > MAX_PBKDF2_ROUNDS:
        raise BadHash(f"the PBKDF2 hash is too costly: the limit is {MAX_PBKDF2_ROUNDS:,} rounds")
    if len(key) != hashlib.new(digest).digest_size:
        raise BadHash("the hash is cut off or damaged")
    return lambda password: hmac.compare_digest(
        hashlib.pbkdf2_hmac(digest, password, salt, rounds), key
    )


def _django(found: re.Match[str]) -> _Check:
    return _pbkdf2(found, found["salt"].encode(), _base64(found["key"]))


def _passlib(found: re.Match[str]) -> _Check:
    return _pbkdf2(found, _base64(found["salt"]), _base64(found["key"]))


def _werkzeug(found: re.Match[str]) -> _Check:
    return _pbkdf2(found, found["salt"].encode(), bytes.fromhex(found["key"]))


_COST = "[1-9][0-9]{0,9}"
_KINDS: list[tuple[re.Pattern[str], Callable[[re.Match[str]], _Check]]] = [
    (re.compile(pattern), read)
    for pattern, read in (
        (
            rf"(?P<head>\$argon2(?:id|i|d)(?:\$v=1[69])?)\$"
            rf"(?=[^$]*m=(?P<m>{_COST}))(?=[^$]*t=(?P<t>{_COST}))(?=[^$]*p=(?P<p>{_COST}))"
            rf"[mtp]={_COST},[mtp]={_COST},[mtp]={_COST}"
            rf"\$(?P<salt>{_B64}{{11,}})\$(?P<key>{_B64}{{6,}})",
            _argon2,
        ),
        (r"\$2[aby]\$(?P<cost>0[4-9]|[1-3][0-9])\$[./A-Za-z0-9]{53}", _bcrypt),
        (r"\$apr1\$[./A-Za-z0-9]{0,8}\$[./A-Za-z0-9]{22}", _apr1),
        (rf"pbkdf2_{_DIGEST}\${_ROUNDS}\$(?P<salt>[!-#%-~]+)\$(?P<key>{_B64}+={{0,2}})", _django),
        (
            rf"\$pbkdf2(?:-{_DIGEST})?\$(?:i=)?{_ROUNDS}(?:,l=[0-9]+)?"
            r"\$(?P<salt>[A-Za-z0-9+/.]*)={0,2}\$(?P<key>[A-Za-z0-9+/.]+)={0,2}",
            _passlib,
        ),
        (
            rf"pbkdf2:{_DIGEST}:{_ROUNDS}\$(?P<salt>[!-#%-~]+)\$(?P<key>(?:[0-9a-f]{{2}})+)",
            _werkzeug,
        ),
    )
]
_SECRET_SALTED_FORM = re.compile(
    rf"\$pbkdf2-(?P<digest>sha256)-app-secret\${_ROUNDS}"
    rf"\$(?P<salt>{_B64}*)={{0,2}}\$(?P<key>{_B64}+)={{0,2}}"
)
