import asyncio
import json
import socket
import struct
import tempfile

import aiohttp
import pytest
from aiohttp import web

from gateway.server.application import serving
from tests.harness.client import bearer
from tests.harness.processes import free_port
from tests.harness.proxies import (
    NEWEST,
    Certificate,
    error_log,
    link_token,
    nginx_of,
    on_both_releases,
)
from tests.harness.waiting import until


@pytest.fixture
async def named_upstream():
    """`await named_upstream("api", listener)` answers with its name and the target."""
    runners = []

    async def start(name, listener, tls=None):
        async def handle(request):
            return web.Response(text=f"{name} {request.raw_path}")

        runners.append(web.ServerRunner(web.Server(handle, access_log=None)))
        await runners[-1].setup()
        await web.SockSite(runners[-1], listener, ssl_context=tls).start()
        return listener.getsockname()

    yield start
    for runner in runners:
        await runner.cleanup()


def loopback():
    return socket.create_server(("127.0.0.1", 0))


async def curl(*words):
    """The status, the HTTP version, where it redirects to, and the body."""
    process = await asyncio.create_subprocess_exec(
        *("curl", "-sg", "--noproxy", "*", "-w", "\n%{http_code} %{http_version} %{redirect_url}"),
        *map(str, words),
        stdout=asyncio.subprocess.PIPE,
    )
    body, _, last = (await process.communicate())[0].decode().rpartition("\n")
    status, version, location = last.split(" ")
    return int(status), version, location, body


@on_both_releases
async def test_each_host_and_path_reaches_its_own_upstream(deploy, named_upstream, release):
    folder = tempfile.TemporaryDirectory()  # A socket's path must be short.
    listener = socket.create_server(f"{folder.name}/api.sock", family=socket.AF_UNIX)
    api = "unix:" + await named_upstream("api", listener)
    odd = f"http://127.0.0.1:{(await named_upstream('odd', loopback()))[1]}"
    routes = [{"path": "/api", "upstream": api}, {"path": '/api/a "b" {$c}/ñ', "upstream": odd}]
    sites = [{"host": "app.test", "route": routes}, {"host": "señor.test", "upstream": odd}]
    rules = [{"path": "/api/apply", "links": True}, {"access": "public"}]
    site = await deploy(site=sites, rule=rules, nginx=nginx_of(release))
    site.stack.enter_context(folder)
    client = site.client()

    for target in ("/api", "/api/", "/api/x%2Fy?z=%26"):
        assert (await client.get(target)).text == f"api {target}"
    assert (await client.get("/apiary")).json["target"] == "/apiary"
    assert (await client.get("/api/a%20%22b%22%20%7B$c%7D/%C3%B1/x")).text.startswith("odd ")
    assert (await site.client("xn--seor-hqa.test").get("/api")).text == "odd /api"
    form = {"link_token": await link_token(site, "/api/apply")}
    assert (await client.post("/api/apply", data=form)).text == "api /api/apply"
    assert error_log(site) == ""


@on_both_releases
async def test_an_https_upstream_must_prove_its_name(deploy, named_upstream, tmp_path, release):
    genuine = Certificate(tmp_path, "app.test")
    _, port = await named_upstream("secure", loopback(), genuine.server_context())
    upstream = {"upstream": f"https://127.0.0.1:{port}"}
    sites = [
        {"host": "app.test", "upstream_ca": genuine.path} | upstream,
        {"host": "other-name.test", "upstream_ca": genuine.path} | upstream,
        {"host": "system-authorities.test"} | upstream,
    ]
    site = await deploy(site=sites, rule=[{"access": "public"}], nginx=nginx_of(release))
    assert [(await site.client(host).get("/")).status for host in site.origins] == [200, 502, 502]


@on_both_releases
async def test_rules_origins_and_redirects_hold_over_http2(deploy, tmp_path, release):
    certificate, plain = Certificate(tmp_path / 'a "b" ñ', "app.test"), free_port()
    site = await deploy(
        site=[{"host": "app.test", "redirect_listen": f"127.0.0.1:{plain}"} | certificate.settings],
        rule=[{"path": "/admin", "roles": ["admin"]}],
        nginx=nginx_of(release),
    )
    alice, origin = await site.signed_in(), f"https://app.test:{site.port}"
    to_site = ("--connect-to", "::127.0.0.1:", "--cacert", certificate.path)
    cookie = ("-H", f"Cookie: __Host-gateway_session={alice.cookies['__Host-gateway_session']}")
    cookies = (*to_site, "-H", "Cookie: a=1", *cookie)

    status, version, _, body = await curl(*cookies, "-d", "x", "-H", f"Origin: {origin}", origin)
    seen = json.loads(body)["headers"]
    assert (status, version, seen["remote-user"], seen["cookie"]) == (200, "2", "alice", "a=1")
    assert f"{seen['x-forwarded-proto']}://{seen['host']}" == origin
    assert (await curl(*cookies, "-d", "x", "-H", "Origin: https://app.test", origin))[0] == 403
    assert (await curl(*cookies, f"{origin}/admin"))[0] == 403
    page = await curl(*to_site, "-H", "Accept: text/html", f"{origin}/a")
    assert page[:3] == (302, "2", f"{origin}/_auth/login?next=/a")
    assert (await curl(*to_site, f"http://app.test:{plain}/a?b"))[2] == f"{origin}/a?b"
    with pytest.raises(aiohttp.ClientSSLError):
        await site.client(f"https://other.test:{site.port}").get("/")


