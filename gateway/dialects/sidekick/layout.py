"""The app's table `usuarios`."""

from collections.abc import Sequence

from gateway.accounts.roles import Role
from gateway.dialects.sidekick.account import OPERATIVE, ROLES
from gateway.policy.identity import SUPERADMIN
from gateway.transfer.layout import Fields, Layout
from gateway.transfer.row import BadRow, Row


def _finish(row: Row, fields: Fields, _: Sequence[Role]) -> None:
    if "rol" in row:
        rol = row.text("rol").strip().lower() or OPERATIVE
        if rol not in ROLES:
            raise BadRow(f"rol: write {' or '.join(ROLES)}")
        fields["roles"] = (rol, SUPERADMIN) if row.flag("es_superadmin") else (rol,)


LAYOUT = Layout(
    {
        "id": "id",
        "tenant": "empresa_id",
        "username": "email",
        "email": "email",
        "password_hash": "password_hash",
        "enabled": "activo",
        "password_changed_at": "password_changed_at",
        "created_at": "created_at",
    },
    columns=("rol", "es_superadmin"),
    finish=_finish,
)
