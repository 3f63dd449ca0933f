"""The app's employees, by the names of its login's answer: its own columns are not published."""

from collections.abc import Sequence

from gateway.accounts.roles import Role
from gateway.dialects.columns import one_role
from gateway.dialects.marbes.routes import ACTIVE, ATTRIBUTES
from gateway.transfer.layout import Fields, Layout, set_enabled
from gateway.transfer.row import Row


def _finish(row: Row, fields: Fields, _: Sequence[Role]) -> None:
    code = row.text("code").strip()
    if not fields.get("username") and (other := fields.get("email") or code):
        fields["username"] = other
    if "code" in row:
        fields["aliases"] = (code,) if code else ()
    if "nombre" in row:
        fields["name"] = f"{row.text('nombre').strip()} {row.text('apellido').strip()}".strip()
    if "estatus" in row:
        set_enabled(fields, row.text("estatus").strip().lower() == ACTIVE)
    if "role" in row:
        fields["roles"] = one_role(row, "role")
    if "permisos" in row:
        fields["attributes.permisos"] = row.json("permisos")


LAYOUT = Layout(
    {
        "id": "id",
        "username": "name",
        "email": "email",
        "password_hash": "password",
        "roles": "role",
        "created_at": "created_at",
        "updated_at": "updated_at",
        **{f"attributes.{key}": key for key in ATTRIBUTES},
    },
    columns=("code", "estatus", "permisos", "last_activity"),
    finish=_finish,
)
