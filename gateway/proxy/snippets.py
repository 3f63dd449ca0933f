"""The files in `nginx/`, with a deployment's own names put in.

The files are plain nginx config, so that people can include them as they are. Each edit names its
file and the text that it replaces, and fails if that text is gone.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from gateway.config.settings import Settings
from gateway.reasons import OUTAGE
from gateway.web.conventions import Answer, Conventions, problem

_IN_WHEEL = Path(__file__).with_name("nginx")
FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "nginx"
_INCLUDE = re.compile(r"^( *)include auth-gateway/(\w+\.conf);$", re.MULTILINE)
_SESSION_COOKIE = "(?:__Host-)?gateway_session"
_NO_ORIGINS = "$gateway_listed {\n    default 0;"


def fitted(settings: Settings, conventions: Conventions) -> dict[str, str]:
    """The text of each snippet, by its file's name."""
    texts = {path.name: path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.conf"))}
    for name, old, new in _edits(settings, conventions):
        if old not in texts[name]:
            raise LookupError(f"nginx/{name} no longer holds {old!r}")
        texts[name] = texts[name].replace(old, new)
    return texts


def inlined(texts: Mapping[str, str], name: str, without: str = "") -> str:
    """A snippet with its includes in place, and without its opening words to those who edit it."""

    def included(found: re.Match[str]) -> str:
        lines = [] if found[2] == without else inlined(texts, found[2]).splitlines()
        return "\n".join(found[1] + line if line else "" for line in lines)

    return _INCLUDE.sub(included, re.sub(r"\A(?:#.*\n)+\n?", "", texts[name])).rstrip()


def _edits(settings: Settings, conventions: Conventions) -> list[tuple[str, str, str]]:
    cookies = "|".join([_SESSION_COOKIE, *map(re.escape, conventions.hidden_cookies)])
    parameters = settings.links.parameter, *conventions.hidden_parameters
    # Patterns, since nginx's table of plain strings has no room for a long origin.
    origins = "".join(f'\n    "~^{re.escape(origin)}$" 1;' for origin in settings.cors.origins)
    header = settings.links.header
    return [
        ("http.conf", _SESSION_COOKIE, f"(?:{cookies})"),
        ("http.conf", "link_token|", "".join(f"{re.escape(name)}=|" for name in parameters)),
        ("http.conf", _NO_ORIGINS, _NO_ORIGINS + origins),
        (
            "ask.conf",
            "X-Link-Token $http_x_link_token",
            f"{header} $http_{header.lower().replace('-', '_')}",
        ),
        ("refusal.conf", "application/problem+json", f'"{conventions.content_type}"'),
        ("locations.conf", _body(problem(OUTAGE)), _body(conventions.refusal(OUTAGE))),
    ]


def _body(answer: Answer) -> str:
    """As an argument of `return`, where nothing can escape a `$` but JSON itself."""
    text = "" if answer.body is None else json.dumps(answer.body, separators=(",", ":"))
    return "'" + text.replace("$", "\\u0024").replace("\\", "\\\\").replace("'", "\\'") + "'"
