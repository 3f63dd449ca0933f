"""How an app's columns become users and roles. A dialect gives one `Layout`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gateway.accounts.roles import Role
from gateway.transfer.row import Row

Fields = dict[str, Any]
"""What a row says of a user, by the names and in the types of `User`'s fields.

`attributes.KEY` sets one attribute, and None there removes it. An import leaves alone whatever
has no key here, so set a key only if the file has a column for it.
"""


def set_enabled(fields: Fields, enabled: bool | None) -> None:
    """An empty flag changes nothing, and of two columns the one that disables wins."""
    if enabled is not None:
        fields["enabled"] = enabled and fields.get("enabled") is not False


@dataclass(frozen=True, slots=True)
class RoleLayout:
    """The file given with `--roles`: a row for each role, or for each of its permissions."""

    key: str
    """The column that the rows of one role share."""
    columns: tuple[str, ...]
    """The others that `role` reads."""
    role: Callable[[Sequence[Row]], Role | None]
    """From all the rows of one role. None leaves it out. May raise BadRow."""


@dataclass(frozen=True, slots=True)
class Layout:
    """Column names match in any letter case, with or without `_`, `-` and spaces."""

    fields: Mapping[str, str]
    """Field to column, as in `{"username": "login", "attributes.theme": "theme"}`. A cell is
    read as its field's type. One column may feed several fields."""
    columns: tuple[str, ...] = ()
    """The app's other columns: those that `finish` reads, and those to ignore without a warning."""
    finish: Callable[[Row, Fields, Sequence[Role]], None] | None = None
    """Completes the fields in place, given the roles as they will be after this import. May raise
    BadRow. Names, sizes and the hash are checked afterwards."""
    joined: bool = False
    """A user may have a row for each role. Those rows must agree on everything else."""
    roles: RoleLayout | None = None
