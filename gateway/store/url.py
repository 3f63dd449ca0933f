"""The forms of `redis_url`. No error quotes any of it, since it may hold a password."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from gateway.errors import ConfigError

MAX_HOSTS = 32
_SCHEME = re.compile(r"(?:redis(?P<tls>s)?(?:\+(?P<kind>sentinel|cluster))?|(?P<unix>unix))://")
_HOST = re.compile(
    r"(?:(?P<name>(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)|\[(?P<ipv6>[0-9A-Fa-f:.]{2,45})\])"
    r"(?::(?P<port>[0-9]{1,5}))?",
    re.ASCII,
)
_DB = r"(?:/|/(?P<db>[0-9]{1,5}))?"
_FORMS = {
    "single": (rf"(?P<hosts>[^/,]+){_DB}", "redis://[user:password@]host:6379[/db]"),
    "sentinel": (
        rf"(?P<hosts>[^/]+)/(?P<master>[\w.-]{{1,128}}){_DB}",
        "redis+sentinel://[user:password@]host1:26379,host2:26379/NAME[/db]",
    ),
    "cluster": (r"(?P<hosts>[^/]+)(?:/0?)?", "redis+cluster://[user:password@]host1:6379,host2"),
    "unix": (
        r"(?P<path>/[^?]+)(?:\?db=(?P<db>[0-9]{1,5}))?",
        "unix://[user:password@]/path/redis.sock[?db=0]",
    ),
}


@dataclass(frozen=True, slots=True)
class Node:
    """A server. Without a port, `host` is the path of a Unix socket."""

    host: str
    port: int | None = None

    def __str__(self) -> str:
        if self.port is None:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True, slots=True)
class RedisUrl:
    kind: str
    """`single`, `sentinel` or `cluster`."""
    nodes: tuple[Node, ...]
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    db: int = 0
    master: str = ""
    """The name under which Sentinel knows the master."""


def parse_url(text: str) -> RedisUrl:
    """Raises ConfigError, with the right form."""
    text = text.strip()
    scheme = _SCHEME.match(text)
    if scheme is None or not text.isprintable():
        raise ConfigError(
            'redis_url: write "embedded", or a URL that starts with redis://, rediss://, unix://, '
            "redis+sentinel:// or redis+cluster://"
        )
    rest = text[scheme.end() :]
    kind = scheme["kind"] or "single"
    pattern, form = _FORMS[scheme["unix"] or kind]
    mistake = ConfigError(f'redis_url: write it as "{form}", with other options under [redis]')

    # Up to the last "@", so that a password works with its "/", "#" or "@" left as they are.
    login, _, place = ("", "", rest) if rest.startswith("/") else rest.rpartition("@")
    username, colon, password = login.partition(":")
    if (found := re.fullmatch(pattern, place, re.ASCII)) is None:
        raise mistake
    parts = found.groupdict()
    if scheme["unix"]:
        nodes = [Node(unquote(parts["path"], errors="surrogateescape"))]
    else:
        hosts = [_HOST.fullmatch(host.strip()) for host in parts["hosts"].split(",")]
        usual = 26379 if kind == "sentinel" else 6379
        nodes = [Node(h["name"] or h["ipv6"], int(h["port"] or usual)) for h in hosts if h]
        if len(nodes) < len(hosts) or not all(0 < (node.port or 0) < 65536 for node in nodes):
            raise mistake
    if len(nodes) > MAX_HOSTS:
        raise ConfigError(f"redis_url: it lists over {MAX_HOSTS} hosts: leave some out")
    return RedisUrl(
        kind,
        tuple(dict.fromkeys(nodes)),
        tls=bool(scheme["tls"]),
        username=unquote(username) or None,
        password=unquote(password) if colon and password else None,
        db=int(parts.get("db") or 0),
        master=parts.get("master") or "",
    )
