"""schemathesis against the whole JSON API. `API_EXAMPLES=30` makes it a long run."""

import asyncio
import os
import sys
from collections import Counter
from pathlib import Path

import pytest

EXAMPLES = int(os.environ.get("API_EXAMPLES", "5"))
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance"
CHECKS += ",response_schema_conformance"


@pytest.mark.timeout(300 + 20 * EXAMPLES)
async def test_schemathesis_finds_no_500_and_no_answer_outside_the_description(deploy, tmp_path):
    site = await deploy(
        site=[{"host": "127.0.0.1", "admin": True}],
        rule=[{"links": True}],
        session={"max_per_user": 10_000},
        api_tokens={"max_per_user": 1000},
        lockout={"attempts": 1000},
        login_limit={"attempts": 1_000_000},
    )
    await site.add_user("root", id="the-admin", roles=["admin", "superadmin"])
    await site.add_user("leaver")
    environment = {
        "SCHEMATHESIS_HOOKS": "tests.harness.api_hooks",
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "API_ORIGIN": site.origin,
        "NO_PROXY": "127.0.0.1",
    }
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "schemathesis.cli", "run", f"{site.origin}/_auth/openapi.json"),
        *("--checks", CHECKS, "--max-examples", str(EXAMPLES), "--seed", "1"),
        *(
            "--phases",
            "examples,fuzzing" if EXAMPLES < 10 else "examples,coverage,fuzzing,stateful",
        ),
        *("--generation-database", "none", "--suppress-health-check", "all", "--no-color"),
        *("--request-timeout", "60", "--generation-with-security-parameters", "false"),
        cwd=tmp_path,
        env=os.environ | environment,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    try:
        report = (await process.communicate())[0].decode()
    finally:
        if process.returncode is None:
            process.kill()
    print(report)
    assert process.returncode == 0
    answers = Counter((tmp_path / "answers.txt").read_text().splitlines())
    print(answers)
    assert min(answers["200 -"], answers["201 -"], answers["204 -"], answers["422 invalid"]) > 0
    assert not {"401 revoked", "401 expired"} & answers.keys()
