import pytest

from gateway.config.load import load
from gateway.dialects import defaults_for
from gateway.errors import ConfigError

SECRET = "0123456789abcdef" * 2
BASE = f'redis_url = "embedded"\nsecret = "{SECRET}"\n'
SITE = '[[site]]\nhost = "app.test"\nupstream = "http://127.0.0.1:3000"\n'


@pytest.fixture
def read(tmp_path):
    def read(text=BASE, encoding="utf-8", **environ):
        (tmp_path / "gateway.toml").write_bytes(text.encode(encoding))
        return load(tmp_path / "gateway.toml", environ, defaults_for, read.warnings.append)

    read.warnings = []
    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(read, encoding):
    text = BASE + '[portal]\nname = "Mañana"\n'
    assert read(text.replace("\n", "\r\n"), encoding).model_dump() == read(text).model_dump()


def test_the_environment_wins_over_the_file(read):
    settings = read(
        BASE + '[session]\naccess_ttl = "1m"\nlifetime = "1h30m"\n',
        GATEWAY_SESSION__ACCESS_TTL="5m",
        GATEWAY_LISTEN="[::1]:9000",
        GATEWAY_CORS__ORIGINS="https://A.test:443/, http://b.test:81",
        GATEWAY_ROLES__EDITOR__PERMISSIONS='["write"]',
        GATEWAY_RULE='[{"path": "/open/", "access": "public"}]',
        GATEWAY_ADMIN__PASSWORD="[1, 2, 3, 4]",
    )
    assert (settings.session.access_ttl, settings.session.lifetime) == (300, 5400)
    assert (settings.listen, settings.rule[0].path) == ("[::1]:9000", "/open")
    assert settings.cors.origins == ("https://a.test", "http://b.test:81")
    assert settings.roles["editor"].permissions == ("write",)
    assert settings.admin.password.get_secret_value() == "[1, 2, 3, 4]"


def test_the_environment_alone_is_enough_and_an_unknown_variable_only_warns(tmp_path):
    (tmp_path / "secret").write_text(SECRET + "\r\n")
    environ = {"GATEWAY_REDIS_URL": "redis://r", "GATEWAY_SECRET_FILE": str(tmp_path / "secret")}
    warnings = []
    settings = load(None, environ | {"GATEWAY_PORT": "tcp://x"}, defaults_for, warnings.append)
    assert settings.secret.get_secret_value() == SECRET
    assert warnings == ["GATEWAY_PORT is not a setting, and is ignored"]
    assert SECRET not in repr(settings)


def test_paths_are_relative_to_the_file(read, tmp_path):
    (tmp_path / "key").write_text(SECRET)
    settings = read('redis_url = "embedded"\nsecret_file = "key"\n')
    assert (settings.secret.get_secret_value(), settings.data_dir) == (SECRET, tmp_path / "data")


def test_a_secret_in_the_environment_spares_the_file_that_it_overrides(read):
    settings = read('redis_url = "embedded"\nsecret_file = "absent"\n', GATEWAY_SECRET=SECRET)
    assert settings.secret.get_secret_value() == SECRET


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (f'secret = "{SECRET}"', "redis_url: missing: set it to"),
        ('redis_url = "embedded"', "secret: missing: set secret_file or GATEWAY_SECRET"),
        ('redis_url = "embedded"\nsecret = "hunter2"', "secret: too weak: use 32 random bytes"),
        (f'redis_url = "embedded"\nsecret = "{"a" * 40}"', "secret: too weak"),
        ('redis_url = "embedded"\nsecret_file = "absent"', "secret_file: can't read"),
        (BASE.replace("redis_url", "redis_uri"), "redis_uri: unknown key: did you mean redis_url?"),
        (
            BASE + "[session]\nacess_ttl = 5",
            "session.acess_ttl: unknown key: did you mean access_ttl?",
        ),
        (BASE + "[session]\nworkers = 5", "session.workers: unknown key: move it above"),
        (BASE + '[session]\nlifetime = "soon"', "session.lifetime: write a duration such as"),
        (BASE + "[session]\nlifetime = 0", "session.lifetime: should be greater"),
        (BASE + 'listen = "9091"', 'listen: write "127.0.0.1:9091"'),
        (BASE + 'dialect = "klingon"', "dialect: "),
        (BASE + 'trusted_proxies = ["lb"]', "trusted_proxies[1]: write an address"),
        (BASE + '[cors]\norigins = ["*"]', "cors.origins[1]: write an origin"),
        (BASE + '[cookie]\nsecure = "sometimes"', "cookie.secure: "),
        (BASE + '[rule]\npath = "/"', "rule: write it in double brackets: [[rule]]"),
        (BASE + '[[rule]]\nrole = ["admin"]', "rule[1].role: unknown key: did you mean roles?"),
        (BASE + '[[rule]]\npath = "/admin/*"', 'rule[1].path: leave out the "*"'),
        (BASE + '[[rule]]\npath = "admin"', 'rule[1].path: write a path that starts with "/"'),
        (BASE + "[[rule]]\nroles = []", "rule[1]: roles is empty"),
        (BASE + '[[rule]]\naccess = "public"\nroles = ["a"]', "rule[1]: roles has no effect"),
        (BASE + SITE + '[[rule]]\nhost = "ap.test"', "rule[1].host: no [[site]] has the host"),
        (BASE + SITE + SITE, "site[2]: http://app.test is listed twice"),
        (BASE + SITE + "admin = true", "site[1]: an admin site takes no upstream"),
        (BASE + SITE.replace("app.test", "a; return 200"), "site[1].host: write a host name"),
        (BASE + "workers =\u00a02", "retype the no-break space"),
        ("```toml\n" + BASE, "remove the ``` lines"),
        (BASE + "workers = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_one_line_with_the_key_and_the_cure(read, text, says):
    with pytest.raises(ConfigError) as caught:
        read(text)
    message = str(caught.value)
    assert says in message
    assert "\n" not in message and "hunter2" not in message and SECRET not in message
