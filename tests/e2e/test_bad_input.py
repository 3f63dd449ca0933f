"""Each gets a 4xx with a reason, and never a 500."""

import base64
import gzip
import json

import jwt
import pytest

from tests.harness.client import PASSWORD, bearer

ROUTES = ["/_auth/login", "/_auth/refresh", "/_auth/logout", "/_auth/password"]
FIELDS = ("username", "password", "refresh_token", "current_password", "new_password")
MALFORMED = (400, "malformed")


def every_field(value):
    return json.dumps(dict.fromkeys(FIELDS, value)).encode()


async def chunks():
    for _ in range(100):
        yield b" " * 1000


BODIES = {
    "cut off": (b'{"username": "al', {}, MALFORMED),
    "not an object": (b"[]", {}, MALFORMED),
    "not UTF-8": (b'{"username": "\xff"}', {}, MALFORMED),
    "very deep": (b"[" * 60_000, {}, MALFORMED),
    "deep": (b'{"a":' * 100 + b"1" + b"}" * 100, {}, MALFORMED),
    "NaN": (b'{"username": NaN}', {}, MALFORMED),
    "a huge number": (b'{"username": ' + b"9" * 9000 + b"}", {}, MALFORMED),
    "a lone surrogate": (every_field("\ud800"), {}, MALFORMED),
    "numbers": (every_field(1234), {}, (422, "invalid")),
    "lists": (every_field(["alice"]), {}, (422, "invalid")),
    "long fields": (every_field("x" * 5000), {}, (422, "invalid")),
    "oversized": (b" " * 70_000, {}, (413, "too_large")),
    "compressed": (
        gzip.compress(b" " * 10**7),
        {"Content-Encoding": "gzip"},
        (415, "unsupported_media"),
    ),
}


@pytest.mark.parametrize("kind", BODIES)
async def test_a_bad_body_is_named(site, kind):
    body, headers, outcome = BODIES[kind]
    alice = await site.signed_in()
    for route in ROUTES:
        reply = await alice.post(route, data=body, headers=alice.csrf | headers)
        assert (reply.outcome, reply.json["reason"]) == (outcome, outcome[1]), route
        assert reply.headers["Cache-Control"] == "no-store"
    assert (await alice.get("/")).status == 200


async def test_a_chunked_body_is_cut_off_at_the_limit_without_nginx_too(site):
    assert (await site.direct().post("/_auth/login", data=chunks())).outcome == (413, "too_large")


async def test_an_error_never_repeats_a_password(site):
    reply = await site.client().post("/_auth/login", json={"username": 7, "password": PASSWORD})
    assert (reply.json["field"], PASSWORD in reply.text) == ("username", False)


def segment(value):
    text = value if isinstance(value, bytes) else json.dumps(value).encode()
    return base64.urlsafe_b64encode(text).decode().rstrip("=")


async def test_no_garbled_or_misplaced_token_passes(site):
    alice, script = await site.signed_in(), site.client()
    refresh_token = (await script.login(cookies=False)).json["refresh_token"]
    good = alice.access_token
    header, payload, signature = good.split(".")
    kid, claims = (
        jwt.get_unverified_header(good)["kid"],
        jwt.decode(good, options={"verify_signature": False}),
    )
    garbled = [
        "garbled",
        "é" * 40,
        good[:-1],
        good + "=",
        f"{header}.{segment(claims | {'exp': 2**40})}.{signature}",
        f"{segment({'alg': 'none', 'kid': kid})}.{payload}.",
        f"{segment({'alg': 'none', 'kid': kid})}.{payload}.{signature}",
        f"{segment({'alg': ['HS256'], 'kid': kid})}.{payload}.{signature}",
        f"{segment({'alg': 'HS256', 'kid': [kid]})}.{payload}.{signature}",
        f"{segment({'alg': 'HS256', 'kid': kid, 'b64': False, 'crit': 7})}.{payload}.{signature}",
        f"{segment(b'[' * 380)}.{payload}.{signature}",
        jwt.encode(claims, site.settings.secret.get_secret_value(), headers={"kid": kid}),
        jwt.encode(claims, site.settings.secret.get_secret_value()),
        alice.cookies["gateway_session"],
    ]
    for token in [*garbled, refresh_token]:
        for path in ("/", "/_auth/me"):
            assert (await script.get(path, headers=bearer(token))).outcome == (401, "invalid_token")
    for token in [*garbled, good]:
        reply = await script.post("/_auth/refresh", json={"refresh_token": token})
        assert reply.outcome == (401, "invalid_token")
    for token in ("garbled", refresh_token, good):
        reply = await script.get("/", headers={"Cookie": f"gateway_session={token}"})
        assert reply.outcome == (401, "invalid_token")
    assert (await script.post("/_auth/logout", headers=bearer("x"))).outcome == (
        401,
        "invalid_token",
    )
    assert (await script.get("/", headers=bearer(good))).status == 200


async def test_the_gateway_has_no_catch_all(site):
    assert (await site.direct().get("/anything")).outcome == (404, "not_found")
    reply = await site.client().get("/_auth/refresh")
    assert (reply.outcome, reply.headers["Allow"]) == ((405, "method_not_allowed"), "POST")
