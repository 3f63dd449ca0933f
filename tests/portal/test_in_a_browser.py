"""Real Chromium, through real nginx."""

import html

import pyotp
import pytest
from aiohttp import web
from playwright.async_api import expect

from tests.harness.browser import fill, press, sign_in, submit
from tests.harness.client import PASSWORD

NEW = "a river under ice"
CORP = {
    "site": [
        {"host": "app.corp.test"},
        {"host": "wiki.corp.test"},
        {"host": "admin.corp.test", "admin": True},
        {"host": "shop.other.test"},
    ],
    "cookie": {"domains": ["corp.test", "other.test"]},
    "rule": [{"path": "/public", "access": "public"}],
}


def serve(site, path, markup):
    async def handler(request):
        return web.Response(text=markup, content_type="text/html")

    site.upstream.handlers[path] = handler


async def heading(page):
    return await page.inner_text("h1")


async def test_a_deep_link_survives_sign_in_and_only_page_loads_are_redirected(deploy, browse):
    site, page = await deploy(), await browse()
    await site.add_user("alice")
    deep = f"{site.origin}/a?x=1&y=%26z#part-2"
    await page.goto(deep)
    assert await heading(page) == "Sign in"

    script = await page.context.new_page()
    await script.goto(f"{site.origin}/_auth/me")
    fetched = "fetch('/a').then(async (r) => [r.status, r.redirected, (await r.json()).reason])"
    assert await script.evaluate(fetched) == [401, False, "no_credential"]
    await script.close()

    await expect(page.get_by_label("Username or email")).to_be_focused()
    for key in (*"alice", "Tab", "x"):
        await page.keyboard.press(key)
    async with page.expect_navigation():
        await page.keyboard.press("Enter")
    await submit(page, password=PASSWORD)
    assert page.url == deep
    assert '"remote-user": "alice"' in await page.inner_text("body")

    for foreign in ("http://other.test/", "//other.test", "/%5Cother.test"):
        await sign_in(page, f"{site.origin}/_auth/login?again=1&next={foreign}")
        assert page.url == f"{site.origin}/"


async def test_one_sign_in_covers_its_domain_and_no_other(deploy, browse):
    site, page = await deploy(**CORP), await browse(java_script_enabled=False)
    await site.add_user("alice")
    app, wiki, _, shop = site.origins.values()
    await sign_in(page, f"{app}/_auth/login?next={wiki}/deep")
    assert page.url == f"{wiki}/deep"
    await page.goto(f"{shop}/deep")
    assert page.url.startswith(f"{shop}/_auth/login")
    await submit(page, username="alice", password=PASSWORD)
    assert page.url == f"{shop}/deep"


@pytest.mark.parametrize(
    ("cookie", "cause"),
    [({"secure": True}, "marked Secure"), ({"domains": ["co.uk"]}, "for the domain co.uk")],
)
async def test_a_cookie_that_the_browser_drops_is_explained(deploy, browse, cookie, cause):
    site, page = await deploy(site=[{"host": "app.test.co.uk"}], cookie=cookie), await browse()
    await site.add_user("alice")
    await page.goto(site.origin)
    assert (cause in await page.inner_text("main")) == ("secure" in cookie)
    await submit(page, username="alice", password=PASSWORD)
    assert cause in await page.inner_text("[role=alert]")


async def test_a_rule_leads_through_enrolment_and_the_code_then_signs_in(deploy, browse):
    site, page = await deploy(rule=[{"path": "/vault", "second_factor": True}]), await browse()
    await site.add_user("alice")
    vault = f"{site.origin}/vault?box=7"
    await sign_in(page, vault)
    await press(page, "Set up a second factor")
    await submit(page, password=PASSWORD)
    await expect(page.get_by_role("img", name="QR code")).to_be_visible()
    totp = pyotp.parse_uri(await page.get_attribute("a[href^=otpauth]", "href"))
    await submit(page, code=totp.at(site.clock()))
    assert len((await page.inner_text("#codes")).split()) == 10
    await press(page, "I have saved them")
    assert page.url == vault

    await page.context.clear_cookies()
    await sign_in(page, vault)
    await submit(page, code=totp.at(site.clock()))
    assert "used before" in await page.inner_text("#code-error")
    site.clock.advance(30)
    await submit(page, code=totp.at(site.clock()))
    assert page.url == vault


