import pytest

from tests.harness.client import bearer

SPA, FOREIGN = "http://spa.test", "http://evil.app.test"
TOKEN, OWN = {"X-CSRF-Token": "{token}"}, {"Origin": "{origin}"}


@pytest.fixture
async def guarded(deploy):
    return await deploy(cors={"origins": [SPA]}, rule=[{"path": "/strict", "csrf": "token"}])


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", TOKEN, 200),
        ("/", OWN, 200),
        ("/", {"Sec-Fetch-Site": "same-origin"}, 200),
        ("/", {"Origin": "null", "Sec-Fetch-Site": "same-origin"}, 200),
        ("/", {"Origin": SPA} | TOKEN, 200),
        ("/strict", OWN | TOKEN, 200),
        ("/", {}, 403),
        ("/", {"X-CSRF-Token": "guess"}, 403),
        ("/", {"X-CSRF-Token": "é"}, 403),
        ("/", {"Sec-Fetch-Site": "same-site"}, 403),
        ("/", {"Origin": "null"} | TOKEN, 403),
        ("/", {"Origin": FOREIGN} | TOKEN, 403),
        ("/", {"Origin": "http://app.test:1"}, 403),
        ("/", {"Origin": SPA}, 403),
        ("/strict", OWN, 403),
    ],
)
async def test_a_change_with_a_cookie_must_show_where_it_is_from(guarded, path, headers, status):
    alice = await guarded.signed_in()
    values = {"token": alice.cookies["gateway_csrf"], "origin": guarded.origin}
    reply = await alice.post(path, headers={k: v.format(**values) for k, v in headers.items()})
    assert reply.outcome == (status, "csrf" if status == 403 else None)


async def test_reading_and_bearer_tokens_need_no_proof(guarded):
    alice = await guarded.signed_in()
    assert (await alice.get("/strict", headers={"Origin": FOREIGN})).status == 200
    assert (await alice.post("/strict", headers=bearer(alice.access_token))).status == 200


async def test_a_planted_csrf_cookie_is_of_no_use(guarded):
    alice, mallory = await guarded.signed_in("alice"), await guarded.signed_in("mallory")
    alice.cookies["gateway_csrf"] = mallory.cookies["gateway_csrf"]
    assert (await alice.post("/", headers=mallory.csrf)).outcome == (403, "csrf")


async def test_a_planted_session_beside_the_users_own_is_refused(guarded):
    alice, mallory = await guarded.signed_in("alice"), await guarded.signed_in("mallory")
    both = "; ".join(f"gateway_session={c.cookies['gateway_session']}" for c in (mallory, alice))
    assert (await alice.get("/", headers={"Cookie": both})).outcome == (401, "ambiguous_credential")


async def test_a_foreign_page_can_neither_sign_a_user_in_nor_out(guarded):
    alice = await guarded.signed_in()
    assert (await alice.post("/_auth/logout")).outcome == (403, "csrf")
    alice.headers = {"Origin": FOREIGN}
    assert (await alice.login()).outcome == (403, "csrf")
    assert (await alice.post("/_auth/logout", headers=alice.csrf)).outcome == (403, "csrf")
    assert (await alice.get("/")).status == 200


async def test_a_listed_origin_signs_in_and_reads_the_token_from_a_header(guarded):
    await guarded.add_user()
    spa = guarded.client()
    spa.headers = {"Origin": SPA}
    asks = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "content-type",
    }
    preflight = await spa.request("OPTIONS", "/_auth/login", headers=asks)
    assert (preflight.status, preflight.headers["Access-Control-Allow-Headers"]) == (
        204,
        "content-type",
    )
    reply = await spa.login()
    assert reply.headers.getall("Access-Control-Allow-Origin") == [SPA]
    assert "X-CSRF-Token" in reply.headers["Access-Control-Expose-Headers"]
    assert (
        await spa.post("/", headers={"X-CSRF-Token": reply.headers["X-CSRF-Token"]})
    ).status == 200

    admin = await guarded.client("admin.test").get("/_auth/me", headers={"Origin": SPA})
    assert "Access-Control-Allow-Origin" not in admin.headers


@pytest.mark.parametrize(
    ("url", "domains", "name", "attributes"),
    [
        ("http://app.test", [], "gateway_session", set()),
        ("https://app.test", [], "__Host-gateway_session", {"Secure"}),
        ("https://a.b.test", ["b.test", "c.test"], "gateway_session", {"Secure", "Domain=b.test"}),
        ("https://ab.test", ["b.test"], "__Host-gateway_session", {"Secure"}),
    ],
)
async def test_the_cookie_gets_the_narrowest_scope_that_works(
    deploy, url, domains, name, attributes
):
    site = await deploy(site=[{"host": "app.test", "url": url}], cookie={"domains": domains})
    await site.add_user()
    alice = site.client(f"http://app.test:{site.port}")
    first, *rest = (await alice.login()).headers.getall("Set-Cookie")[0].split("; ")
    assert first.partition("=")[0] == name
    assert set(rest) == {"HttpOnly", "Path=/", "SameSite=Lax", "Max-Age=28800"} | attributes
    assert (await alice.get("/")).status == 200
    alice.cookies = {"gateway_session": alice.cookies[name]}
    assert (await alice.get("/")).status == (200 if name == "gateway_session" else 401)