async def test_a_request_with_no_host_header_is_judged_by_its_url(deploy):
    site = await deploy(rule=[{"host": "app.test", "path": "/public", "access": "public"}])
    for target, status in [("http://app.test/public", 200), ("http://app.test/", 401), ("/", 421)]:
        assert int((await site.raw(f"GET {target} HTTP/1.0\r\n\r\n".encode())).split()[1]) == status


async def test_a_tls_site_at_an_ip_address_needs_no_server_name(deploy, tmp_path):
    site = await deploy(site=[{"host": "127.0.0.1"} | Certificate(tmp_path, "127.0.0.1").settings])
    assert (await (await site.signed_in()).get("/")).seen["remote-user"] == "alice"


async def test_behind_a_tls_balancer_the_public_origin_counts(deploy):
    site = await deploy(site=[{"host": "app.test", "url": "https://www.example.test"}])
    alice = await site.signed_in(host=f"http://www.example.test:{site.port}")
    seen = (await alice.post("/", headers={"Origin": "https://www.example.test"})).seen
    assert (seen["x-forwarded-proto"], seen["host"]) == ("https", "www.example.test")
    assert (await alice.post("/", headers={"Origin": alice.origin})).outcome == (403, "csrf")


async def test_the_proxy_protocol_names_a_client_on_ipv6(deploy):
    port = free_port()
    rules = [{"access": "public", "networks": ["2001:db8::/32"]}]
    listen = f"127.0.0.1:{port} proxy_protocol"
    site = await deploy(site=[{"host": "app.test", "listen": listen}], rule=rules)
    for client, status in [("2001:db8::7", b"200"), ("2001:db9::7", b"403")]:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(
            f"PROXY TCP6 {client} ::1 1 2\r\nGET http://app.test/ HTTP/1.0\r\n\r\n".encode()
        )
        assert (await reader.read()).split()[1] == status
        writer.close()
    assert [seen["headers"]["x-forwarded-for"] for seen in site.upstream.requests] == [
        "2001:db8::7"
    ]


class NameServer(asyncio.DatagramProtocol):
    """Every name has the one IPv4 `address`."""

    address = "127.0.0.2"

    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, query, sender):
        question = query[12 : query.index(0, 12) + 5]
        record = b"\xc0\x0c" + struct.pack("!HHIH", 1, 1, 1, 4) + socket.inet_aton(self.address)
        answers = [record] if question[-4:-2] == b"\0\1" else []
        header = query[:2] + struct.pack("!5H", 0x8180, 1, len(answers), 0, 0)
        self.transport.sendto(b"".join([header, question, *answers]), sender)


async def test_nginx_finds_a_gateway_and_an_app_that_have_moved(deploy, named_upstream):
    transport, names = await asyncio.get_running_loop().create_datagram_endpoint(
        NameServer, ("127.0.0.1", 0)
    )
    gateway_port, app_port = free_port(), free_port()
    resolver = f"127.0.0.1:{transport.get_extra_info('sockname')[1]}"
    site = await deploy(
        site=[{"host": "app.test", "upstream": f"http://backend.test:{app_port}"}],
        nginx=nginx_of(NEWEST),
        environ={
            "GATEWAY_NGINX__RESOLVER": resolver,
            "GATEWAY_NGINX__GATEWAYS": f"gateway.test:{gateway_port}",
        },
    )
    site.stack.callback(transport.close)
    await site.add_user()
    token = (await site.direct().login(cookies=False)).json["access_token"]
    client = site.client()

    async def served_at_the_new_address():
        return (await client.get("/", headers=bearer(token))).text == f"{names.address} /"

    for names.address in ("127.0.0.2", "127.0.0.3"):
        await named_upstream(names.address, socket.create_server((names.address, app_port)))
        async with serving(site.wire(), socket.create_server((names.address, gateway_port))):
            await until(served_at_the_new_address)
