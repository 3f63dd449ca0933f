"""Who a request comes from, as far as rules and upstreams care."""

from dataclasses import dataclass

ADMIN = "admin"
SUPERADMIN = "superadmin"


@dataclass(frozen=True, slots=True)
class Identity:
    id: str
    username: str
    name: str = ""
    email: str = ""
    tenant: str = ""
    roles: tuple[str, ...] = ()
    permissions: frozenset[str] = frozenset()
    second_factor: bool = False
    """Whether this sign-in included one."""
    must_change_password: bool = False
