from tests.harness.commands import gateway
from tests.harness.deployment import write_config

RULES = [{"path": "/public", "access": "public"}, {"path": "/admin", "roles": ["boss"]}]


async def test_explain_names_the_rule_and_agrees_with_the_site(deploy):
    site = await deploy(rule=RULES)
    alice, url = await site.signed_in(), f"{site.origin}/public/../admin"
    told = (await gateway("explain", "GET", url, "--user", "ALICE", "--json", cwd=site.folder)).json
    assert (told["status"], told["reason"]) == (await alice.get(url)).outcome == (403, "forbidden")
    assert told["rule"] == "rule 2: path /admin; access user; roles boss"


async def test_explain_needs_no_redis_for_a_visitor_and_takes_config_after_the_command(tmp_path):
    config = {"redis_url": "redis://127.0.0.1:1", "secret": "0123456789abcdef" * 2, "rule": RULES}
    path = write_config(tmp_path / "other.toml", config)
    ran = await gateway("explain", "get", "/public/a", "--config", path, cwd=tmp_path)
    assert (ran.status, ran.out.split()[:2]) == (0, ["decision", "allow"])


async def test_an_error_is_one_line(tmp_path):
    ran = await gateway("explain", "GET", "/", cwd=tmp_path)
    assert (ran.status, ran.out, len(ran.err.splitlines())) == (1, "", 1)
    assert "gateway init" in ran.err
