"""An app knows a role by its id, and may rename it. Users here hold it by name. No I/O."""

from collections.abc import Mapping

from gateway.accounts.roles import Role

_Roles = Mapping[str, Role]


def _app_id(role: Role | None) -> object:
    return role and role.attributes.get("id")


def moved_names(before: _Roles, after: _Roles) -> set[str]:
    """The old names whose role goes on under another, or that another role takes."""
    ids = {repr(_app_id(role)) for role in after.values()}
    return {
        name
        for name, role in before.items()
        if _app_id(role) not in (None, _app_id(after.get(name)))
        and (repr(_app_id(role)) in ids or _app_id(after.get(name)) is not None)
    }


def meanwhile(before: _Roles, after: _Roles) -> dict[str, Role]:
    """The roles to store while the users are saved: a name in doubt carries nothing.

    It keeps its old id, so that the import after an interrupted one still sees the move.
    """
    same = {n: role for n, role in after.items() if _app_id(before.get(n)) == _app_id(role)}
    moved = moved_names(before, after)
    return same | {name: Role(name, attributes={"id": _app_id(before[name])}) for name in moved}
