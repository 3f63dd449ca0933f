"""`/forward-auth`: the decision of `/validacion`, for Traefik and Caddy.

They describe the request in `X-Forwarded-*`, pass on every other header as the client sent it,
and hand any answer but a 2xx to the client as it is.
"""

from aiohttp import web

from gateway.flows.asked import Asked
from gateway.flows.validate import Allow
from gateway.reasons import Deny, Reason
from gateway.web import probe
from gateway.web.answers import as_deny, refusal
from gateway.web.identity_headers import IDENTITY_HEADERS
from gateway.web.services import READER, VALIDATOR, VERDICTS

routes = web.RouteTableDef()

_DESCRIPTION = [f"X-Forwarded-{part}" for part in ("Method", "Proto", "Host", "Uri")]
_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
_IDENTITY = frozenset(name.lower() for name in IDENTITY_HEADERS)
_UNDESCRIBED = Deny(Reason.NO_URL, f"The proxy must send {', '.join(_DESCRIPTION)}, once each.")
_FORGED = Deny(Reason.FORBIDDEN, "A client can't send identity headers such as Remote-User.")


@routes.route("*", "/forward-auth")
async def forward_auth(request: web.Request) -> web.Response:
    asked = _read(request)
    if probe.is_probe(request):
        response = _refuse(request, Deny(Reason.NO_CREDENTIAL))
        response.headers["WWW-Authenticate"] = probe.report(request, asked, request.app[READER])
        return response
    if isinstance(asked, Deny):
        return _refuse(request, asked)
    # Whether a proxy removes a header that our answer lacks depends on its release and its config.
    if any(name.lower().replace("_", "-") in _IDENTITY for name in request.headers):
        return _refuse(request, _FORGED)
    try:
        decision = await request.app[VALIDATOR].decide(asked)
        if isinstance(decision, Allow):
            return web.Response(headers=request.app[VERDICTS].passed(decision, asked.place.origin))
    except Exception as error:
        decision = as_deny(error)
    return _refuse(request, decision, asked)


def _read(request: web.Request) -> Asked | Deny:
    headers = request.headers
    if any(len(headers.getall(name, ())) != 1 or not headers[name] for name in _DESCRIPTION):
        return _UNDESCRIBED
    method, scheme, host, target = (headers[name] for name in _DESCRIPTION)
    if scheme not in _SCHEMES or "/" in host or not target.startswith("/"):
        return Deny(Reason.BAD_URL, "The URL can't be parsed.")
    return request.app[READER].original(request, method, f"{_SCHEMES[scheme]}://{host}{target}")


def _refuse(request: web.Request, deny: Deny, asked: Asked | None = None) -> web.Response:
    verdicts = request.app[VERDICTS]
    deny = verdicts.recorded(deny, asked)
    if asked and (location := verdicts.redirect(deny, asked)):
        # Traefik would resolve a path against the gateway's own address.
        location = asked.place.origin + location if location.startswith("/") else location
        headers = {"Location": location, "Auth-Reason": deny.reason.value}
        return web.Response(status=302, headers=headers)
    return refusal(deny, verdicts.conventions.refusal, verdicts.conventions.content_type)
