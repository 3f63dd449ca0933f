"""Random credentials. Redis knows each only by a digest, so a copy of it opens nothing."""

import base64
import hashlib
import hmac
import re
import secrets

COOKIE_PREFIX = "gws_"
API_TOKEN_PREFIX = "gwt_"
LINK_PREFIX = "gwl_"
REFRESH_PREFIX = "gwr_"
PREFIXES = (COOKIE_PREFIX, API_TOKEN_PREFIX, LINK_PREFIX, REFRESH_PREFIX)

_BODY = re.compile(r"[A-Za-z0-9_-]{43}")
_ID = re.compile(r"[0-9a-f]{32}")


def new_secret(prefix: str) -> str:
    return prefix + secrets.token_urlsafe(32)


def is_secret(text: str, prefix: str) -> bool:
    return text.startswith(prefix) and _BODY.fullmatch(text, len(prefix)) is not None


def id_of(secret: str) -> str:
    """The public id of the session, API token or link that the secret opens."""
    return hashlib.sha256(secret.encode()).hexdigest()[:32]


def is_id(text: object) -> bool:
    return isinstance(text, str) and _ID.fullmatch(text) is not None


def mac(key: bytes, message: str) -> str:
    digest = hmac.digest(key, message.encode(), "sha256")
    return base64.urlsafe_b64encode(digest).decode().rstrip("=")


def csrf_token(cookie: str) -> str:
    """Bound to the session: only who holds its cookie can work the token out."""
    return mac(cookie.encode(), "csrf")
