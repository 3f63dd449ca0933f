"""The search of a body agrees with the standard library's parsers, however the body is cut up."""

import json
from urllib.parse import parse_qsl, quote_from_bytes

from gateway.web.body_fields import MAX_VALUE, search_for

JSON = "application/json"
FORM = "application/x-www-form-urlencoded"
MULTIPART = "multipart/form-data; boundary=b"
PART = b'--b\r\nContent-Disposition: form-data; name="%b"%b\r\n\r\n%b\r\n'
SEEDS = [
    b'{"a": [{"token": "inner"}, "]\\\\"], "b": "\\"token\\": \\"x", "t\\u006Fken" : "outer"}',
    b"a=1&xtoken=2&t%6fken=%41+b&token=second",
    PART % (b"token", b'; filename="a"', b"file") + PART % (b"token", b"", b"field") + b"--b--",
    b'multipart/form-data; charset=x; BOUNDARY="a b"',
]


def found(content_type, *pieces):
    search = search_for("token", content_type)
    for piece in pieces:
        search.feed(piece)
    return search.finish()


def found_in_any_pieces(content_type, body, cut):
    """Filler, which no format minds at the end, brings the cut to the edge of the window."""
    value = found(content_type, body)
    filler = b"&" * 4096
    whole = body + filler
    for at in (cut, cut + len(filler)):
        assert found(content_type, whole[:at], whole[at : at + 1], whole[at + 1 :]) == value
    return value


def first_string(data):
    """What `token` is to the standard library. None where the two may rightly differ."""
    try:
        pairs = json.loads(data.decode(), object_pairs_hook=tuple)
    except (ValueError, RecursionError):
        return None
    fields = pairs if isinstance(pairs, tuple) else ()
    value = next((text for key, text in fields if key == "token" and isinstance(text, str)), "")
    spaces = sum(map(data.count, b" \t\r\n"))
    return None if set(value) & set('"\\') or len(value) > 40 or spaces > 256 else value.strip()


def check(data):
    cut = sum(data) % (len(data) + 1)
    text = data.decode(errors="replace")
    if search := search_for("token", text):
        search.feed(data)
        search.finish()

    in_json, in_form, _ = (found_in_any_pieces(kind, data, cut) for kind in (JSON, FORM, MULTIPART))
    assert first_string(data) in (None, in_json)
    if len(data) <= MAX_VALUE:
        values = (value for key, value in parse_qsl(text, True) if key == "token")
        assert in_form == next(values, "").strip()

    # Whatever the neighbours hold, they neither hide the field nor pass for it.
    bodies = {
        JSON: json.dumps({"a" + text: [text, {"token": text}], "token": "ours"}).encode(),
        FORM: b"a=" + quote_from_bytes(data).encode() + b"&token=ours",
        MULTIPART: PART % (b"a", b"", b"." + data.replace(b"\r\n--b", b"."))
        + PART % (b"token", b"", b"ours")
        + b"--b--",
    }
    for kind, body in bodies.items():
        assert found_in_any_pieces(kind, body, cut) == "ours"