async def test_an_invitation_and_then_an_admin_ending_that_session(deploy, browse):
    site, admin, guest = await deploy(), await browse(), await browse()
    await site.add_user("root", roles=["admin"])
    await sign_in(admin, site.origins["admin.test"], "root")
    await press(admin, "New user")
    await submit(admin, username="zoe")
    url = await admin.inner_text("#url")
    await admin.get_by_role("button", name="Copy").click()
    await expect(admin.get_by_role("button", name="Copied")).to_be_visible()
    await admin.reload()
    assert "link_token" not in await admin.content()

    referrers = []
    guest.on("request", lambda request: referrers.append(request.headers.get("referer")))
    serve(site, "/", '<a href="/next">Next</a>')
    await guest.goto(url)
    await submit(guest, password=NEW, repeat=NEW)
    await submit(guest, password=NEW)
    assert guest.url == f"{site.origin}/"
    assert set(filter(None, referrers)) == {f"{site.origin}/"}

    await press(admin, "Users")
    for step in ("zoe", "Sessions", "End session", "End session"):
        await press(admin, step)
    await press(guest, "Next")
    assert await heading(guest) == "Sign in"
    assert "/next" not in [request["target"] for request in site.upstream.requests]


async def test_another_origins_form_fails_even_on_a_sibling_with_the_token(deploy, browse):
    site, page = await deploy(**CORP), await browse()
    app, sibling, admin, foreign = site.origins.values()
    await site.add_user("root", roles=["admin"])
    await site.add_user("bob")
    await sign_in(page, f"{sibling}/start", "root")
    token = (await page.evaluate("document.cookie")).removeprefix("gateway_csrf=")
    assert len(token) == 43

    fields = {"csrf_token": token, "username": "bob", "password": PASSWORD}
    inputs = "".join(f'<input name="{k}" value="{html.escape(v)}">' for k, v in fields.items())
    for origin, action in [
        (sibling, f"{admin}/_auth/console/users/new"),
        (sibling, f"{app}/_auth/account/sessions/end"),
        (sibling, f"{app}/_auth/sign-in"),
        (sibling, f"{app}/transfer"),
        (foreign, f"{app}/_auth/sign-in"),
        (foreign, f"{app}/_auth/sign-out"),
    ]:
        serve(site, "/public", f'<form method=post action="{action}">{inputs}</form>')
        await page.goto(f"{origin}/public")
        async with page.expect_navigation() as navigation:
            await page.evaluate("document.forms[0].submit()")
        answer = await navigation.value
        assert (answer.status, answer.headers["auth-reason"]) == (403, "csrf"), action

    serve(site, "/public", f'<form method=post action="/transfer">{inputs}<button>Send</button>')
    await page.goto(f"{app}/public")
    await fill(page, csrf_token="")
    await press(page, "Send")
    (posted,) = [request for request in site.upstream.requests if request["method"] == "POST"]
    assert posted["headers"]["remote-user"] == "root"


async def test_a_siblings_script_gets_no_hold_on_the_console(deploy, browse):
    # Browsers honour an opener policy only from HTTPS or localhost.
    sites = [{"host": "wiki.corp.localhost"}, {"host": "admin.corp.localhost", "admin": True}]
    site, page = await deploy(site=sites, cookie={"domains": ["corp.localhost"]}), await browse()
    await site.add_user("root", roles=["admin"])
    console = f"{site.origins['admin.corp.localhost']}/_auth/console"
    serve(site, "/start", f'<iframe src="{console}"></iframe>')
    await sign_in(page, f"{site.origin}/start", "root")
    await page.wait_for_load_state()
    assert page.frames[1].url.startswith("chrome-error:")
    load = "(url) => fetch(url, {mode: 'no-cors', credentials: 'include'}).catch(() => 'blocked')"
    assert await page.evaluate(load, console) == "blocked"
    async with page.context.expect_page() as opened:
        await page.evaluate("(url) => { window.handle = open(url) }", console)
    await expect((await opened.value).locator("h1")).to_have_text("Users")
    await page.wait_for_function("handle.closed", polling=50)
