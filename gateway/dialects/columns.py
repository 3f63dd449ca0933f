"""What more than one app's table has."""

from collections.abc import Callable, Sequence

from gateway.accounts.roles import Role
from gateway.policy.identity import ADMIN, SUPERADMIN
from gateway.transfer.layout import Fields
from gateway.transfer.row import BadRow, Row


def two_roles(ordinary: str, top_flag: str) -> Callable[[Row, Fields, Sequence[Role]], None]:
    """Reads a column `rol` of `admin` or `ordinary`, and a flag that makes a superadmin."""

    def finish(row: Row, fields: Fields, _: Sequence[Role]) -> None:
        if "rol" in row:
            rol = row.text("rol").strip().lower() or ordinary
            if rol not in (ADMIN, ordinary):
                raise BadRow(f"rol: write {ADMIN} or {ordinary}")
            fields["roles"] = (rol, SUPERADMIN) if row.flag(top_flag) else (rol,)

    return finish
