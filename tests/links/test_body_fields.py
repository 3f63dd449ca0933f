import json
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.web.body_fields import MAX_CANDIDATES, search_for
from tests.fuzz.link_bodies import FORM, JSON, MULTIPART, PART, found

FIELD = PART % (b"token", b"", b"ours") + b"--b--"


@pytest.mark.parametrize(
    ("content_type", "body", "value"),
    [
        ("Application/JSON; charset=utf-8", b'\xef\xbb\xbf{\r\n "token" :\t" ours "}', "ours"),
        ("application/vnd.api+json", b'{"t\\u006fken":"\\u006furs"}', "ours"),
        (JSON, b'{"a":{"token":"no"},"b":[{"token":"no"}],"token":"ours"}', "ours"),
        (JSON, b'{"a":"\\\\","b":"\\",\\"token\\":\\"no}","token":"ours","token":"no"}', "ours"),
        (JSON, b'[{"token":"no"}]', ""),
        (JSON, b'{"token":7,"Token":"no","token2":"no"}', ""),
        (JSON, b'{"token":"' + b"x" * 513 + b'"}', ""),
        (FORM, b"token=ours", "ours"),
        (FORM, b"token&token=second", ""),
        (FORM, b"mytoken=no&a=token=no&t%6Fken=%6Furs+&token=no", "ours"),
        (FORM, b"token=" + b"x" * 513, ""),
        (MULTIPART, FIELD, "ours"),
        ('Multipart/Form-Data; Boundary="b"', b"preamble\r\n" + FIELD, "ours"),
        (MULTIPART, PART % (b"token", b'; filename="a"', b"no") + FIELD, "ours"),
        (MULTIPART, PART % (b"a", b'; x="; name=token;"', b"no") + FIELD, "ours"),
        (
            MULTIPART,
            b"--b\r\nContent-Type: text/plain\r\ncontent-disposition: form-data; name=token"
            b"\r\n\r\nours\r\n--b--",
            "ours",
        ),
        (MULTIPART, FIELD.removesuffix(b"\r\n--b--"), ""),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_the_field_is_found_whole_or_a_byte_at_a_time(content_type, body, value):
    assert found(content_type, body) == value
    assert found(content_type, *(bytes([byte]) for byte in body + b"&" * 4200)) == value


@pytest.mark.parametrize("content_type", ["", "text/plain", "multipart/form-data"])
def test_other_bodies_are_not_searched(content_type):
    assert search_for("token", content_type) is None


TEXT = st.text('token"\\{}[]: é', max_size=8) | st.just("token")
VALUES = st.recursive(
    TEXT, lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner), max_leaves=8
)


@given(VALUES, st.integers(1, 200))
def test_no_json_hides_the_field_that_follows_it(neighbour, size):
    body = json.dumps({"a": neighbour, "token": "ours", "b": "." * 4200}).encode()
    assert found(JSON, *(body[at : at + size] for at in range(0, len(body), size))) == "ours"


@pytest.mark.parametrize(
    ("content_type", "unit"),
    [(JSON, b"["), (JSON, b'"a'), (JSON, b"\\"), (FORM, b"&toke"), (MULTIPART, b"\r\n--b")],
)
def test_a_hostile_body_is_never_held(content_type, unit):
    search, piece = search_for("token", content_type), unit * (32_768 // len(unit))
    tracemalloc.start()
    for _ in range(8):
        search.feed(piece)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (search.finish(), held < 32_768) == ("", True)


def test_a_search_gives_up_after_too_many_parts():
    other = PART % (b"a", b"", b"")
    assert found(MULTIPART, other * (MAX_CANDIDATES - 1) + FIELD) == "ours"
    assert found(MULTIPART, other * MAX_CANDIDATES + FIELD) == ""
