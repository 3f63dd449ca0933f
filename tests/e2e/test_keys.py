import secrets

import jwt
import pytest

from tests.harness.client import bearer
from tests.harness.commands import gateway

SITES = [{"host": "app.test"}, {"host": "wiki.test"}]


async def on_each_worker(site, token):
    workers = (site.direct(number) for number in range(len(site.workers)))
    return [(await worker.get("/validacion", headers=bearer(token))).status for worker in workers]


async def refresh(client, login):
    return await client.post("/_auth/refresh", json={"refresh_token": login["refresh_token"]})


async def verified(client, assertion, audience):
    """As docs/keys.md tells an upstream to."""
    keys = jwt.PyJWKSet.from_dict((await client.get("/_auth/jwks.json")).json)
    key = keys[jwt.get_unverified_header(assertion)["kid"]]
    # The deployment's clock stands still, and this one runs on.
    return jwt.decode(
        assertion, key, ["EdDSA"], audience=audience, issuer="auth-gateway", leeway=300
    )


async def test_rotation_signs_nobody_out_and_a_retired_key_stops_on_every_worker(site):
    alice, script = await site.signed_in(), site.client()
    old = (await script.login(cookies=False)).json
    old_key = jwt.get_unverified_header(old["access_token"])["kid"]
    assert (await gateway("keys", "rotate", cwd=site.folder)).status == 0

    assert await on_each_worker(site, old["access_token"]) == [200, 200]
    new = (await refresh(script, old)).json
    listed = (await gateway("keys", "list", "--json", cwd=site.folder)).json
    assert {key["id"]: key["signs"] for key in listed if key["purpose"] == "access"} == {
        old_key: False,
        jwt.get_unverified_header(new["access_token"])["kid"]: True,
    }

    assert (await gateway("keys", "retire", old_key, cwd=site.folder)).status == 0
    assert await on_each_worker(site, old["access_token"]) == [401, 401]
    assert await on_each_worker(site, new["access_token"]) == [200, 200]
    assert (await alice.get("/")).status == 200


async def test_retiring_the_only_refresh_key_ends_its_tokens_and_logins_go_on(site):
    await site.add_user()
    script, keys = site.client(), site.wire().keys
    old = (await script.login(cookies=False)).json
    await keys.retire((await keys.load()).newest("refresh").id)
    assert [(await refresh(script, old)).status for _ in site.workers] == [401, 401]
    assert (await refresh(script, (await script.login(cookies=False)).json)).status == 200


async def test_an_upstream_verifies_the_identity_header_with_plain_pyjwt(deploy):
    public = {"path": "/public", "access": "public"}
    site = await deploy(workers=2, site=SITES, assertion={"enabled": True}, rule=[public])
    alice, wiki = await site.signed_in(name="José 李", roles=["editor"]), site.origins["wiki.test"]
    first = (await alice.get("/")).seen["remote-assertion"]
    claims = await verified(alice, first, site.origin)
    assert (claims["name"], claims["roles"]) == ("José 李", ["editor"])
    assert claims["exp"] - claims["iat"] == 60
    with pytest.raises(jwt.InvalidAudienceError):
        await verified(alice, first, wiki)
    assert await verified(alice, (await alice.get(wiki + "/")).seen["remote-assertion"], wiki)
    assert (await site.client().get("/", headers=bearer(first))).status == 401
    forged = await site.client().get("/public", headers={"Remote-Assertion": first})
    assert "remote-assertion" not in forged.seen

    keys = site.wire().keys
    await keys.rotate()
    assert await verified(alice, first, site.origin)
    await keys.retire(jwt.get_unverified_header(first)["kid"])
    with pytest.raises(KeyError):
        await verified(alice, first, site.origin)
    for _ in site.workers:
        assert await verified(alice, (await alice.get("/")).seen["remote-assertion"], site.origin)


async def test_changing_the_secret_signs_nobody_out(deploy):
    site = await deploy()
    alice, file = await site.signed_in(), site.folder / "new.secret"
    file.write_text("hunter2")
    weak = await gateway("keys", "change-secret", file, cwd=site.folder)
    assert (weak.status, "too weak" in weak.err, "hunter2" in weak.err) == (1, True, False)

    secret = secrets.token_hex(32)
    file.write_bytes(f"\ufeff{secret}\r\n".encode())
    assert (await gateway("keys", "change-secret", file, cwd=site.folder)).status == 0
    assert (await alice.get("/")).status == 200

    restarted = await deploy(secret=secret, redis={"key_prefix": site.settings.redis.key_prefix})
    assert await on_each_worker(restarted, alice.access_token) == [200]
    assert (await restarted.client().login()).status == 200
