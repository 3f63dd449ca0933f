import base64
import hashlib

import argon2
import bcrypt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.accounts.hashes import OWASP_MINIMUM, BadHash, Hashes, check_hash, secret_salted

PASSWORD = "contraseña 0042"
# Made by argon2-cffi, bcrypt, `openssl passwd`, passlib and Werkzeug.
KNOWN = {
    "argon2i": "$argon2i$v=19$m=8,t=1,p=1$3ki1lcIGWkA$4PFTBuQkdnq24GDR8cGzGw",
    "argon2d": "$argon2d$v=19$m=8,t=1,p=1$W6PzuR68qoY$7zk9vsdxwY+r5LmlIPCrqg",
    "argon2id": "$argon2id$v=19$m=8,t=1,p=1$C+P7iZnCHAY$QVuKSiRBABo243+kS+Hy6w",
    "argon2i, version 16": "$argon2i$m=8,t=1,p=1$c2FsdHNhbHQ$oi+JCocncrSpUjoUbE4pdQ",
    "argon2id, costs reordered": "$argon2id$v=19$m=8,p=1,t=1$C+P7iZnCHAY$QVuKSiRBABo243+kS+Hy6w",
    "bcrypt 2a": "$2a$04$j3B9fp5t7.mCVZU4FIm8S.IE7gUY8944QPoyqvkfbKIfBwcdVRfBK",
    "bcrypt 2b": "$2b$04$j3B9fp5t7.mCVZU4FIm8S.IE7gUY8944QPoyqvkfbKIfBwcdVRfBK",
    "bcrypt 2y": "$2y$04$j3B9fp5t7.mCVZU4FIm8S.IE7gUY8944QPoyqvkfbKIfBwcdVRfBK",
    "apr1": "$apr1$xVJfTHkE$U5AHY943iaLKuHbfBQnxq0",
    "django": "pbkdf2_sha256$10$salty$bW0Ek/o68k5WzQ/FKQ9Emr9l9B9o3Aui8yMwHjrDfVU=",
    "django sha1": "pbkdf2_sha1$10$u2MeS9QtTqyR$i4mV9dlmw1pxr4baBruQTYnDbcY=",
    "passlib": "$pbkdf2-sha256$10$....$W3KOheCWL2Bo6RPqVKDjMjI8u0ZyD6nSFYtDw0VvR1Q",
    "passlib sha1": "$pbkdf2$10$6F1LqfU.B0BoTWkNoXSu1Q$L5DcnnKY2zNBiPC1F1jAkbCnn3E",
    "passlib sha512": (
        "$pbkdf2-sha512$10$Q6hVKg$mvP1mXMmNgmlfrSwC0tmo3.AeULkEM2X7zQ"
        "p/xxaJgVNaoNuekmkhEEJzfSc3NaY0aelIYOU6.JH7/phPSMKGA"
    ),
    "werkzeug": (
        "pbkdf2:sha256:10$CdAq$6944f2e95526c8241626c81668df629ec4b562dca04fce7b25cdce9920e88c1a"
    ),
}
SECRET = b"the app's own secret"
hashes = Hashes(argon2.profiles.CHEAPEST, SECRET)


@pytest.mark.parametrize("kind", KNOWN)
def test_an_imported_hash_takes_its_password_and_no_other(kind):
    check_hash(KNOWN[kind], None)
    assert hashes.matches(KNOWN[kind], PASSWORD)
    for wrong in ("", "contrasena 0042", PASSWORD + " ", PASSWORD + "\0x", "\ud800", "x" * 5000):
        assert not hashes.matches(KNOWN[kind], wrong)
    assert Hashes(OWASP_MINIMUM).outdated(KNOWN[kind])


def test_a_new_hash_is_argon2id_and_needs_no_upgrade():
    strong = Hashes(OWASP_MINIMUM)
    made = strong.make(PASSWORD)
    assert made.startswith("$argon2id$v=19$m=19456,t=2,p=1$")
    assert strong.matches(made, PASSWORD)
    assert not strong.outdated(made)


def test_a_bcrypt_password_over_72_bytes_matches_even_when_cut_inside_a_letter():
    password = "a" + "ñ" * 50
    stored = bcrypt.hashpw(password.encode()[:72], bcrypt.gensalt(4)).decode()
    assert hashes.matches(stored, password)
    assert not hashes.matches(stored, password[:30])


def test_a_hash_salted_with_the_apps_secret_needs_that_secret_and_does_not_hold_it():
    key = hashlib.pbkdf2_hmac("sha256", b"0042", SECRET + b"user-7", 10_000)
    stored = secret_salted(base64.b64encode(key).decode(), 10_000, "user-7")
    assert stored == "$pbkdf2-sha256-app-secret$10000$dXNlci03$" + base64.b64encode(key).decode()
    assert hashes.matches(stored, "0042")
    assert not hashes.matches(stored, "42")
    assert not Hashes(argon2.profiles.CHEAPEST, b"another").matches(stored, "0042")
    assert not Hashes(argon2.profiles.CHEAPEST).matches(stored, "0042")
    with pytest.raises(BadHash, match=r"set app\.secret"):
        check_hash(stored, None)


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (PASSWORD, "not an Argon2"),
        ("{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=", "not an Argon2"),
        (KNOWN["bcrypt 2b"].replace("$2b$", "$2x$"), "not an Argon2"),
        (KNOWN["bcrypt 2b"].replace("$04$", "$16$"), "too costly"),
        (KNOWN["argon2id"].replace("m=8", "m=4000000"), "too costly"),
        (KNOWN["argon2id"].replace("t=1", "t=999999"), "too costly"),
        (KNOWN["argon2id"].replace("m=8", "m=1"), "damaged"),
        (KNOWN["django"].replace("$10$", "$5000001$"), "too costly"),
        (KNOWN["django"].replace("$10$", "$0$"), "damaged"),
        *((stored[:-3], "damaged") for stored in KNOWN.values()),
    ],
)
def test_a_hash_that_is_unknown_damaged_or_too_costly_is_refused_unquoted(stored, cause):
    with pytest.raises(BadHash, match=cause) as refusal:
        check_hash(stored, None)
    assert stored[-10:] not in str(refusal.value)
    assert not hashes.matches(stored, PASSWORD)


@given(
    st.sampled_from(sorted(KNOWN.values())), st.integers(0, 130), st.text("$=,.:a/é\n", max_size=2)
)
def test_a_garbled_hash_never_raises_and_never_takes_a_wrong_password(stored, place, noise):
    assert not hashes.matches(stored[:place] + noise + stored[place + 1 :], "wrong")
