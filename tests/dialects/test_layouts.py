"""What the apps' columns make of a row."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.dialects import ambrosia, gestor, marbes, sidekick, ventas
from gateway.dialects.role_names import app_name, stored_name
from gateway.transfer.problems import Unsound
from gateway.transfer.reading import read_roles, read_users


def read(dialect, text, **options):
    file = read_users("users.csv", text.encode(), app=dialect.DIALECT.layout, **options)
    file.problems.raise_any()
    return file.entries[0].fields


@pytest.mark.parametrize(("dialect", "column"), [(marbes, "role"), (ventas, "rol")])
@pytest.mark.parametrize(
    ("cell", "roles"),
    [
        ("Ventas, admin", ("Ventas, admin",)),
        ("{superadmin}", ("{superadmin}",)),
        ("admin", ("app:admin",)),
        (" superadmin", ("app:superadmin",)),
        ("", ()),
    ],
)
def test_an_apps_role_is_one_name_and_never_the_gateways_admin(dialect, column, cell, roles):
    assert read(dialect, f'id,{column}\n1,"{cell}"\n')["roles"] == roles


@pytest.mark.parametrize(
    ("dialect", "rows"),
    [(ambrosia, b"id,role,isAdmin\nr,superadmin,1\n"), (ventas, b"id_rol,nombre\n1,superadmin\n")],
)
def test_a_roles_file_defines_none_of_the_gateways_admin_roles(dialect, rows):
    (role,), _ = read_roles("roles.csv", rows, dialect.DIALECT.layout.roles)
    assert role.name == "app:superadmin"


@given(st.lists(st.sampled_from(["app:", "super", "admin", "x"]), max_size=4).map("".join))
def test_the_app_gets_each_role_name_back_as_it_gave_it(name):
    assert stored_name(name) not in ("admin", "superadmin")
    assert app_name(stored_name(name)) == name


@pytest.mark.parametrize(("dialect", "flag"), [(gestor, "principal"), (sidekick, "es_superadmin")])
def test_a_superadmin_flag_without_the_role_is_refused(dialect, flag):
    with pytest.raises(Unsound, match=f"{flag}: it is read together with rol"):
        read(dialect, f"id,{flag}\n1,f\n")
    assert read(dialect, f"id,rol,{flag}\n1,admin,f\n")["roles"] == ("admin",)


@pytest.mark.parametrize(
    ("dialect", "flag"), [(ambrosia, "is_deleted"), (sidekick, "activo"), (ventas, "estado")]
)
def test_an_empty_flag_enables_nobody(dialect, flag):
    assert read(dialect, f"id,{flag}\n1,").get("enabled") is None


@pytest.mark.parametrize("flag", ["is_deleted", "enabled"])
def test_an_empty_flag_brings_back_no_role_or_permission(flag):
    rows = f"id,role,name,{flag}\nr,Waiter,orders_read,".encode()
    with pytest.raises(Unsound, match=f"{flag}: it can't be empty"):
        read_roles("roles.csv", rows, ambrosia.DIALECT.layout.roles)


@pytest.mark.parametrize(
    ("dialect", "column", "cell"),
    [(ambrosia, "is_deleted", "0"), (marbes, "estatus", "activo"), (ventas, "estado", "1")],
)
def test_of_two_columns_the_one_that_disables_wins(dialect, column, cell):
    fields = read(dialect, f"id,{column},ok\n1,{cell},f\n", mapping={"ok": "enabled"})
    assert fields["enabled"] is False


def test_the_apps_role_column_makes_no_admin_beside_a_column_of_the_gateways():
    text = "id,username,role\n1,ana,superadmin\n"
    with pytest.raises(Unsound, match='"username" would be lost'):
        read(marbes, text)
    assert read(marbes, text, mapping={"username": "username"})["roles"] == ("app:superadmin",)


def test_a_mapped_column_is_never_overwritten_by_the_apps_own():
    with pytest.raises(Unsound, match="the app's own columns give name too"):
        read(marbes, "id,usuario,nombre\n1,jperez,Juan\n", mapping={"usuario": "name"})
