"""The app's table `users`, and its `roles` joined to their permissions."""

import re
from collections.abc import Sequence

from gateway.accounts.hashes import secret_salted
from gateway.accounts.roles import Role
from gateway.dialects.role_names import stored_name
from gateway.transfer.layout import Fields, Layout, RoleLayout, set_enabled
from gateway.transfer.row import BadRow, Row

_PIN_ROUNDS = 10_000


def _finish(row: Row, fields: Fields, roles: Sequence[Role]) -> None:
    if "pin" in row:
        pin = row.text("pin").strip()
        bare = re.fullmatch(r"[A-Za-z0-9+/]{43}=", pin)
        if bare and not fields.get("id"):
            raise BadRow("id: the PIN's hash is salted with it, so it can't be left out")
        fields["password_hash"] = secret_salted(pin, _PIN_ROUNDS, fields["id"]) if bare else pin
    if (deleted := row.flag("is_deleted")) is not None:
        set_enabled(fields, not deleted)
    if "role_id" in row:
        role_id = row.text("role_id").strip()
        if role_id and not roles:
            raise BadRow("role_id: no roles are known yet: give the app's with --roles")
        fields["roles"] = tuple(role.name for role in roles if role.attributes.get("id") == role_id)


def _stated(row: Row, column: str) -> bool | None:
    """A roles file replaces what is stored, so an empty flag has nothing to leave as it was."""
    flag = row.flag(column)
    if flag is None and column in row:
        raise BadRow(f"{column}: it can't be empty: is the row cut off?")
    return flag


def _role(rows: Sequence[Row]) -> Role | None:
    first = rows[0]
    if _stated(first, "is_deleted"):
        return None
    name, is_admin = stored_name(first.text("role").strip()), bool(first.flag("isAdmin"))
    perms = [
        {
            "id": row.text("permission_id"),
            "name": row.text("name"),
            "description": row.text("description") or None,
            "enabled": _stated(row, "enabled") is not False,
        }
        for row in rows
        if row.text("name")
    ]
    enabled = tuple(sorted({str(perm["name"]) for perm in perms if perm["enabled"]}))
    return Role(
        name, enabled, {"id": first.text("id").strip(), "isAdmin": is_admin, "perms": perms}
    )


LAYOUT = Layout(
    # The app lets users share an email address, so it can't be one of our sign-in names.
    {"id": "id", "username": "name", "attributes.email": "email", "attributes.phone": "phone"},
    columns=("pin", "role_id", "is_deleted", "refresh_token", "wallet_token"),
    finish=_finish,
    roles=RoleLayout(
        "id",
        ("role", "isAdmin", "is_deleted", "permission_id", "name", "description", "enabled"),
        _role,
    ),
)
