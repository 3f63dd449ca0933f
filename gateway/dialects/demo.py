"""What `gateway demo --dialect NAME` sets up and prints."""

import json
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gateway.accounts.roles import Role
from gateway.accounts.user import User

PROTECTED = "/api/hello"
BEARER = '-H "Authorization: Bearer $token"'
NEW_JAR = "jar=$(mktemp); "
JAR = '-b "$jar" -c "$jar"'


@dataclass(frozen=True, slots=True)
class Step:
    title: str
    command: str
    """A line of POSIX shell. It prints the answer, then the status on a line of its own."""
    status: int


@dataclass(frozen=True, slots=True)
class Demo:
    user: User
    """A draft, who is also the demo's admin."""
    steps: Callable[[str, str], list[Step]]
    """From the site's URL and the user's password. The commands share one shell's variables."""
    roles: tuple[Role, ...] = ()
    config: dict[str, Any] = field(default_factory=dict)


def curl(url: str, *options: str) -> str:
    return " ".join(["curl -sw '\\n%{http_code}\\n'", *options, shlex.quote(url)])


def body(fields: Mapping[str, str]) -> str:
    return f"-H 'Content-Type: application/json' -d {shlex.quote(json.dumps(fields))}"


def keeping(variable: str, key: str, command: str) -> str:
    """`command`, with the text under `key` in its answer also put in a variable."""
    pick = f"""sed -n 's/.*"{key}": *"\\([^"]*\\)".*/\\1/p'"""
    return f'out=$({command}); {variable}=$(echo "$out" | {pick}); echo "$out"'


def bearer_to_logout(url: str) -> list[Step]:
    """For the apps that have no logout of their own."""
    call = curl(url + PROTECTED, BEARER)
    return [
        Step("The upstream names the user", call, 200),
        Step("End the session", curl(url + "/_auth/logout", "-X POST", BEARER), 204),
        Step("The token no longer passes", call, 401),
    ]
