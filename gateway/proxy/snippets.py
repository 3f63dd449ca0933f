"""The files in `nginx/`, with their includes put in place and a deployment's own names put in."""

import re
from collections.abc import Mapping
from pathlib import Path

_IN_WHEEL = Path(__file__).with_name("nginx")
FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "nginx"
_INCLUDE = re.compile(r"^( *)include (\w+\.conf);$", re.MULTILINE)


def expand(name: str, replacements: Mapping[str, str]) -> str:
    """The snippet without its opening comment, which speaks to those who include it by hand."""
    text = re.sub(r"\A(?:#.*\n)+\n?", "", (FOLDER / name).read_text(encoding="utf-8")).rstrip()
    for old, new in replacements.items():
        text = text.replace(old, new)

    def included(found: re.Match[str]) -> str:
        lines = expand(found[2], replacements).splitlines()
        return "\n".join(found[1] + line if line else "" for line in lines)

    return _INCLUDE.sub(included, text)
