"""`gateway session`, `gateway token` and `gateway link`, beside a running deployment."""

import asyncio
import functools
import json

import pytest
from click.testing import CliRunner

from gateway.cli.main import gateway as main
from gateway.errors import GatewayError
from tests.harness.client import bearer


@pytest.fixture
async def site(deploy):
    return await deploy(workers=2, rule=[{"path": "/apply", "links": True}])


@pytest.fixture
def run(site):
    """In this process, which spares each command the start of an interpreter."""
    invoke = functools.partial(CliRunner().invoke, main, catch_exceptions=False)

    async def run(*words):
        result = await asyncio.to_thread(invoke, [*words, "--config", str(site.config_file)])
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in words else result.stdout

    return run


async def test_an_operator_lists_sessions_and_ends_one_or_all(site, run):
    clients = [await site.signed_in() for _ in range(3)]
    listed = await run("session", "list", "ALICE", "--json")
    first = next(session["id"] for session in listed if session["address"] == "127.0.1.1")
    assert first in await run("session", "list", "alice")

    assert await run("session", "revoke", "alice", first) == "Ended 1 session.\n"
    assert [(await client.get("/")).status for client in clients] == [401, 200, 200]
    assert await run("session", "revoke", "alice") == "Ended 2 sessions.\n"
    assert [(await client.get("/")).status for client in clients] == [401, 401, 401]
    with pytest.raises(GatewayError, match="no user nobody"):
        await run("session", "list", "nobody")


async def test_an_operator_makes_lists_and_revokes_a_token(site, run):
    await site.add_user(roles=["admin", "editor"])
    create = ("token", "create", "alice", "--name", "ci", "--expires-in", "1h", "--role")
    script = site.client()
    script.headers = bearer((await run(*create, "admin")).removesuffix("\n"))
    assert (await script.get("/")).seen["remote-groups"] == "admin"
    assert (await script.get(site.origins["admin.test"] + "/_auth/admin/users")).status == 200
    with pytest.raises(GatewayError, match="only its owner's roles"):
        await run(*create, "superadmin")

    (token,) = await run("token", "list", "alice", "--json")
    await run("token", "revoke", "alice", token["id"])
    assert (await script.get("/")).outcome == (401, "revoked")


async def test_an_operator_makes_reopens_and_revokes_a_link(site, run):
    link = await run("link", "create", "/apply", "--payload", '{"client": 42}', "--json")
    visitor = site.client()
    visitor.headers = {"X-Link-Token": link["token"]}
    assert (await visitor.post("/apply")).seen["remote-link-payload"] == '{"client":42}'
    assert [each["state"] for each in await run("link", "list", "--json")] == ["used"]
    await run("link", "reopen", link["token"])
    assert (await visitor.get("/apply")).status == 200
    await run("link", "revoke", link["id"])
    assert (await visitor.get("/apply")).outcome == (401, "link_unknown")
    assert "revoked" in await run("link", "list")

    for words, cause in [
        (("create", "/private"), "No rule with links = true"),
        (("create", "/apply", "--payload", "[1]"), "write a JSON object"),
        (("reopen", "nonsense"), "no such link"),
    ]:
        with pytest.raises(GatewayError, match=cause):
            await run("link", *words)
