import json

from tests.harness.client import bearer
from tests.harness.proxies import (
    PAGE_LOAD,
    error_log,
    example,
    link_token,
    on_both_releases,
    start_by_hand,
)

FORGED = {"Remote-User": "forged", "Remote_Email": "forged", "Remote-Link-Id": "forged"}
SPA = "https://spa.test"


@on_both_releases
async def test_the_snippets_work_as_the_docs_include_them(deploy, release):
    rules = [{"path": "/apply", "links": True}, {"path": "/admin", "roles": ["admin"]}]
    site = await deploy(site=[], rule=rules, cors={"origins": [SPA]}, nginx=False)
    start_by_hand(site, example("nginx.md", "A whole server"), release)
    origin = f"http://app.test:{site.port}"
    alice, stranger = await site.signed_in(host=origin), site.client(origin)

    for path in ("/", "/reports/a"):
        seen = (await alice.post(path, headers=FORGED | {"Origin": origin})).seen
        assert seen["remote-user"] == "alice"
        assert "forged" not in json.dumps(seen)
        assert "gateway_session" not in seen["cookie"]
    assert (await alice.get("/admin")).json["reason"] == "forbidden"
    assert (await stranger.get("/a", headers=PAGE_LOAD)).headers["Location"].endswith("?next=/a")
    for reply in [await who.get("/", headers={"Origin": SPA}) for who in (alice, stranger)]:
        assert reply.headers.getall("Access-Control-Allow-Origin") == [SPA]

    form = {"link_token": await link_token(site)}
    seen = (await stranger.post("/apply", data=form, headers=FORGED)).seen
    assert "remote-link-id" in seen
    assert "forged" not in json.dumps(seen)
    assert error_log(site) == ""
    await site.stop_worker(0)
    assert (await alice.get("/")).outcome == (503, "unavailable")


@on_both_releases
async def test_one_location_can_be_protected_beside_a_lax_default_server(deploy, release):
    site = await deploy(site=[], nginx=False)
    block = """
        upstream auth_gateway { server 127.0.0.1:9091; }
        include auth-gateway/http.conf;
        server { listen 8080 default_server; underscores_in_headers on; return 444; }
        server {
            listen 8080;
            server_name app.test;
            set $gateway_scheme https; set $gateway_host www.test;
            include auth-gateway/locations.conf;
            location / { include auth-gateway/headers.conf; proxy_pass http://127.0.0.1:3000; }
            location /a { include auth-gateway/protect.conf; proxy_pass http://127.0.0.1:3000; }
            location /b { include auth-gateway/protect.conf; deny all; }
        }
    """
    start_by_hand(site, block, release)
    alice = await site.signed_in(host=f"http://app.test:{site.port}")

    assert (await site.client(alice.origin).get("/a")).json["reason"] == "no_credential"
    seen = (await alice.post("/a", headers={"Origin": "https://www.test"})).seen
    assert seen["remote-user"] == "alice"
    await site.raw(b"GET / HTTP/1.0\r\nRemote_User: x\r\nHost: app.test\r\nRemote-Id: x\r\n\r\n")
    assert not [name for name in site.upstream.requests[1]["headers"] if "remote" in name]
    assert error_log(site) == ""
    assert (await alice.get("/b")).outcome == (403, None)


@on_both_releases
async def test_with_no_rules_a_bare_auth_request_works(deploy, release):
    site = await deploy(site=[], nginx=False)
    start_by_hand(site, example("nginx.md", "Without the snippets"), release)
    origin = f"http://app.test:{site.port}"
    alice, script = await site.signed_in(host=origin), site.client(origin)

    assert (await script.get("/")).status == 401
    assert (await alice.get("/")).seen["remote-user"] == "alice"
    assert (await script.post("/", data=b"x", headers=bearer(alice.access_token))).json["size"] == 1
    foreign = {"Origin": "http://evil.test", "Sec-Fetch-Site": "cross-site"}
    assert (await alice.post("/", headers=foreign)).status == 403
    assert (await alice.post("/_auth/logout", headers={"Origin": origin})).status == 204
    assert (await script.get("/", headers=bearer(alice.access_token))).status == 401
