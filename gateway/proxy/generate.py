"""All that goes inside nginx's `http {}` block, from the settings."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import jinja2

from gateway.config.settings import Settings
from gateway.config.sites import Site
from gateway.errors import ConfigError
from gateway.policy.paths import covers
from gateway.proxy import snippets
from gateway.reasons import Deny, Reason
from gateway.web.conventions import Claim, Conventions, problem

_PACKAGED_LOGS = Path("/var/log/nginx")
_SESSION_COOKIE = "(?:__Host-)?gateway_session"


@dataclass(frozen=True)
class _Upstream:
    name: str
    url: str

    @property
    def server(self) -> str:
        scheme, _, address = self.url.rpartition("://")
        return address + (":443" if scheme == "https" and not re.search(r":\d+$", address) else "")


@dataclass(frozen=True)
class _Route:
    path: str
    upstream: _Upstream
    resume: str
    locations: list[str]


def quoted(text: object) -> str:
    """Text as one argument of a directive that takes no variables."""
    if re.search(r"[\x00-\x1f$]", str(text)):
        raise ConfigError(f'site: nginx can\'t take a "$" or a control character in {str(text)!a}')
    return '"' + str(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def generate(settings: Settings, conventions: Conventions) -> str:
    """Raises ConfigError for settings that nginx could not serve."""
    if not settings.site:
        raise ConfigError("site: there is none to generate: add a [[site]] with host and upstream")
    urls = [url for site in settings.site for url in _upstreams_by_path(site).values()]
    upstreams = {
        url: _Upstream(f"gateway_upstream_{number}", url)
        for number, url in enumerate(dict.fromkeys(urls), 1)
    }
    replacements = _replacements(settings, conventions)

    def snippet(name: str, site: Site | None = None) -> str:
        scheme, _, host = site.origin.partition("://") if site else ("", "", "")
        own = {"$gateway_scheme": scheme, "$gateway_host": host} if site else {}
        return snippets.expand(name, replacements | own)

    def pass_to(upstream: _Upstream) -> str:
        lines = [snippet("cors.conf")] if settings.cors.origins else []
        scheme = "https" if upstream.url.startswith("https:") else "http"
        if scheme == "https":
            name = upstream.server.rpartition(":")[0]
            lines += ["proxy_ssl_server_name on;", f"proxy_ssl_name {name};"]
        return "\n".join([*lines, f"proxy_pass {scheme}://{upstream.name};"])

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(snippets.FOLDER),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["quoted"] = quoted
    usual_log = _PACKAGED_LOGS / "auth-gateway.log" if _PACKAGED_LOGS.is_dir() else None
    return environment.get_template("site.conf.j2").render(
        gateways=settings.nginx.gateways or [_reachable(settings.listen)],
        resolver=settings.nginx.resolver,
        upstreams=upstreams.values(),
        defaults=_default_servers(settings),
        servers=[_server(site, upstreams, conventions) for site in settings.site],
        access_log=settings.nginx.access_log or usual_log,
        trusted_proxies=settings.trusted_proxies,
        snippet=snippet,
        pass_to=pass_to,
    )


def _reachable(listen: str) -> str:
    return re.sub(r"^(?:0\.0\.0\.0|\[::\]):", "127.0.0.1:", listen)


def _replacements(settings: Settings, conventions: Conventions) -> dict[str, str]:
    def either(*names: str) -> str:
        return "(?:" + "|".join(names) + ")"

    header = settings.links.header
    parameters = settings.links.parameter, *conventions.hidden_parameters
    origins = "".join(f'\n    "{origin}" 1;' for origin in settings.cors.origins)
    outage = Deny(Reason.UNAVAILABLE, retry_after=1)
    own_body, body = (
        "" if answer.body is None else json.dumps(answer.body, separators=(",", ":"))
        for answer in (problem(outage), conventions.refusal(outage))
    )
    return {
        _SESSION_COOKIE: either(_SESSION_COOKIE, *conventions.hidden_cookies),
        "X-Link-Token $http_x_link_token": f"{header} $http_{header.lower().replace('-', '_')}",
        "(?:link_token|": "(?:" + "".join(f"{name}=|" for name in parameters),
        "$gateway_origin_listed {\n    default 0;": "$gateway_origin_listed {\n    default 0;"
        + origins,
        "application/problem+json": conventions.content_type,
        own_body: body.replace("\\", "\\\\").replace("'", "\\'"),
    }


def _listen(site: Site) -> str:
    words = site.bind.split()
    # The `http2` parameter is deprecated from 1.25.1, but its successor is an error before that.
    return " ".join(dict.fromkeys([*words, *(["ssl", "http2"] if site.tls_certificate else [])]))


def _default_servers(settings: Settings) -> list[tuple[str, bool]]:
    if not settings.nginx.default_server:
        return []
    return list({(_listen(site), bool(site.tls_certificate)): None for site in settings.site})


def _upstreams_by_path(site: Site) -> dict[str, str]:
    root = {"/": site.upstream} if site.upstream else {}
    return root | {route.path: route.upstream for route in site.route}


def _server(site: Site, upstreams: dict[str, _Upstream], conventions: Conventions) -> object:
    claims = () if site.admin else conventions.claims
    claimed = {claim.path for claim in claims}
    routes = []
    for number, (path, url) in enumerate(sorted(_upstreams_by_path(site).items())):
        locations = ["/"] if path == "/" else [quoted(path + "/")]
        locations += [f"= {quoted(path)}"] if path != "/" and path not in claimed else []
        locations += [f"@gateway_route_{number}"] if claims else []
        resume = f"@gateway_app_{number}" if number else "@gateway_app"
        routes.append(_Route(path, upstreams[url], resume, locations))
    public_host = re.sub(r":\d+$", "", site.origin.partition("://")[2])
    return {
        "site": site,
        "listen": _listen(site),
        "names": " ".join(dict.fromkeys([site.host, public_host])),
        "routes": routes,
        "unrouted": not site.admin and all(route.path != "/" for route in routes),
        "claims": [_claim(claim, routes) for claim in claims],
    }


def _claim(claim: Claim, routes: list[_Route]) -> object:
    pattern = re.sub(r"\{\w+(?::([^{}]+))?\}", lambda found: found[1] or "[^/]+", claim.path)
    owners = [route for route in routes if covers(route.path, claim.path)]
    return {
        "location": f"= {claim.path}" if pattern == claim.path else f'~ "^{pattern}$"',
        "methods": "|".join([*claim.methods, *(["HEAD"] if "GET" in claim.methods else [])]),
        "otherwise": owners[-1].locations[-1] if owners else "/",
    }
