import contextlib
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import ConfigError
from gateway.store.url import Node, RedisUrl, parse_url

A, B = Node("a", 26379), Node("b", 5000)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("redis://cache", RedisUrl("single", (Node("cache", 6379),))),
        ("rediss://u:p@[::1]:1/3\n", RedisUrl("single", (Node("::1", 1),), True, "u", "p", 3)),
        ("redis://:a/b#c@d?@b:5000/", RedisUrl("single", (B,), password="a/b#c@d?")),
        ("unix:///run/a@b%20c?db=2", RedisUrl("single", (Node("/run/a@b c"),), db=2)),
        ("unix://u:p@/run/r", RedisUrl("single", (Node("/run/r"),), False, "u", "p")),
        ("redis+sentinel://a, b:5000/m-1/4", RedisUrl("sentinel", (A, B), db=4, master="m-1")),
        ("rediss+cluster://b:5000,b:5000/0", RedisUrl("cluster", (B,), tls=True)),
    ],
)
def test_each_form_is_read(text, meant):
    assert parse_url(text) == meant


@pytest.mark.parametrize(
    "text",
    [
        "hunter2",
        "http://:hunter2@host",
        "redis://:hunter2",
        "redis://user:hunter2",
        "redis://:hunter2@a,b",
        "redis://:hunter2@host:99999",
        "redis://host?password=hunter2",
        "redis://:hunter2@a..b",
        "redis+sentinel://:hunter2@a,b",
        "redis+cluster://:hunter2@a/3",
        "redis+cluster://:hunter2@" + ",".join(f"h{n}" for n in range(33)),
        "unix://hunter2",
    ],
)
def test_a_mistake_names_the_key_and_quotes_nothing(text):
    with pytest.raises(ConfigError, match=r"^redis_url: ") as caught:
        parse_url(text)
    assert "hunter2" not in str(caught.value)


@given(st.text(min_size=1))
def test_any_password_comes_through_when_encoded(password):
    assert parse_url(f"redis://:{quote(password, safe='')}@host").password == password


@given(
    st.sampled_from(["redis", "rediss+sentinel", "redis+cluster", "unix"]),
    st.text("ab01:/@,[]%?=.-é\ud800 "),
)
def test_any_text_gives_servers_or_a_config_error(scheme, rest):
    with contextlib.suppress(ConfigError):
        nodes = parse_url(f"{scheme}://{rest}").nodes
        assert nodes and all(node.host for node in nodes)
