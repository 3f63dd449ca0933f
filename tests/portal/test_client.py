"""`/_auth/client.js`, in real Chromium."""

import json

import pytest
from aiohttp import web

from tests.harness.client import PASSWORD
from tests.harness.processes import free_port
from tests.harness.waiting import until

SPA = """<!doctype html><link rel="icon" href="data:,"><script type="module">
import { createClient } from "%s/_auth/client.js";
window.signOuts = [];
window.auth = createClient({ ...%s, onSignOut: (reason) => signOuts.push(reason) });
window.call = (path, init) => auth.fetch(path, init).then((response) => response.status);
window.ten = () => Promise.all(Array.from({ length: 10 }, (_, n) =>
  call(`/api/${n}`, { method: "POST", body: `body ${n}` })));
</script>"""
RULES = [{"path": "/spa", "access": "public"}, {"path": "/api", "csrf": "token"}]


async def open_spa(site, browse, options, host="app.test"):
    """The page's `refreshes` has each refresh that it has sent."""

    async def spa(request):
        return web.Response(text=SPA % (site.origin, json.dumps(options)), content_type="text/html")

    site.upstream.handlers["/spa"] = spa
    await site.add_user("alice")
    page = await browse()
    page.refreshes = []
    page.on("request", lambda sent: sent.url.endswith("/refresh") and page.refreshes.append(sent))
    await page.goto(f"{site.origins[host]}/spa")
    assert await page.evaluate("auth.me()") is None
    user = await page.evaluate("(password) => auth.login('alice', password)", PASSWORD)
    assert user["username"] == "alice"
    page.refreshes.clear()
    return page


@pytest.mark.parametrize("options", [{"bearer": True}, {"cookies": False}])
async def test_ten_parallel_calls_across_an_expiry_share_one_refresh(deploy, browse, options):
    site = await deploy(rule=RULES)
    page = await open_spa(site, browse, options)
    site.clock.advance(16 * 60)
    assert await page.evaluate("ten()") == [200] * 10
    assert len(page.refreshes) == 1
    assert [request["size"] for request in site.upstream.requests] == [6] * 10
    assert await page.evaluate("signOuts") == []

    alice = await site.services.users.find("alice")
    await site.services.revoke.all(alice.id, "test")
    assert await page.evaluate("ten()") == [401] * 10
    assert await page.evaluate("signOuts") == ["revoked"]


async def test_the_cookie_alone_carries_changes_and_logout_is_reported(deploy, browse):
    site = await deploy(rule=RULES)

    async def refuse(request):
        return web.Response(status=401)

    site.upstream.handlers["/own"] = refuse
    page = await open_spa(site, browse, {})
    assert await page.evaluate("fetch('/api', {method: 'POST'}).then((r) => r.status)") == 403
    assert await page.evaluate("ten()") == [200] * 10
    assert await page.evaluate("call('/own')") == 401

    # Another tab signs in anew, so the token that this one knows is stale.
    login = "(body) => fetch('/_auth/login', {method: 'POST', body}).then((r) => r.status)"
    body = json.dumps({"username": "alice", "password": PASSWORD})
    assert await page.evaluate(login, body) == 200
    assert await page.evaluate("ten()") == [200] * 10

    wrong = "auth.login('alice', 'wrong').catch((error) => [error.status, error.reason])"
    assert await page.evaluate(wrong) == [401, "bad_credentials"]
    assert await page.evaluate("signOuts") == []
    await page.evaluate("auth.logout()")
    assert await page.evaluate("call('/api')") == 401
    assert await page.evaluate("signOuts") == ["logout"]


async def test_a_listed_origin_works_and_no_other_gets_credentials(deploy, browse):
    port = free_port()
    sites = [
        {"host": "api.corp.test"},
        {"host": "spa.corp.test", "listen": f"127.0.0.1:{port}"},
    ]
    site = await deploy(site=sites, rule=RULES, cors={"origins": [f"http://spa.corp.test:{port}"]})
    page = await open_spa(site, browse, {"bearer": True}, "spa.corp.test")
    await page.reload()
    assert await page.evaluate("ten()") == [200] * 10
    await page.evaluate("call(`${location.origin}/spa/other`, {method: 'POST'})")
    last = site.upstream.requests[-1]
    assert last["target"] == "/spa/other"
    assert not {"authorization", "x-csrf-token"} & set(last["headers"])


async def test_an_outage_during_a_refresh_is_no_sign_out(deploy, browse, own_redis):
    site = await deploy(rule=RULES, redis_url=own_redis.url)
    page = await open_spa(site, browse, {"cookies": False})
    site.clock.advance(16 * 60)
    own_redis.stop()
    assert await page.evaluate("ten()") == [503] * 10
    own_redis.start()
    await until(lambda: page.evaluate("call('/api').then((status) => status === 200)"))
    assert await page.evaluate("signOuts") == []


async def test_a_logout_everywhere_that_ended_nothing_is_an_error(deploy, browse):
    site = await deploy(rule=RULES)
    page = await open_spa(site, browse, {"cookies": False})
    (session,) = await site.services.sessions.of((await site.services.users.find("alice")).id)
    phone = await site.signed_in()
    await site.services.sessions.end(session.id)
    assert await page.evaluate("auth.logout({all: true}).catch((e) => e.reason)") == "revoked"
    assert (await page.evaluate("signOuts"), (await phone.get("/")).status) == ([], 200)


async def test_a_logout_waits_for_a_running_refresh(deploy, browse):
    site = await deploy(rule=RULES)
    page = await open_spa(site, browse, {"cookies": False})
    phone = await site.signed_in()
    site.clock.advance(16 * 60)
    log_out_once_the_token_is_spent = """() => new Promise((resolve) => {
      const real = fetch;
      window.fetch = async (request) => {
        const response = await real(request);
        if (request.url.endsWith("/refresh")) resolve(auth.logout({ all: true }));
        return response;
      };
      call("/api");
    })"""
    await page.evaluate(log_out_once_the_token_is_spent)
    assert (await phone.get("/")).outcome == (401, "revoked")
