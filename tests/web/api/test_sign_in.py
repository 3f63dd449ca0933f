import pytest

from tests.harness.client import PASSWORD, bearer


@pytest.mark.parametrize("by_page", [False, True])
@pytest.mark.parametrize(
    ("admin", "domains", "status"),
    [
        ("admin.corp.test", [], 403),
        ("admin.other.test", ["corp.test"], 403),
        ("admin.corp.test", ["app.corp.test", "corp.test"], 403),
        ("admin.corp.test", ["corp.test"], 200),
        ("app.corp.test", [], 200),
    ],
)
async def test_an_apps_cookie_opens_the_admin_site_only_if_a_browser_would_take_it_there(
    deploy, admin, domains, status, by_page
):
    console = {"host": admin, "admin": True, "listen": "8081"}
    sites = [{"host": "app.corp.test"}, console]
    site = await deploy(site=sites, cookie={"domains": domains}, nginx=False)
    await site.add_user("root", roles=["admin"])
    browser, back_end = site.direct(), site.direct()
    browser.headers = {"Host": f"app.corp.test:{site.port}"}
    back_end.headers = {"Host": f"{admin}:8081"}
    if by_page:
        form = {"username": "root", "password": PASSWORD}
        await browser.post("/_auth/sign-in", data=form, headers={"Sec-Fetch-Site": "same-origin"})
    else:
        await browser.login("root")
    back_end.cookies = browser.cookies
    assert (await back_end.get("/_auth/admin/users")).status == status
    assert ((await back_end.get("/_auth/console")).status == 200) == (status == 200)
    token = (await back_end.post("/_auth/refresh", headers=back_end.csrf)).json["access_token"]
    assert (await back_end.get("/_auth/admin/users", headers=bearer(token))).status == status

    refresh_token = (await browser.login("root", cookies=False)).json["refresh_token"]
    renewed = await back_end.post("/_auth/refresh", json={"refresh_token": refresh_token})
    token = renewed.json["access_token"]
    assert (await back_end.get("/_auth/admin/users", headers=bearer(token))).status == 403


@pytest.mark.parametrize("everywhere", [False, True])
async def test_a_foreign_page_cannot_clear_a_visitors_cookies(site, user, everywhere):
    visitor = await user()
    await site.add_user("eve")
    token = (await site.client().login("eve", cookies=False)).json["refresh_token"]
    body = {"all": everywhere, "refresh_token": token}
    reply = await visitor.post("/_auth/logout", json=body, headers={"Origin": "http://evil.test"})
    assert (reply.outcome, reply.cookies) == ((403, "csrf"), {})
