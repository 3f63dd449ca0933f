from tests.harness.client import bearer


async def test_a_cookie_session_from_login_to_logout(site):
    await site.add_user("alice", roles=["editor"])
    alice = site.client()
    assert (await alice.get("/")).outcome == (401, "no_credential")

    token = (await alice.login()).json["access_token"]
    seen = (await alice.get("/")).seen
    assert (seen["remote-user"], seen["remote-groups"]) == ("alice", "editor")
    assert (await alice.post("/_auth/refresh", headers=alice.csrf)).status == 200

    cookies = alice.cookies
    assert (await alice.post("/_auth/logout", headers=alice.csrf)).status == 204
    assert alice.cookies == {}
    alice.cookies = cookies
    assert (await alice.get("/")).outcome == (401, "revoked")
    assert (await site.client().get("/", headers=bearer(token))).outcome == (401, "revoked")


async def test_a_token_session_from_login_to_logout(site):
    await site.add_user("alice")
    script = site.client()
    first = (await script.login(cookies=False)).json
    assert script.cookies == {}

    body = {"refresh_token": first["refresh_token"]}
    second = (await script.post("/_auth/refresh", json=body)).json
    assert second["refresh_token"] != first["refresh_token"]
    script.headers = bearer(second["access_token"])
    assert (await script.get("/")).seen["remote-user"] == "alice"

    assert (await script.post("/_auth/logout")).status == 204
    assert (await script.get("/")).outcome == (401, "revoked")
