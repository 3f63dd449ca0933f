import asyncio
import hashlib
import json
import random
from urllib.parse import unquote

import pytest
from aiohttp import WSServerHandshakeError, web

from gateway.web.identity_headers import IDENTITY_HEADERS
from tests.harness.client import bearer
from tests.harness.proxies import error_log, nginx_of, on_both_releases

RULES = [{"path": "/public", "access": "public"}, {"path": "/admin", "roles": ["admin"]}]


@pytest.fixture
async def site(deploy, release):
    """Nothing that these tests do is worth a line in nginx's error log."""
    site = await deploy(rule=RULES, nginx=nginx_of(release))
    yield site
    assert error_log(site) == ""


pytestmark = on_both_releases


async def test_the_upstream_sees_only_the_identity_that_the_gateway_vouches_for(site):
    names = [*IDENTITY_HEADERS, "X-Original-Method", "X-Rewrite-URL", "X-HTTP-Method-Override"]
    names += ["Forwarded", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP", "X-Request-Id"]
    forged = [(name.replace("-", dash), "forged") for name in names for dash in "-_"]
    forged += [("REMOTE-USER", "forged"), ("Connection", "Remote-User, Remote-Groups")]
    forged += [("X-Original-URL", f"{site.origin}/public/forged"), ("X-Forwarded-For", "10.1.1.1")]
    alice, stranger = await site.signed_in(roles=["editor"]), site.client(address="127.0.9.9")

    seen = (await stranger.get("/public", headers=forged)).seen
    assert not [name for name in seen if name.startswith("remote")]
    assert "forged" not in json.dumps(seen)
    assert seen["x-forwarded-for"] == "127.0.9.9"
    for path in ("/", "/public"):
        seen = (await alice.get(path, headers=forged)).seen
        assert (seen["remote-user"], seen["remote-groups"]) == ("alice", "editor")
        assert "forged" not in json.dumps(seen)
    assert (await stranger.get("/", headers=forged)).outcome == (401, "no_credential")
    assert (await alice.get("/admin", headers=forged)).outcome == (403, "forbidden")


async def test_500_roles_arrive_whole_and_the_cookies_stay_small(site):
    roles = [f"department-{number:03}-reports-reader" for number in range(500)]
    alice = await site.signed_in(roles=roles)
    assert sum(map(len, alice.cookies.values())) < 200
    assert (await alice.get("/")).seen["remote-groups"].split(",") == roles


async def test_a_name_arrives_encoded_and_whole(site):
    for number, name in enumerate(["José Ñandú 李", "Doe, J. 100%", "a\r\nRemote-Groups: admin"]):
        user = await site.signed_in(f"user{number}", name=name, roles=["a,b"])
        seen = (await user.get("/")).seen
        assert seen["remote-name"].isascii()
        assert unquote(seen["remote-name"]) == name
        assert seen["remote-groups"] == "a%2Cb"


async def test_the_upstream_gets_each_byte_of_an_upload(site):
    alice = await site.signed_in()
    megabyte = random.Random(1).randbytes(2**20)

    async def chunks(count):
        for _ in range(count):
            yield megabyte

    for body, data, headers in [
        (b"a=1", b"a=1", {}),
        (megabyte * 50, chunks(50), {"Content-Length": str(50 * 2**20)}),
        (megabyte * 3, chunks(3), {}),
    ]:
        reply = await alice.post("/upload", data=data, headers=alice.csrf | headers)
        assert reply.json["sha256"] == hashlib.sha256(body).hexdigest()
    assert (await alice.post("/", data=b"x", headers=alice.csrf, expect100=True)).json["size"] == 1
    assert (await site.client().post("/", data=megabyte)).outcome == (401, "no_credential")


async def test_a_websocket_and_server_sent_events_pass_unbuffered(site):
    first_was_read = asyncio.Event()

    async def events(request):
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(request)
        await response.write(b"data: first\n")
        await first_was_read.wait()
        await response.write(b"data: second\n")
        return response

    async def greet(request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        async for message in socket:
            await socket.send_str(f"{message.data}, {request.headers['Remote-User']}")
        return socket

    site.upstream.handlers = {"/events": events, "/socket": greet}
    alice = await site.signed_in()
    cookie = {"Cookie": f"gateway_session={alice.cookies['gateway_session']}"}
    async with alice.http.get(f"{site.origin}/events", headers=cookie) as stream:
        assert await stream.content.readline() == b"data: first\n"
        first_was_read.set()
        assert await stream.content.readline() == b"data: second\n"

    url = f"{site.origin}/socket"
    async with alice.http.ws_connect(url, headers=cookie, origin=site.origin) as socket:
        await socket.send_str("hello")
        assert await socket.receive_str() == "hello, alice"
    for headers, origin, status in [(cookie, "http://evil.test", 403), ({}, site.origin, 401)]:
        with pytest.raises(WSServerHandshakeError) as refused:
            await alice.http.ws_connect(url, headers=headers, origin=origin)
        assert refused.value.status == status


async def test_conditions_ranges_and_upgrades_do_not_change_the_decision(site):
    alice, stranger = await site.signed_in(), site.client()
    for name, value in [
        ("If-None-Match", "*"),
        ("If-Match", '"x"'),
        ("Range", "bytes=0-0"),
        ("Expect", "100-continue"),
        ("Upgrade", "h2c"),
    ]:
        seen = (await alice.get("/", headers={name: value})).seen
        assert (seen["remote-user"], seen.get("upgrade")) == ("alice", None)
        assert (await stranger.get("/", headers={name: value})).json["status"] == 401
        assert (await alice.get("/admin", headers={name: value})).json["status"] == 403


async def test_the_session_is_found_among_odd_cookies_and_kept_from_the_upstream(site):
    live = "gateway_session=" + (await site.signed_in()).cookies["gateway_session"]
    stale = "gateway_session=gws_" + "A" * 43
    for lines, passed_on in [
        ([live], None),
        ([f'prefs={{"a": [1, 2]}}; {live}; b=c d'], 'prefs={"a": [1, 2]}; b=c d'),
        ([f'quote="x; {live}; city=Málaga'], 'quote="x; city=Málaga'),
        (["a=1", f"{live}; b=2"], "a=1; b=2"),
        ([f"{stale}; a=1; {live};{stale}; __Host-{live}"], "a=1"),
        ([f"my_gateway_session=1;{live}"], "my_gateway_session=1"),
        ([f"a=1; {live}" + f"; {stale}" * 5], None),
    ]:
        cookies = "".join(f"Cookie: {line}\r\n" for line in lines)
        await site.raw(f"GET / HTTP/1.0\r\nHost: app.test\r\n{cookies}\r\n".encode())
        seen = site.upstream.requests.pop()["headers"]
        assert (seen["remote-user"], seen.get("cookie")) == ("alice", passed_on)


async def test_a_url_of_8_kb_passes_with_7_kb_of_other_cookies(site):
    alice = await site.signed_in()
    alice.cookies = {f"c{number}": "x" * 1000 for number in range(7)} | alice.cookies
    target = "/" + "a" * 4096 + "?q=" + "b" * 4096
    reply = await alice.get(target)
    assert reply.json["target"] == target
    assert reply.seen["cookie"].count("x" * 1000) == 7


async def test_the_upstream_gets_its_own_authorization_but_no_lasting_credential_of_ours(site):
    alice = await site.signed_in()
    for value in ("Basic YWxpY2U6c2VjcmV0", "Bearer the-apps-own", "Bearer a.b.c"):
        seen = (await alice.get("/", headers={"Authorization": value})).seen
        assert (seen["remote-user"], seen["authorization"]) == ("alice", value)

    refresh_token = (await site.client().login(cookies=False)).json["refresh_token"]
    for secret in (refresh_token, alice.cookies["gateway_session"]):
        for padding in ("", "\t", "\u00a0"):
            reply = await alice.get("/public", headers=bearer(padding + secret))
            assert secret not in json.dumps(reply.seen)


async def test_the_upstreams_own_answers_reach_the_client_untouched(site):
    headers = {"WWW-Authenticate": 'Basic realm="app"', "X-Accel-Redirect": "/admin"}

    async def answer(request):
        return web.Response(status=int(request.query["status"]), text="mine", headers=headers)

    site.upstream.handlers["/own"] = answer
    alice = await site.signed_in()
    for status in (200, 401, 403, 500, 503):
        reply = await alice.get(f"/own?status={status}")
        assert (reply.outcome, reply.text) == ((status, None), "mine")
        assert reply.headers.getall("WWW-Authenticate") == ['Basic realm="app"']
