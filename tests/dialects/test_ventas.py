import argon2
import pytest

from gateway.accounts.roles import Role
from tests.dialects.contract import NAME, PROTECTED, SECRET, JwtContract, answer, api_token
from tests.dialects.moving import OLD_PASSWORD, Page, old_bcrypt
from tests.harness.client import PASSWORD, bearer
from tests.harness.waiting import until

EMPTY_400 = 400, None
LUIS = {"userName": "luis", "password": PASSWORD}
PROFILE = {
    "nombres": "Luis",
    "apellidoPaterno": "Paz",
    "apellidoMaterno": "Ríos",
    "dni": "00123456",
    "direccion": None,
    "telefono": "999",
    "estado": True,
}


class TestVentas(JwtContract):
    name = "ventas"
    login_path = "/auth/login"
    secret_variable = "JWT_SECRET"
    bad_login = signed_out = foreign_login = 400

    def login_body(self, name, password):
        return {"userName": name, "password": password}

    def is_error(self, reply):
        return reply.body == b""

    async def test_login_and_validate(self, start, caplog):
        site = await start(login_limit={"attempts": 2})
        client = await self.signed_in(site, roles=[])
        token = self.token_of(client.reply)
        assert client.reply.json == {"token": token, "userName": NAME, "accesos": []}
        assert self.claims(client.reply) == {"sub": NAME, "id": 1, "lasts": 3600}
        assert answer(await client.post("/auth/login", json={"userName": NAME})) == EMPTY_400
        for asker in (client, client, client, site.direct()):
            assert answer(await asker.post(f"/auth/validate?token={token}")) == (
                200,
                {"token": token},
            )
        for query in ("", "?token=x", "?token=%ff"):
            assert answer(await client.post("/auth/validate" + query)) == EMPTY_400
        site.clock.advance(3600)
        assert answer(await client.post(f"/auth/validate?token={token}")) == EMPTY_400
        log = site.folder / "access.log"
        await until(lambda: log.read_text().count("/auth/validate") == 7)
        assert token not in log.read_text() + caplog.text

    async def test_validate_refuses_a_user_who_owes_a_password_change(self, site):
        client = await self.signed_in(site, must_change_password=True)
        reply = await client.post(f"/auth/validate?token={self.token_of(client.reply)}")
        assert reply.outcome == (400, "password_change_required")

    async def test_protected_and_public_routes(self, site):
        client = site.client()
        for path in (PROTECTED, "/rol/listar"):
            for headers in ({}, {"Authorization": "x"}, {"Authorization": "Bearer"}):
                assert answer(await client.get(path, headers=headers)) == EMPTY_400
            assert answer(await client.get(path, headers=bearer("x"))) == (401, None)
        assert answer(await client.post("/imagenes/a.png")) == EMPTY_400
        reply = await client.get("/imagenes/a.png", headers={"Origin": "http://localhost:4200"})
        assert (reply.status, reply.headers["Access-Control-Allow-Origin"]) == (
            200,
            "http://localhost:4200",
        )

    async def test_only_an_admin_creates_a_login(self, site):
        admin = await self.signed_in(site, roles=["ADMIN"])
        seller = await self.signed_in(site, "eva", roles=["USER"])
        for client in (site.client(), seller, await api_token(site, admin.user)):
            assert answer(await client.post("/auth/create", json=LUIS)) == EMPTY_400
        made = await admin.post("/auth/create", json=LUIS)
        assert made.json == {"id": 3, "userName": "luis", "password": "********"}
        for body in (LUIS, {"userName": "otro"}, LUIS | {"userName": " "}):
            assert answer(await admin.post("/auth/create", json=body)) == EMPTY_400
        assert (await self.login(site.client(), "luis")).status == 200

    async def test_settings_open_registration_and_return_the_hash(self, start):
        app = {"open_registration": True, "return_password_hash": True}
        site = await start(app=app, login_limit={"attempts": 2})
        client = site.client()
        made = await client.post("/auth/create", json=LUIS | {"rolId": 1, "roles": ["ADMIN"]})
        assert argon2.PasswordHasher().verify(made.json["password"], PASSWORD)
        await self.login(client, "luis")
        assert "remote-groups" not in (await client.get(PROTECTED)).seen
        assert (await client.post("/auth/create", json=LUIS | {"userName": "eva"})).status == 429

    @pytest.mark.parametrize("closed", [{"access": "deny"}, {"networks": ["10.0.0.0/8"]}], ids=str)
    async def test_a_rule_can_narrow_open_registration(self, start, closed):
        site = await start(app={"open_registration": True}, rule=[{"path": "/auth"} | closed])
        assert (await site.client().post("/auth/create", json=LUIS)).outcome == (400, "forbidden")
        assert await site.services.users.count() == 0

    async def test_any_other_user_route_needs_an_admin_too(self, site):
        admin = await self.signed_in(site, roles=["ADMIN"])
        seller = await self.signed_in(site, "eva", roles=["USER"])
        assert (await seller.get("/usuario/listar")).status == 403
        assert (await admin.get("/usuario/listar")).seen["remote-user"] == NAME

    async def test_no_rule_opens_the_apps_own_user_routes(self, start):
        site = await start(rule=[{"path": "/usuario", "networks": ["127.0.0.0/8"]}])
        admin = await self.signed_in(site, roles=["ADMIN"])
        seller = await self.signed_in(site, "eva", roles=["USER"])
        for method, path in (("POST", "/usuario/asignar-rol"), ("PUT", "/usuario/+1")):
            assert (await seller.request(method, path, json={})).status == 403
            assert (await admin.request(method, path, json={})).status == 404
        assert not site.upstream.requests

    async def test_an_admin_gives_the_apps_roles_and_none_of_the_operators(self, site):
        await site.services.roles.save([Role("CAJERO", attributes={"id": 4})])
        boss = await site.signed_in("boss", "admin.test", roles=["admin", "ADMIN"])
        for role, status in (("CAJERO", 201), ("USER", 201), ("ops", 403)):
            user = {"username": role, "roles": [role]}
            reply = await boss.post("/_auth/admin/users", json=user, headers=boss.csrf)
            assert reply.status == status

    async def test_a_menu_of_another_shape_stops_no_login(self, site):
        menu = [{"nombre": "b", "orden": 2}, "text", {"nombre": "a", "url": []}]
        await site.services.roles.save([Role("R", attributes={"id": 1, "accesos": menu})])
        client = await self.signed_in(site, roles=["R"])
        assert client.reply.json["accesos"] == [menu[2], menu[0]]

    async def test_an_admin_manages_users(self, site):
        admin, luis = await self.signed_in(site, roles=["ADMIN"]), site.client()
        roles = [(role["idRol"], role["nombre"]) for role in (await admin.get("/rol/listar")).json]
        assert roles == [(1, "ADMIN"), (2, "USER"), (3, "ALMACENERO")]
        made = await admin.post("/usuario/crear", json=PROFILE | LUIS | {"rolId": 2})
        assert answer(made) == (200, PROFILE | {"id": 1})
        await site.add_user("eva")
        listed = (await admin.get("/usuario/estado?estado=true")).json
        assert listed[0] == PROFILE | {"id": 1, "userName": "luis", "rol": "USER"}
        assert [(row["id"], row["rol"]) for row in listed[1:]] == [(2, "ADMIN"), (3, "SIN ROL")]
        assert (await admin.get("/usuario/estado?estado=true")).json == listed

        await self.login(luis, "luis")
        for route in (
            "GET /usuario/estado",
            "POST /usuario/crear",
            "PUT /usuario/1",
            "PUT /usuario/1/estado",
            "GET /rol/listar",
        ):
            assert answer(await luis.request(*route.split())) == (403, None)
        edit = {"telefono": 111, "rolId": "3", "userName": "otro", "password": ""}
        edited = await admin.request("PUT", "/usuario/1", json=edit)
        assert edited.json == PROFILE | {"id": 1, "telefono": "111"}
        assert (await luis.get(PROTECTED)).outcome == (401, "revoked")
        await self.login(luis, "luis")
        seen = (await luis.get(PROTECTED)).seen
        assert (seen["remote-user"], seen["remote-groups"]) == ("luis", "ALMACENERO")

        assert answer(await admin.request("PUT", "/usuario/1/estado?estado=false")) == (200, None)
        assert (await luis.get(PROTECTED)).status == 401
        assert answer(await self.login(luis, "luis")) == EMPTY_400
        assert [row["id"] for row in (await admin.get("/usuario/estado?estado=false")).json] == [1]
        await admin.request("PUT", "/usuario/1/estado?estado=true")
        assert (await self.login(luis, "luis")).status == 200

        for method, path, body, status in (
            ("POST", "/usuario/crear", LUIS, 400),
            ("POST", "/usuario/crear", LUIS | {"userName": "otro", "rolId": 9}, 400),
            ("GET", "/usuario/estado", None, 400),
            ("PUT", "/usuario/2/estado?estado=false", None, 400),
            ("PUT", "/usuario/99/estado?estado=false", None, 404),
            ("PUT", "/usuario/99", PROFILE, 404),
        ):
            assert answer(await admin.request(method, path, json=body)) == (status, None), path

    async def test_the_apps_admin_cannot_change_the_gateways(self, start):
        site = await start(admin={"password": PASSWORD})
        root, admin = site.client(), await self.signed_in(site, roles=["ADMIN"])
        await self.login(root, "admin")
        first = (await root.get("/usuario/estado?estado=true")).json[0]
        assert (first["userName"], first["rol"]) == ("admin", "ADMIN")
        assert (
            await admin.request("PUT", f"/usuario/{first['id']}/estado?estado=false")
        ).status == 403

    async def test_moving_over_as_the_page_says(self, deploy):
        page, environ = Page("ventas"), {"JWT_SECRET": SECRET}
        site = await deploy(**page.config, environ=environ)
        old = old_bcrypt(b"2a")
        await page.moved(
            site,
            f"""
            CREATE TABLE auth_user (id, user_name, password);
            CREATE TABLE usuario (id, auth_user_id, nombres, apellido_paterno, apellido_materno,
                                  dni, direccion, telefono, estado);
            CREATE TABLE usuario_rol (id_usuario, id_rol);
            CREATE TABLE roles (id_rol, nombre, descripcion);
            CREATE TABLE acceso_rol (rol_id, acceso_id);
            CREATE TABLE accesos (id_acceso, nombre, url, icono, orden);
            INSERT INTO auth_user VALUES
              (5, 'luis', '{old}'), (6, 'ex', '{old}'), (9, 'bare', '{old}');
            INSERT INTO usuario VALUES
              (20, 5, 'Luis', 'Paz', 'Ríos', '00123456', NULL, '999', NULL),
              (21, 6, 'Ex', NULL, NULL, NULL, NULL, NULL, 0);
            INSERT INTO roles VALUES
              (4, 'ADMIN', 'Todo'), (7, 'USER', NULL), (8, 'superadmin', NULL);
            INSERT INTO usuario_rol VALUES (20, 4), (20, 7);
            INSERT INTO accesos VALUES
              (1, 'Ventas', '/v', 'cart', 10), (2, 'Inicio', '/', 'home', 2);
            INSERT INTO acceso_rol VALUES (4, 1), (7, 1), (7, 2);
            """,
            **environ,
        )
        client = site.client()
        for name in ("ex", "bare"):
            assert answer(await self.login(client, name, OLD_PASSWORD)) == EMPTY_400
        reply = await self.login(client, "luis", OLD_PASSWORD)
        assert reply.json["accesos"] == [
            {"nombre": "Inicio", "url": "/", "icono": "home", "orden": 2},
            {"nombre": "Ventas", "url": "/v", "icono": "cart", "orden": 10},
        ]
        assert self.claims(reply)["id"] == 5
        assert (await client.get(PROTECTED)).seen["remote-groups"] == "ADMIN,USER"
        listed = (await client.get("/usuario/estado?estado=true")).json
        assert listed == [PROFILE | {"id": 20, "userName": "luis", "rol": "ADMIN"}]
        assert (await client.get("/rol/listar")).json[0] == {
            "idRol": 4,
            "nombre": "ADMIN",
            "descripcion": "Todo",
        }
        made = await client.post("/usuario/crear", json=LUIS | {"userName": "eva", "rolId": 8})
        assert made.json["id"] == 22
        assert self.claims(await self.login(client, "eva"))["id"] == 10
        assert (await client.get(PROTECTED)).seen["remote-groups"] == "app:superadmin"
        await self.login(client, "luis", OLD_PASSWORD)
        assert (await client.get("/rol/listar")).json[2]["nombre"] == "superadmin"
        assert (await client.get("/usuario/estado?estado=true")).json[1]["rol"] == "superadmin"
        for route in ("GET /usuario/estado;x", "PUT /usuario/20;x/Estado"):
            assert (await client.request(*route.split())).status == 404
