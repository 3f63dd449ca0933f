"""The app's roles, each with its id and its menu."""

from collections.abc import Mapping
from typing import Any

from gateway.accounts.roles import Role
from gateway.accounts.user import User
from gateway.policy.identity import ADMIN, SUPERADMIN

APP_ADMIN = "ADMIN"
BUILT_IN = {
    name: Role(name, attributes={"id": number})
    for number, name in enumerate((APP_ADMIN, "USER", "ALMACENERO"), 1)
}


def app_roles(stored: Mapping[str, Role]) -> dict[str, Role]:
    """Those that were imported, by id. Until then, the three that the app comes with."""
    imported = [role for role in stored.values() if isinstance(role.attributes.get("id"), int)]
    imported.sort(key=lambda role: role.attributes["id"])
    return {role.name: role for role in imported} or BUILT_IN


def held_by(user: User, roles: Mapping[str, Role]) -> list[Role]:
    """The gateway's admins count as the app's."""
    names = [APP_ADMIN if name in (ADMIN, SUPERADMIN) else name for name in user.roles]
    return [roles[name] for name in dict.fromkeys(names) if name in roles]


def menu_of(user: User, roles: Mapping[str, Role]) -> list[dict[str, Any]]:
    items = {
        repr((item.get("nombre"), item.get("url"))): item
        for role in held_by(user, roles)
        for item in role.listed("accesos")
    }
    return sorted(items.values(), key=_position)


def _position(item: Mapping[str, Any]) -> float:
    return order if isinstance(order := item.get("orden"), int | float) else 0
