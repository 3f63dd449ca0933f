"""An app that names its own roles may pick a name that makes an admin of the gateway."""

import re

from gateway.policy.identity import ADMIN, SUPERADMIN

_PREFIX = "app:"
_RESERVED = re.compile(f"(?:{_PREFIX})*(?:{ADMIN}|{SUPERADMIN})")


def stored_name(name: str) -> str:
    """What the gateway calls the app's role."""
    return _PREFIX + name if _RESERVED.fullmatch(name) else name


def app_name(name: str) -> str:
    """What the app calls the gateway's role."""
    return name.removeprefix(_PREFIX) if _RESERVED.fullmatch(name) else name
