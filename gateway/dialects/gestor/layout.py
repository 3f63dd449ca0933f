"""The app's table `usuarios`."""

from collections.abc import Sequence

from gateway.accounts.roles import Role
from gateway.dialects.gestor.account import EMPLOYEE, ROLES
from gateway.policy.identity import SUPERADMIN
from gateway.transfer.layout import Fields, Layout
from gateway.transfer.row import BadRow, Row


def _finish(row: Row, fields: Fields, _: Sequence[Role]) -> None:
    if "rol" in row:
        rol = row.text("rol").strip().lower() or EMPLOYEE
        if rol not in ROLES:
            raise BadRow(f"rol: write {' or '.join(ROLES)}")
        fields["roles"] = (rol, SUPERADMIN) if row.flag("principal") else (rol,)


LAYOUT = Layout(
    {
        "id": "id",
        "username": "usuario",
        "name": "nombre",
        "password_hash": "password_hash",
        "attributes.tema": "tema",
        "created_at": "creado",
    },
    columns=("rol", "principal", "salt"),
    finish=_finish,
)
