"""The app's table `usuarios`."""

from gateway.dialects.columns import two_roles
from gateway.dialects.sidekick.account import OPERATIVE
from gateway.transfer.layout import Layout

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
    finish=two_roles(OPERATIVE, "es_superadmin"),
)
