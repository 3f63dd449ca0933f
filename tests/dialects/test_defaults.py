import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gateway
from gateway import dialects
from gateway.config.load import load
from gateway.dialects.defaults import hours, origins, rate
from gateway.errors import ConfigError
from tests.dialects.contract import SECRET, SPA
from tests.dialects.moving import PAGES

SECRET_VARIABLES = {
    "ambrosia": "AMBROSIA_SECRET",
    "marbes": "JWT_SECRET",
    "sidekick": "JWT_SECRET_KEY",
    "ventas": "JWT_SECRET",
}


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def settings(warnings):
    def settings(dialect, **environ):
        own = {"GATEWAY_REDIS_URL": "embedded", "GATEWAY_SECRET": SECRET[::-1]}
        environ |= own | {"GATEWAY_DIALECT": dialect}
        return load(None, environ, dialects.defaults_for, warnings.append)

    return settings


def test_no_file_outside_the_dialects_names_one():
    package = Path(gateway.__file__).parent
    named = re.compile(rf"(?<![a-z])(?:{'|'.join(dialects.NAMES)})(?![a-z])", re.I)
    compared = re.compile(r"dialect\b[\"'\])]* *(?:[=!]=|(?:not )?in [(\[{])|match .*\bdialect:")
    files = [*package.rglob("*.py"), *package.rglob("*.lua"), *package.rglob("*.j2")]
    files += (package.parent / "nginx").iterdir()
    outside = [path for path in files if package / "dialects" not in path.parents]
    assert len(outside) > 50
    texts = {str(path): path.read_text("utf-8") for path in outside}
    assert [
        path for path, text in texts.items() if named.search(text) or compared.search(text)
    ] == []


@pytest.mark.parametrize("name", dialects.NAMES)
def test_a_page_has_each_route_and_app_key_of_its_dialect(settings, name):
    text = (PAGES / f"{name}.md").read_text("utf-8")
    chosen = settings(name)
    for claim in dialects.conventions_for(chosen).claims:
        for method in claim.methods:
            assert f"`{method} {claim.path}" in text
    for key in set(type(chosen.app).model_fields) - {"secret", "allow_short_secret"}:
        assert f"`app.{key}`" in text


def test_a_misspelt_dialect_gets_the_nearest(settings):
    with pytest.raises(ConfigError, match=r"did you mean sidekick\?"):
        settings("SideKik")
    with pytest.raises(ConfigError, match="use one of ambrosia, gestor"):
        settings("x")


@pytest.mark.parametrize(("name", "variable"), SECRET_VARIABLES.items())
def test_a_short_app_secret_stops_the_start_unless_allowed(settings, warnings, name, variable):
    with pytest.raises(ConfigError, match="change it both here and in the app") as caught:
        settings(name, **{variable: "s3cr3t"})
    assert "s3cr3t" not in str(caught.value)
    allowed = settings(name, GATEWAY_APP__ALLOW_SHORT_SECRET="true", **{variable: "s3cr3t"})
    assert allowed.app.key == b"s3cr3t" and "can be forged" in warnings[0]


def test_the_gateways_own_settings_win_over_the_apps_variables(settings):
    theirs = {"JWT_SECRET_KEY": "short", "JWT_ACCESS_TOKEN_HOURS": "0.5"}
    ours = {"GATEWAY_APP__SECRET": SECRET}
    assert settings("sidekick", **theirs, **ours).session.access_ttl == 1800
    chosen = settings("sidekick", **theirs, **ours, GATEWAY_SESSION__ACCESS_TTL="5m")
    assert (chosen.session.access_ttl, chosen.app.key) == (300, SECRET.encode())


def test_origins_and_limits_are_read_in_the_apps_spelling(settings):
    listed = f"{SPA}/, https://B.test:443,"
    gestor = settings("gestor", ORIGENES_PERMITIDOS=listed, RATE_LIMIT_LOGIN="100/5 minutes")
    assert gestor.cors.origins == (SPA, "https://b.test")
    assert (gestor.login_limit.attempts, gestor.login_limit.window) == (100, 300)
    assert settings("sidekick", ALLOWED_ORIGINS=listed).cors == gestor.cors


@pytest.mark.parametrize(
    ("name", "variable", "value"),
    [
        ("gestor", "RATE_LIMIT_LOGIN", "10/minute;100/day"),
        ("gestor", "ORIGENES_PERMITIDOS", "*"),
        ("sidekick", "JWT_ACCESS_TOKEN_HOURS", "0"),
        ("marbes", "SOLICITUD_CREDITO_EXPIRA_HORAS", "72h"),
    ],
)
def test_a_bad_variable_is_named(settings, name, variable, value):
    with pytest.raises(ConfigError, match=f"^{variable}: write"):
        settings(name, **{variable: value})


@given(st.text() | st.text("0123456789./ perminuthosday:[]", max_size=20))
def test_any_text_in_a_variable_is_read_or_named(text):
    for read, *default in ((hours, 1), (rate, "1/day"), (origins,)):
        try:
            read({"NAME": text}, "NAME", *default)
        except ConfigError as error:
            assert str(error).startswith("NAME: ")


def test_a_conf_file_without_a_secret_is_an_error(settings, tmp_path):
    path = tmp_path / "ambrosia.conf"
    with pytest.raises(ConfigError, match=r"app\.conf_file: can't read"):
        settings("ambrosia", GATEWAY_APP__CONF_FILE=str(path))
    path.write_text("secret-hash=x\n")
    with pytest.raises(ConfigError, match="has no line secret="):
        settings("ambrosia", GATEWAY_APP__CONF_FILE=str(path))
