import contextlib
import json
import stat

import pytest

from tests.deploy.local_compose import ROOT, LocalCompose, resolved
from tests.harness.client import Client
from tests.harness.waiting import until

SINGLE, SENTINEL = "docker-compose.yml", "deploy/docker-compose.sentinel.yml"


@contextlib.asynccontextmanager
async def signed_in(compose, gateway, origin="localhost", port="8080"):
    password = compose.exec(gateway, "cat", "/srv/secrets/admin-password").strip()
    admin = Client(f"http://{origin}:{compose.ports[port]}", "127.0.9.9")
    admin.headers = {"X-Forwarded-For": "203.0.113.7"}
    async with admin.http:
        assert (await admin.login("admin", password)).status == 200
        yield admin


async def passes_again(client):
    async def passes():
        reply = await client.get("/")
        assert reply.status in (200, 502, 503), reply.outcome
        return reply.status == 200 and reply.json["user"]

    assert await until(passes) == "admin"


@pytest.mark.parametrize("file", [SINGLE, SENTINEL])
def test_only_nginx_is_reachable_and_apps_reach_neither_gateway_nor_redis(file):
    services = resolved(file)
    assert [name for name, service in services.items() if "ports" in service] == ["nginx"]
    for name, service in services.items():
        assert service["read_only"] and service["cap_drop"] == ["ALL"], name
        assert "build" in service or service["user"].startswith(("nginx", "redis")), name
        assert name == "setup" or service["healthcheck"]["test"], name
        if name not in ("nginx", "app"):
            assert set(service.get("networks", ())) <= {"auth", "store"}, name
    assert list(services["app"]["networks"]) == ["apps"]
    assert "\nUSER 10001:10001\n" in (ROOT / "deploy/Dockerfile").read_text()


async def test_compose_from_first_start_to_a_sign_in_that_outlasts_a_restart(tmp_path):
    with LocalCompose(SINGLE, tmp_path) as compose:
        compose.up()
        async with signed_in(compose, "gateway") as admin:
            assert (await admin.get("/")).json["user"] == "admin"
            sessions = json.loads(
                compose.exec("gateway", "gateway", "session", "list", "admin", "--json")
            )
            assert [session["address"] for session in sessions] == ["127.0.9.9"]
            async with signed_in(compose, "gateway", "127.0.0.1", "8081") as console:
                assert (await console.get("/_auth/admin/users")).status == 200
            stranger = compose.exec("redis", "redis-cli", "-h", "0.0.0.0", "-p", "6379", "ping")
            assert "NOAUTH" in stranger

            compose.recreate("app")
            await passes_again(admin)
            compose.kill("redis")
            assert not compose.healthy("redis")
            await until(lambda: not compose.healthy("gateway"))
            compose.stop("setup")
            compose.up()
            compose.recreate("gateway")
            await passes_again(admin)

        secrets = [*tmp_path.glob("volumes/secrets/*"), tmp_path / "volumes/redis-auth/password"]
        logs = "".join(map(compose.log, compose.services))
        assert len(secrets) == 3
        for secret in secrets:
            assert secret.read_text().strip() not in logs
            assert stat.S_IMODE(secret.stat().st_mode) in (0o600, 0o640)


async def test_the_sentinel_set_up_outlives_its_master_and_a_gateway(tmp_path):
    def role(name):
        script = "REDISCLI_AUTH=$(cat /srv/redis-auth/password) redis-cli -h 0.0.0.0 -p 6379 role"
        return compose.exec(name, "sh", "-c", script).split()[0]

    with LocalCompose(SENTINEL, tmp_path) as compose:
        assert compose.services["gateway-1"]["environment"]["GATEWAY_REDIS__WAIT_FOR_REPLICA"]
        compose.up()
        async with signed_in(compose, "gateway-1") as admin:
            await passes_again(admin)
            # A Sentinel moves only the replicas that it has found to the new master.
            await until(
                lambda: all(
                    compose.log(f"sentinel-{n}").count(found) > 1
                    for n in "123"
                    for found in ("+sentinel ", "+slave ")
                )
            )
            compose.kill("redis-1")
            compose.stop("gateway-1")
            await until(lambda: "master" in (role("redis-2"), role("redis-3")))
            await passes_again(admin)

            cookies, csrf = admin.cookies, admin.csrf

            async def logged_out():
                return (await admin.post("/_auth/logout", headers=csrf)).status == 204

            await until(logged_out)
            admin.cookies = cookies
            assert (await admin.get("/")).outcome == (401, "revoked")
