"""The app's table `usuarios`."""

from gateway.dialects.columns import two_roles
from gateway.dialects.gestor.account import EMPLOYEE
from gateway.transfer.layout import Layout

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
    finish=two_roles(EMPLOYEE, "principal"),
)
