"""What more than one app's table has."""

from collections.abc import Callable, Sequence

from gateway.accounts.roles import Role
from gateway.dialects.role_names import stored_name
from gateway.policy.identity import ADMIN, SUPERADMIN
from gateway.transfer.layout import Fields
from gateway.transfer.row import BadRow, Row


def one_role(row: Row, column: str) -> tuple[str, ...]:
    """The cell is one name of the app's choosing, whatever commas it holds."""
    name = row.text(column).strip()
    return (stored_name(name),) if name else ()


def two_roles(ordinary: str, top_flag: str) -> Callable[[Row, Fields, Sequence[Role]], None]:
    """Reads a column `rol` of `admin` or `ordinary`, and a flag that makes a superadmin."""

    def finish(row: Row, fields: Fields, _: Sequence[Role]) -> None:
        if "rol" in row:
            rol = row.text("rol").strip().lower() or ordinary
            if rol not in (ADMIN, ordinary):
                raise BadRow(f"rol: write {ADMIN} or {ordinary}")
            fields["roles"] = (rol, SUPERADMIN) if row.flag(top_flag) else (rol,)
        elif top_flag in row:
            raise BadRow(f"{top_flag}: it is read together with rol: add that column")

    return finish
