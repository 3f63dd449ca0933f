"""The app's `auth_user` joined to its profiles and roles, and its `roles` joined to their menus."""

from collections.abc import Sequence

from gateway.accounts.roles import Role
from gateway.dialects.columns import one_role
from gateway.dialects.role_names import stored_name
from gateway.dialects.ventas.users import ATTRIBUTES, NAMES, PROFILE, full_name
from gateway.transfer.layout import Fields, Layout, RoleLayout, set_enabled
from gateway.transfer.row import BadRow, Row


def _finish(row: Row, fields: Fields, _: Sequence[Role]) -> None:
    if "nombres" in row:
        fields["name"] = full_name({key: row.text(key) for key in NAMES})
    if "rol" in row:
        fields["roles"] = one_role(row, "rol")
    set_enabled(fields, row.flag("estado"))
    if "usuario_id" in row:
        profile_id = row.integer("usuario_id")
        fields["references"] = () if profile_id is None else (f"{PROFILE}:{profile_id}",)
        if profile_id is None:
            fields["enabled"] = False  # The app lets nobody sign in without a profile.


def _role(rows: Sequence[Row]) -> Role:
    first = rows[0]
    if (role_id := first.integer("id_rol")) is None:
        raise BadRow("id_rol: it can't be empty")
    menu = [
        {
            "nombre": row.text("acceso"),
            "url": row.text("url") or None,
            "icono": row.text("icono") or None,
            "orden": row.integer("orden") or 0,
        }
        for row in rows
        if row.text("acceso")
    ]
    details = {"id": role_id, "descripcion": first.text("descripcion") or None, "accesos": menu}
    return Role(stored_name(first.text("nombre").strip()), attributes=details)


LAYOUT = Layout(
    {
        "id": "id",
        "username": "user_name",
        "password_hash": "password",
        "roles": "rol",
        **{f"attributes.{key}": key for key in ATTRIBUTES},
    },
    columns=("usuario_id", "estado"),
    finish=_finish,
    joined=True,
    roles=RoleLayout("id_rol", ("nombre", "descripcion", "acceso", "url", "icono", "orden"), _role),
)
