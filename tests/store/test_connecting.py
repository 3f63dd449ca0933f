"""Redis as it is deployed: passwords, ACL users, TLS, Unix sockets, other releases."""

import re
import tempfile
from pathlib import Path

import pytest

import gateway
from gateway.demo.programs import fetched
from gateway.errors import GatewayError, Unavailable
from gateway.store.format import check_format
from gateway.store.server_info import ServerInfo
from tests.harness.client import bearer
from tests.harness.processes import free_port
from tests.harness.proxies import Certificate, example
from tests.harness.redis_server import RedisServer
from tests.harness.topologies import MASTER_NAME, Replicated, Sentinels, tell


async def whole_session(site):
    alice = await site.signed_in()
    assert (await alice.get("/")).seen["remote-user"] == "alice"
    assert (await alice.post("/_auth/logout", headers=alice.csrf)).status == 204
    assert (await alice.get("/", headers=bearer(alice.access_token))).outcome == (401, "revoked")


async def complaint(store):
    with pytest.raises(GatewayError) as caught:
        await ServerInfo.read(store)
        await check_format(store)
    assert "hunter" not in str(caught.value) and "\n" not in str(caught.value)
    return str(caught.value)


def other_release(folder, package):
    server = RedisServer(folder)
    server.command[0] = fetched(package, package.partition("=")[0])
    return server


@pytest.mark.parametrize("package", ["redis-server=7.0", "valkey-server"])
async def test_the_oldest_redis_and_valkey_work(deploy, tmp_path, package):
    with other_release(tmp_path, package) as server:
        await whole_session(await deploy(redis_url=server.url, workers=2))


async def test_an_older_redis_is_refused(store_at, tmp_path):
    with other_release(tmp_path, "redis-server=6") as server:
        assert re.search(r"is version 6.*upgrade it to 7.0", await complaint(store_at(server.url)))


async def test_a_unix_socket_with_a_password_and_a_database(deploy, tmp_path):
    with (
        tempfile.TemporaryDirectory(dir="/tmp") as folder,
        RedisServer(tmp_path, "--unixsocket", f"{folder}/r", "--requirepass", "hunter2") as server,
    ):
        server.password = "hunter2"
        url = f"unix://{folder}/r?db=3"
        await whole_session(await deploy(redis_url=url, redis={"password": "hunter2"}))
        assert re.findall(r"db\d+", tell(server, "INFO", "keyspace")) == ["db3"]


async def test_each_mistake_with_a_password_is_named(store_at, tmp_path, redis_url):
    with RedisServer(tmp_path, "--requirepass", "hunter2") as server:
        assert re.match("redis.password: .* asks for", await complaint(store_at(server.url)))
        wrong = store_at(server.url, password="hunter3")
        assert re.match("redis.password: .* refused", await complaint(wrong))
    needless = store_at(redis_url, password="hunter2")
    assert re.match("redis.password: .* has no password", await complaint(needless))


async def test_the_documented_acl_is_enough_and_opens_no_other_key(deploy, store_at, tmp_path):
    _, *rule = example("redis.md", "An ACL user").replace("PASSWORD", "hunter2").split()
    with Replicated(tmp_path) as redis:
        master = redis.servers[0]
        tell(master, "ACL", "SETUSER", *rule)
        url = redis.url.replace("//", "//gateway:hunter2@") + "/1"
        settings = {"key_prefix": "gateway", "wait_for_replica": True, "timeout": 10}
        await whole_session(await deploy(redis_url=url, redis=settings))

        used = set()
        for path in Path(gateway.__file__).parent.rglob("*.*"):
            if path.suffix in (".py", ".lua"):
                text = path.read_text()
                used |= set(re.findall(r"""(?:redis\.p?call|\.command)\(\s*['"]([A-Z]+)""", text))
        assert len(used) > 30
        for command in used - {"CONFIG"}:
            arity = abs(tell(master, "COMMAND", "INFO", command)[0][1])
            words = ["{gateway}:x"] * (arity - 1)
            words = ["STREAMS", "{gateway}:x", "0"] if command == "XREAD" else words
            assert tell(master, "ACL", "DRYRUN", "gateway", command, *words) == "OK"

        store = store_at(url)
        with pytest.raises(Unavailable, match="ACL"):
            await store.command("GET", "{other}:meta")
        with pytest.raises(Unavailable, match="forbids FLUSHALL"):
            await store.command("FLUSHALL")


async def test_tls_verifies_the_server_and_presents_a_certificate(deploy, store_at, tmp_path):
    certificate = Certificate(tmp_path, "localhost")
    pem, key = certificate.path, certificate.key
    port = free_port()
    files = "--tls-cert-file", pem, "--tls-key-file", key, "--tls-ca-cert-file", pem
    with RedisServer(tmp_path / "redis", "--tls-port", str(port), *files):
        url, own = f"rediss://localhost:{port}", certificate.settings
        await whole_session(await deploy(redis_url=url, redis={"tls_ca": pem, **own}))

        assert (await complaint(store_at(url, **own))).startswith("redis.tls_ca: ")
        by_address = store_at(f"rediss://127.0.0.1:{port}", tls_ca=pem, **own)
        assert "mismatch" in await complaint(by_address)
        assert "redis.tls_certificate" in await complaint(store_at(url, tls_ca=pem))
        assert "rediss://" in await complaint(store_at(f"redis://localhost:{port}"))
    with pytest.raises(GatewayError, match="the URL is plain"):
        store_at("redis://localhost", tls_ca=pem)
    with pytest.raises(GatewayError, match=r"redis\.tls_ca: can't read"):
        store_at(url, tls_ca=tmp_path / "missing.pem")


async def test_sentinels_have_a_password_of_their_own(store_at, tmp_path):
    with Sentinels(tmp_path, password="hunter2") as redis:
        store = store_at(redis.url, password="hunter2", sentinel_password="2retnuh")
        assert await store.command("INCR", "count") == 1
        lacking = store_at(redis.url, password="hunter2")
        assert (await complaint(lacking)).startswith("redis.sentinel_password: Sentinel at")


async def test_the_wrong_kind_of_server_is_named(store_at, sentinels, cluster, redis_url):
    for url, words in {
        f"redis://127.0.0.1:{free_port()}": "can't reach",
        f"{redis_url}/99": "no database of that number",
        sentinels.sentinels[0].url: "for a Sentinel, use redis+sentinel://",
        sentinels.url.replace(MASTER_NAME, "other"): "not a Sentinel that watches other",
        redis_url.replace("redis:", "redis+sentinel:") + "/name": "not a Sentinel",
        redis_url.replace("redis:", "redis+cluster:"): "not a Cluster node",
    }.items():
        assert words in await complaint(store_at(url))
    with pytest.raises(Unavailable, match=r"use redis\+cluster://"):
        await store_at(cluster.servers[-1].url).command("GET", "key")


async def test_deployments_that_share_a_server_share_nothing_else(deploy):
    one, other = await deploy(), await deploy()
    alice = await one.signed_in()
    visitor = other.client()
    visitor.cookies = alice.cookies
    assert (await visitor.get("/")).status == 401
    assert (await visitor.login()).status == 401
