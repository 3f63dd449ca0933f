"""How long `gateway user import` takes for 100,000 users, and its peak memory.

    python -m tests.bench.user_import [users] [csv|json|jsonl]

The real command runs against a Redis that syncs every write to disk.
"""

import base64
import csv
import json
import os
import random
import secrets
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import argon2

from gateway.accounts.hashes import OWASP_MINIMUM, Hashes
from tests.harness.commands import GATEWAY, environment
from tests.harness.redis_server import RedisServer

MAX_SECONDS = 60
MAX_MB = 300
_PASSWORD = "plum tree at dawn"


def _users(count, last_hash):
    """Only the last hash is of a known password: computing them all would take an hour."""
    chance = random.Random(1)

    def noise(size):
        return base64.b64encode(chance.randbytes(size)).decode().rstrip("=")

    for number in range(1, count + 1):
        hashed = f"$argon2id$v=19$m=19456,t=2,p=1${noise(16)}${noise(32)}"
        yield {
            "id": str(uuid.UUID(int=chance.getrandbits(128), version=4)),
            "username": f"user{number}",
            "name": f"José Ñandú {number}",
            "email": f"user{number}@example.com",
            "roles": "staff,editor",
            "tenant": f"company{number % 100}",
            "enabled": "true",
            "created_at": "2024-01-15T10:29:55Z",
            "password_hash": last_hash if number == count else hashed,
        }


def _write(path, users):
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        for index, user in enumerate(users):
            if path.suffix == ".csv":
                table.writerows([user.values()] if index else [user, user.values()])
            elif path.suffix == ".json":
                file.write(("," if index else "[") + json.dumps(user) + "\n")
            else:
                file.write(json.dumps(user) + "\n")
        file.write("]" if path.suffix == ".json" else "")


def _import(path, variables):
    started = time.monotonic()
    command = [*GATEWAY, "user", "import", path, "--json"]
    with subprocess.Popen(command, cwd=path.parent, env=variables, stdout=subprocess.PIPE) as child:
        out = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    assert child.returncode == 0, "the import failed"
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return json.loads(out), {
        "seconds": round(time.monotonic() - started, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_mb": round(peak / 1e6),
    }


def run(users=100_000, kind="csv"):
    """`again_…` is a second import of the same file, which changes nothing."""
    durable = "--appendonly", "yes", "--appendfsync", "always"
    with tempfile.TemporaryDirectory() as name, RedisServer(Path(name, "redis"), *durable) as redis:
        path = Path(name, f"users.{kind}")
        _write(path, _users(users, Hashes(OWASP_MINIMUM).make(_PASSWORD)))
        variables = environment(GATEWAY_REDIS_URL=redis.url, GATEWAY_SECRET=secrets.token_hex(32))
        counts, first = _import(path, variables)
        assert counts["added"] == users, counts
        with redis.client() as client:
            last_id = client.hget("{gateway}:identifiers", f"user{users}")
            last = json.loads(client.hget(f"{{gateway}}:user:{last_id}", "data"))
            assert argon2.PasswordHasher().verify(last["password_hash"], _PASSWORD)
            assert client.hlen("{gateway}:identifiers") == 2 * users
            server = client.info()
        counts, second = _import(path, variables)
        assert counts["unchanged"] == users, counts
    return {
        "users": users,
        **first,
        "redis_cpu_seconds": round(server["used_cpu_user"] + server["used_cpu_sys"], 1),
        "redis_mb": round(server["used_memory"] / 1e6),
        **{f"again_{key}": figure for key, figure in second.items()},
    }


def main(users="100000", kind="csv"):
    figures = run(int(users), kind)
    print(json.dumps(figures, indent=2))
    if figures["seconds"] >= MAX_SECONDS or figures["peak_mb"] >= MAX_MB:
        sys.exit(f"the target is under {MAX_SECONDS} s and under {MAX_MB} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
