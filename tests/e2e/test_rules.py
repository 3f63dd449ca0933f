import pytest

RULES = [
    {"path": "/status", "exact": True, "access": "public"},
    {"host": "docs.test", "methods": ["GET"], "access": "public"},
    {"path": "/office", "networks": ["127.0.9.0/24"], "access": "public"},
    {"path": "/posts", "methods": ["POST", "DELETE"], "permissions": ["read", "write"]},
    {"path": "/staff", "roles": ["editor", "boss"]},
    {"path": "/old", "access": "deny"},
    {"path": "/posts"},
]
ROLES = {"reader": {"permissions": ["read"]}, "editor": {"permissions": ["write"]}}


@pytest.fixture
async def ruled(deploy):
    sites = [{"host": "app.test"}, {"host": "docs.test"}]
    return await deploy(site=sites, rule=RULES, roles=ROLES, default_access="deny")


async def test_what_a_visitor_may_see(ruled):
    visitor, docs = ruled.client(), ruled.client("docs.test")
    assert (await visitor.get("/status?full=1")).status == 200
    assert (await visitor.get("/status/secrets")).outcome == (403, "forbidden")
    assert (await visitor.get("/staff")).outcome == (401, "no_credential")
    assert (await docs.get("/a")).status == (await docs.request("HEAD", "/a")).status == 200
    assert (await docs.post("/a")).outcome == (403, "forbidden")


async def test_a_network_is_a_requirement_and_not_a_way_to_the_next_rule(ruled):
    assert (await ruled.client(address="127.0.9.1").get("/office")).status == 200
    outsider = await ruled.signed_in()
    claim = {"X-Forwarded-For": "127.0.9.1"}
    assert (await outsider.get("/office", headers=claim)).outcome == (403, "forbidden")


@pytest.mark.parametrize(
    ("roles", "staff", "post"),
    [
        ([], 403, 403),
        (["boss"], 200, 403),
        (["editor"], 200, 403),
        (["editor", "reader"], 200, 200),
    ],
)
async def test_a_rule_needs_any_of_its_roles_and_all_of_its_permissions(ruled, roles, staff, post):
    user = await ruled.signed_in(roles=roles)
    assert (await user.get("/staff/list")).status == staff
    assert (await user.post("/posts", headers=user.csrf)).status == post
    assert (await user.get("/posts")).status == 200
    assert (await user.get("/old")).status == (await user.get("/elsewhere")).status == 403


async def test_with_rules_a_question_without_the_url_is_refused_and_says_why(ruled):
    nginx = ruled.direct()
    nginx.cookies = (await ruled.signed_in()).cookies
    other_spellings = {"X-Original-URI": "/status", "X-Forwarded-Uri": "/status"}
    reply = await nginx.get("/validacion", headers=other_spellings)
    assert (reply.outcome, reply.body) == ((403, "no_original_url"), b"")
    elsewhere = {"X-Original-Method": "GET", "X-Original-URL": "http://other.test/status"}
    assert (await nginx.get("/validacion", headers=elsewhere)).outcome == (403, "unknown_host")


async def test_a_rule_for_the_admin_host_guards_the_console_and_its_api(deploy):
    rules = [{"access": "deny"}, {"host": "admin.test", "networks": ["127.0.9.0/24"]}]
    site = await deploy(rule=rules)
    outside = await site.signed_in(host="admin.test", roles=["admin"])
    inside = site.client("admin.test", "127.0.9.1")
    inside.cookies = outside.cookies
    for path in ("/_auth/admin/users", "/_%61uth/admin/users", "/_auth/console"):
        assert [(await admin.get(path)).status for admin in (inside, outside)] == [200, 403]
