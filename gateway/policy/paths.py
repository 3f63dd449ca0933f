"""The ways in which a server might read a URL's path.

nginx hands the upstream the path as the client wrote it, and upstreams disagree about escapes,
dot segments, backslashes and `;`. Instead of guessing which kind is behind us, we list every
reading, and a request passes only if it would pass under each.
"""

import re
from collections.abc import Callable
from urllib.parse import unquote

from gateway.policy.text import normalise

MAX_READINGS = 128

# Printable ASCII but for # % . / ; ? and the backslash. A dot is plain only within a segment.
_WORD = r"[!$&-\-0-:<->@-\[\]-~]++"
# Atomic groups, since early releases of Python 3.11 match a possessive group wrongly.
PLAIN_SEGMENT = rf"/{_WORD}(?>(?:\.++{_WORD})*)"
"""A pattern for a slash and a segment that every server reads alike."""
_is_plain = re.compile(rf"(?>(?:{PLAIN_SEGMENT})*)/?").fullmatch
# Escapes of what can't be written bare, or means the same either way, are decoded by everyone.
_SETTLED_ESCAPES = re.compile(
    r"(?:%(?:2[0-246-9A-C]|3[AC-E]|40|5[BDE]|60|7[B-D]|[89A-F][0-9A-F]))+", re.I
)
_ESCAPES = re.compile(r"(?:%[0-9A-F]{2})+", re.I)
_AS_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}
_ESCAPES_BUT_SLASH = re.compile(r"(?:%(?!2F)[0-9A-F]{2})+", re.I)


def _decode(escapes: re.Pattern[str], path: str) -> str:
    """By bytes, since one character may be written half raw and half escaped."""
    if "%" not in path:
        return path
    decoded = escapes.sub(lambda found: unquote(found[0], errors="surrogateescape"), path)
    return decoded.encode(errors="surrogateescape").decode(errors="surrogateescape")


def _resolve_dots(path: str) -> str:
    kept: list[str] = []
    for segment in path.split("/")[1:]:
        if segment == "..":
            del kept[-1:]
        elif segment != ".":
            kept.append(segment)
    return "/" + "/".join(kept)


def _trim_segments(path: str) -> str:
    """Windows drops a name's trailing dots and spaces, and some routers trim white space."""
    segments = (segment.strip() for segment in path.split("/"))
    return "/".join(s.rstrip(". ") if s.strip(".") else s for s in segments)


_HABITS: tuple[Callable[[str], str], ...] = (
    lambda path: _decode(_ESCAPES, path),
    lambda path: _decode(_ESCAPES_BUT_SLASH, path),
    lambda path: re.split(r"[?#\x00]", path, maxsplit=1)[0],
    lambda path: path.replace("\\", "/"),
    lambda path: re.sub(r";[^/]*", "", path),
    lambda path: path.partition(";")[0],
    lambda path: re.sub(r"//+", "/", path),
    lambda path: re.sub(r"^//+[^/]*/?", "/", path),  # A URL parser takes //name for a host.
    lambda path: re.sub(r"[\t\r\n]", "", path),
    lambda path: normalise("NFKC", path),
    lambda path: path.translate(_AS_LATIN_1),  # For bytes that are no UTF-8.
    _resolve_dots,
    _trim_segments,
)


def readings(path: str) -> tuple[str, ...]:
    """Every reading of a path that starts with a slash, or none if there are too many."""
    if _is_plain(path):
        return (path,)
    found = [_decode(_SETTLED_ESCAPES, path)]
    seen = set(found)
    # Long paths get fewer readings, so that no URL costs more than a few milliseconds.
    limit = min(MAX_READINGS, 8 + 32_768 // len(path))
    for reading in found:
        for habit in _HABITS:
            if (other := habit(reading)) not in seen:
                if len(found) == limit:
                    return ()
                seen.add(other)
                found.append(other)
    return tuple(found)


def covers(prefix: str, path: str) -> bool:
    """Whole segments: `/public` covers `/public/a`, but not `/publicity`."""
    return prefix == "/" or path == prefix or path.startswith(prefix + "/")
