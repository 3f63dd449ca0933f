"""What the upstream is told of who is asking."""

import json
from urllib.parse import quote

from gateway.links.link import Link
from gateway.policy.identity import Identity

ASSERTION = "Remote-Assertion"
USER_HEADERS = (
    "Remote-User",
    "Remote-Id",
    "Remote-Name",
    "Remote-Email",
    "Remote-Groups",
    "Remote-Tenant",
)
LINK_HEADERS = ("Remote-Link-Id", "Remote-Link-Payload")
IDENTITY_HEADERS = (*USER_HEADERS, *LINK_HEADERS, ASSERTION)
"""The proxy must let none of these through from a client."""

_PRINTABLE = "".join(chr(code) for code in range(0x20, 0x7F) if chr(code) != "%")
_IN_A_LIST = _PRINTABLE.replace(",", "")


def _encoded(text: str, plain: str = _PRINTABLE) -> str:
    encoded = quote(text, safe=plain)
    # HTTP drops spaces at either end of a value.
    return encoded if encoded == encoded.strip() else encoded.replace(" ", "%20")


def user_headers(who: Identity) -> dict[str, str]:
    """Percent-encoded outside printable ASCII, as are `%` and a comma within a role's name."""
    groups = ",".join(_encoded(role, _IN_A_LIST) for role in who.roles)
    names = map(_encoded, (who.username, who.id, who.name, who.email))
    values = (*names, groups, _encoded(who.tenant))
    return {header: value for header, value in zip(USER_HEADERS, values, strict=True) if value}


def link_headers(link: Link) -> dict[str, str]:
    """The payload is JSON in ASCII, ready to parse."""
    payload = json.dumps(link.payload, separators=(",", ":"))
    return dict(zip(LINK_HEADERS, (link.id, payload), strict=True))
